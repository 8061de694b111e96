"""Checking result files again, and ranking them with the shipped ones."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

from ..benchmark.rows import EXPERT, Row
from ..benchmark.store import JOURNAL_SUFFIX
from ..benchmark.suites import SIZES
from ..benchmark.summaries import KIND, ResultSummary, distinct_names, ranked, summarise_result
from ..benchmark.verification import SHIPPED, shipped_file, verify
from ..errors import BadInput
from ..files import PathLike
from .summary import shipped_scores

__all__ = ["SHIPPED", "leaderboard", "shipped_file", "verify"]


def leaderboard(folders: Sequence[PathLike] = ()) -> dict[str, list[Row]]:
    """Return the rows of each frozen suite, from the shipped results and those in `folders`.

    Each sealed run in `folders` follows as a board of its own.
    """
    own = [
        summarise_result(verify(file)) for folder in folders for file in _result_files(Path(folder))
    ]
    shipped, new = shipped_scores(), list[ResultSummary]()
    for one in own:
        if not any(_same(one, other) for other in (*shipped, *new)):
            new.append(one)
    frozen = [one for one in new if not one.sealed]
    boards = _boards(_entrants(shipped, "shipped") | _entrants(frozen, "own"))
    boards = {suite: boards[suite] for suite in SIZES if suite in boards}
    for run in dict.fromkeys(_board(one) for one in new if one.sealed):
        boards |= _boards(_entrants([one for one in new if _board(one) == run], "own"))
    return boards


def _board(one: ResultSummary) -> str:
    if not one.sealed:
        return one.suite
    return f"{one.suite}, sealed run {one.suite_hash[:12]} of {len(one.scores)} episodes"


def _entrants(results: Sequence[ResultSummary], origin: str) -> dict[Hashable, list[ResultSummary]]:
    """Gather each method's results across suites. A user's never join a shipped method's."""
    entrants: dict[Hashable, list[ResultSummary]] = defaultdict(list)
    runs: Counter[Hashable] = Counter()
    for one in results:
        # Each shipped suite may have been played by another release of a built-in method.
        method = one.method, one.kind, origin == "shipped" or one.fingerprint
        runs[method, one.suite] += 1
        entrants[origin, one.kind, one.agent or (method, runs[method, one.suite])].append(one)
    return entrants


def _boards(entrants: dict[Hashable, list[ResultSummary]]) -> dict[str, list[Row]]:
    """Rank on each board. An entrant has one name on all, by which the overall table finds it."""
    boards: dict[str, list[tuple[str, list[ResultSummary]]]] = defaultdict(list)
    own = set()
    for key, name in distinct_names(entrants).items():
        if isinstance(key, tuple) and key[0] == "own":
            own.add((name, entrants[key][0].kind))
        for board in dict.fromkeys(map(_board, entrants[key])):
            boards[board].append((name, [one for one in entrants[key] if _board(one) == board]))
    return {
        board: [
            replace(row, own=(row.method, tuple(row[name] for name in KIND)) in own)
            for row in ranked(named, _expert(named))
        ]
        for board, named in boards.items()
    }


def _expert(named: Sequence[tuple[str, list[ResultSummary]]]) -> ResultSummary | None:
    return next((one for _, (one, *_) in named if one.method == EXPERT and one.foresight), None)


def _result_files(folder: Path) -> list[Path]:
    if folder.is_file():
        return [folder]
    if journal := next(folder.rglob(f"*{JOURNAL_SUFFIX}"), None):
        raise BadInput(
            f"{journal}: the run is incomplete; repeat its evaluate command to finish it"
        )
    files = sorted([*folder.rglob("*.json"), *folder.rglob("*.json.gz")])
    files = [f for f in files if f.name != "leaderboard.json" and not f.name.startswith(".")]
    if not files:
        raise BadInput(f"{folder}: holds no result file; write some with dt-gym evaluate --out")
    return files


def _same(a: ResultSummary, b: ResultSummary) -> bool:
    """Return whether two results repeat one run, which must not pass for two training seeds."""
    named_alike = a.method == b.method or (a.agent is not None and a.agent == b.agent)
    if not named_alike or (a.kind, _board(a)) != (b.kind, _board(b)):
        return False
    return a.is_same_run(b)
