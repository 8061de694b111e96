"""Checking result files again, and ranking them with the shipped ones."""

import math
from collections.abc import Sequence
from pathlib import Path

from ..benchmark.rows import EXPERT, Checked, Row, make_rows
from ..benchmark.store import JOURNAL_SUFFIX
from ..benchmark.suites import SIZES
from ..benchmark.verification import SHIPPED, shipped_file, verify
from ..errors import BadInput
from ..files import PathLike


def leaderboard(folders: Sequence[PathLike] = ()) -> dict[str, list[Row]]:
    """Return each suite's rows, from the shipped results and those in `folders`."""
    own = [verify(file) for folder in folders for file in _result_files(Path(folder))]
    boards = {}
    for suite in SIZES:
        checked = [verify(file) for file in sorted(SHIPPED.glob(shipped_file(suite, "*").name))]
        expert = next(one for one in checked if one.result.method == EXPERT)
        for one in own:
            if one.result.suite == suite and not any(_same(one, other) for other in checked):
                checked.append(one)
        boards[suite] = make_rows(checked, expert)
    return boards


def _result_files(folder: Path) -> list[Path]:
    if folder.is_file():
        return [folder]
    for journal in folder.rglob(f"*{JOURNAL_SUFFIX}"):
        raise BadInput(
            f"{journal}: the run is incomplete; repeat its evaluate command to finish it"
        )
    files = sorted([*folder.rglob("*.json"), *folder.rglob("*.json.gz")])
    files = [f for f in files if f.name != "leaderboard.json" and not f.name.startswith(".")]
    if not files:
        raise BadInput(f"{folder}: holds no result file; write some with dt-gym evaluate --out")
    return files


def _same(first: Checked, second: Checked) -> bool:
    """Return whether two results repeat one run, which must not pass for two training seeds."""
    a, b = first.result, second.result
    pairs = zip(first.scores, second.scores, strict=True)
    named_alike = a.method == b.method or (a.agent is not None and a.agent == b.agent)
    same_kind = (a.shield, a.foresight) == (b.shield, b.foresight)
    return named_alike and same_kind and all(math.isclose(x.score, y.score) for x, y in pairs)
