"""Reading a result file and checking its plans again; where the shipped results are."""

from pathlib import Path

from ..console import note
from ..errors import BadInput, about
from ..files import PathLike
from .results import Episode, Result
from .rows import EXPERT, Checked, Row, make_rows
from .scoring import Score, score_delay
from .suites import SIZES, frozen_suite

SHIPPED = Path(__file__).parent / "data" / "results"


def load_result(path: PathLike, *other_seeds: PathLike) -> Row:
    """Return the `Row` of a result file, as `evaluate(..., out=...)` or `Scored.save` wrote it.

    Further files are pooled with it as training seeds of one agent. The plans are checked again.
    A file of a trace or of changed settings does not hold its instances, so its row has the
    stated scores and delays, and no indicators or return.
    """
    checked = []
    for file in (path, *other_seeds):
        result = Result.load(file)
        with about(file):
            if result.suite in SIZES:
                checked.append(_rescored(result))
            else:
                note(f"{file}: is not on a frozen suite, so its scores are taken as stated")
                checked.append(Checked(result, list(map(_stated, result.episodes))))
            first = checked[0].result
            if (result.suite_hash, len(result.episodes)) != (first.suite_hash, len(first.episodes)):
                raise BadInput(f"has other episodes than {path}; load the files one at a time")
    seeds = [Checked(result.replace(agent="one"), scores) for result, scores in checked]
    rows = make_rows(seeds, shipped_expert(first))
    if len(rows) > 1:
        raise BadInput("these results are not seeds of one agent; load the files one at a time")
    return rows[0]


def verify(path: PathLike) -> Checked:
    """Recompute a result file's scores, refusing it unless it is whole, true and on a suite."""
    result = Result.load(path)
    with about(path):
        if result.suite not in SIZES:
            raise BadInput(
                f"belongs to {result.suite!r}, which is not a frozen suite; "
                "evaluate with --suite and no other source or setting"
            )
        if not result.sealed and len(result.episodes) < SIZES[result.suite]:
            raise BadInput(
                f"is incomplete, with {len(result.episodes)} of {SIZES[result.suite]} episodes; "
                "evaluate again without --episodes"
            )
        return _rescored(result)


def shipped_expert(result: Result) -> Checked | None:
    """Return the expert's shipped result on the instances of `result`, if they are a suite's."""
    if result.sealed or result.suite not in SIZES:
        return None
    return verify(shipped_file(result.suite, EXPERT))


def shipped_file(suite: str, method: str) -> Path:
    """Return where a built-in method's result on a suite is kept."""
    return SHIPPED / f"{suite}--{method}.json.gz"


def _rescored(result: Result) -> Checked:
    if result.sealed:
        from .sealed import stored_suite  # Late: only sealed results need the solver.

        return Checked(result, result.rescore(stored_suite(result)))
    return Checked(result, result.rescore(frozen_suite(result.suite)))


def _stated(episode: Episode) -> Score:
    if episode.delay_s is None:
        return Score()
    return score_delay(episode.score * episode.delay_s, episode.delay_s)
