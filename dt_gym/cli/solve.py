"""`dt-gym solve`: plan one instance with a method, and write the plan and its figure."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ..errors import BadInput, about
from .options import METHOD_HELP, Json, Shield, TimeLimit, needs_worker, with_playing
from .output import report, user_code


@with_playing
def command(
    playing: dict[str, Any],
    instance: Annotated[Path, Argument(help="An instance file.")],
    method: Annotated[str, Option(help=METHOD_HELP)] = "alternating",
    out: Annotated[Path | None, Option(help="The plan file to write.")] = None,
    plot: Annotated[Path | None, Option(help="A figure of the plan to write (.png, .pdf).")] = None,
    shield: Shield = False,
    time_limit: TimeLimit = None,
    seed: Annotated[int | None, Option(min=0, help="Makes a random method repeat.")] = None,
    as_json: Json = False,
) -> None:
    """Plan one instance. The status is 3 if it has no feasible plan."""
    from .. import Instance, check
    from ..benchmark.scoring import score_plan
    from ..files import require_writable
    from ..methods.options import Options
    from ..methods.solve import bound_if_known, checked_attempt, open_player
    from ..pictures.saving import require_picture_name

    problem = Instance.load(instance)
    if plot:
        require_picture_name(plot)
    for file in filter(None, (out, plot)):
        if file.resolve() == instance.resolve():
            raise BadInput(f"{file}: is the instance; write to another file")
        require_writable(file.parent)
    options = Options(shield, time_limit, seed=seed, **playing)
    with (
        user_code(method),
        open_player(method, options, needs_worker(method, time_limit)) as player,
        about(instance),
    ):
        made = checked_attempt(player, problem, time_limit)
        bound_s = bound_if_known(problem, time_limit)
    verdict = check(problem, made.plan)
    if out:
        made.plan.save(out)
    if plot:
        from ..pictures.chart import draw_plan

        draw_plan(problem, made.plan, method, plot)
    gap = None if bound_s is None else score_plan(problem, bound_s, made.plan).gap
    facts = {"delay_s": verdict.delay_s, "broken": verdict.broken, "bound_s": bound_s, "gap": gap}
    facts["seconds"] = made.seconds
    report(facts | {name: v for name, v in made.report.items() if name not in facts}, as_json)
    raise Exit(bool(verdict.broken))
