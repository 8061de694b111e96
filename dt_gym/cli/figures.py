"""`dt-gym figures`: draw the paper's seven figures, with any further methods in them."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import BadInput
from .options import METHOD_HELP, Jobs, Json, Scheduler, Shield, TimeLimit, with_playing
from .output import quiet, report

EPISODES, QUICK_EPISODES = 30, 5


@with_playing
def command(
    playing: dict[str, Any],
    methods: Annotated[
        list[str] | None, Argument(help=f"Further methods to draw in. {METHOD_HELP}")
    ] = None,
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("figures"),
    episodes: Annotated[
        int | None, Option(min=1, help=f"Draws a point; {EPISODES} by default.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help=f"Use {QUICK_EPISODES} draws a point.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace results in --out.")] = False,
    name: Annotated[str | None, Option(help="Name your methods, as seeds of one agent.")] = None,
    shield: Shield = False,
    time_limit: TimeLimit = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Draw the paper's seven figures, each with its numbers as CSV."""
    from ..benchmark.parallel import Parallelism
    from ..experiments.paper_figures import make_figures
    from ..methods.options import Options

    options = Options(shield, time_limit, **playing)
    if not methods and (name is not None or options != Options()):
        raise BadInput(
            "the paper's methods play as they are; name further methods for these options"
        )
    count = episodes or (QUICK_EPISODES if quick else EPISODES)
    workers = Parallelism(jobs, scheduler)
    with quiet():
        files = make_figures(out, count, workers, methods or (), options, name, overwrite)
    report({"figures": list(map(str, files))}, as_json)
