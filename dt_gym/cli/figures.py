"""`dt-gym figures`: draw the paper's seven figures, with any further methods in them."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import BadInput
from ..methods.options import PlayOptions, split_options
from .options import METHOD_HELP, Json, with_flags
from .output import quiet, report

EPISODES, QUICK_EPISODES = 30, 5


@with_flags(PlayOptions, "jobs", "scheduler", "overwrite", "name")
def command(
    options: dict[str, Any],
    methods: Annotated[
        list[str] | None, Argument(help=f"Further methods to draw in. {METHOD_HELP}")
    ] = None,
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("figures"),
    episodes: Annotated[
        int | None, Option(min=1, help=f"The draws at each point; {EPISODES} by default.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help=f"Use {QUICK_EPISODES} draws at each point.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Draw the paper's seven figures, each with its numbers as CSV."""
    from ..benchmark.parallel import Parallelism
    from ..experiments.paper_figures import make_figures

    _, playing, running = split_options(options)
    if not methods and (running.name is not None or playing != PlayOptions()):
        raise BadInput(
            "the paper's methods play as they are; name further methods for these options"
        )
    count = episodes or (QUICK_EPISODES if quick else EPISODES)
    workers = Parallelism(running.jobs, running.scheduler)
    with quiet():
        files = make_figures(
            out, count, workers, methods or (), playing, running.name, running.overwrite
        )
    report({"figures": list(map(str, files))}, as_json)
