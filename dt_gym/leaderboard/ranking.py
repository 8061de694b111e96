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
from .columns import variant_label
from .summary import shipped_scores

__all__ = ["SHIPPED", "leaderboard", "shipped_file", "verify"]


def leaderboard(folders: Sequence[PathLike] = ()) -> dict[str, list[Row]]:
    """Return the rows of each frozen suite, from the shipped results and those in `folders`.

    Each sealed run and each variant in `folders` follows as a board of its own.
    """
    files = [file for folder in folders for file in _result_files(Path(folder))]
    own = [summarise_result(verify(file, variants=True)) for file in files]
    shipped, new = shipped_scores(), list[ResultSummary]()
    for one in own:
        if not any(_same(one, other) for other in (*shipped, *new)):
            new.append(one)
    frozen = [one for one in new if _board(one) in SIZES]
    boards = _boards(_entrants(shipped, "shipped") | _entrants(frozen, "own"))
    boards = {suite: boards[suite] for suite in SIZES if suite in boards}
    for board in dict.fromkeys(_board(one) for one in new if _board(one) not in SIZES):
        boards |= _boards(_entrants([one for one in new if _board(one) == board], "own"))
    return boards


def _board(one: ResultSummary) -> str:
    """Return the name of the table for a result. Results share it only on the same episodes."""
    episodes = f"{one.suite_hash[:12]} of {len(one.scores)} episodes"
    if one.env_class is not None:
        suite = one.suite.removesuffix(f"-{one.env_class}")
        return f"{suite}, {variant_label(one)}, run {episodes}"
    return f"{one.suite}, sealed run {episodes}" if one.sealed else one.suite


def _entrants(results: Sequence[ResultSummary], origin: str) -> dict[Hashable, list[ResultSummary]]:
    """Group the results by method, across suites. `origin` keeps own and shipped ones apart."""
    entrants: dict[Hashable, list[ResultSummary]] = defaultdict(list)
    runs: Counter[Hashable] = Counter()
    for one in results:
        # Each shipped suite may have been played by another release of a built-in method.
        method = one.method, one.kind, origin == "shipped" or one.fingerprint
        runs[method, one.suite] += 1
        entrants[origin, one.kind, one.agent or (method, runs[method, one.suite])].append(one)
    return entrants


def _boards(entrants: dict[Hashable, list[ResultSummary]]) -> dict[str, list[Row]]:
    """Rank the methods on each board. A method has the same name on all, for the overall table."""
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
