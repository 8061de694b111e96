"""Checking a result file again, and where the shipped ones are."""

from pathlib import Path

from ..errors import BadInput, about
from ..files import PathLike
from .results import Result
from .rows import Checked
from .suites import SIZES, frozen_suite

SHIPPED = Path(__file__).parent / "data" / "results"


def verify(path: PathLike) -> Checked:
    """Recompute a result file's scores, refusing it unless it is whole, true and on a suite."""
    result = Result.load(path)
    with about(path):
        if result.suite not in SIZES:
            raise BadInput(
                f"belongs to {result.suite!r}, which is not a frozen suite; "
                "evaluate with --suite and no other source or setting"
            )
        if result.sealed:
            from .sealed import stored_suite  # Late: only sealed results need the solver.

            return Checked(result, result.rescore(stored_suite(result)))
        suite = frozen_suite(result.suite)
        if len(result.episodes) < len(suite.instances):
            raise BadInput(
                f"is incomplete, with {len(result.episodes)} of {len(suite.instances)} episodes; "
                "evaluate again without --episodes"
            )
        return Checked(result, result.rescore(suite))


def shipped_file(suite: str, method: str) -> Path:
    """Return where a built-in method's result on a suite is kept."""
    return SHIPPED / f"{suite}--{method}.json.gz"
