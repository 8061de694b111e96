"""`dt-gym check`: give a plan's delay, and the constraints that it breaks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from ..errors import about
from .options import Json
from .output import report


def command(
    instance: Annotated[Path, Argument(help="An instance file.")],
    plan: Annotated[Path, Argument(help="A plan file.")],
    as_json: Json = False,
) -> None:
    """Judge a plan made anywhere. The status is 1 if it breaks a constraint."""
    from .. import Instance, Plan, check

    problem, solution = Instance.load(instance), Plan.load(plan)
    with about(plan):
        verdict = check(problem, solution)
    facts = {"delay_s": verdict.delay_s, **verdict.indicators._asdict(), "broken": verdict.broken}
    report(facts, as_json)
    raise Exit(bool(verdict.broken))
