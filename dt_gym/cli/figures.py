"""`dt-gym figures`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .options import Jobs, Json, Scheduler
from .output import quiet, report

EPISODES, QUICK_EPISODES = 30, 5


def command(
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("figures"),
    episodes: Annotated[
        int | None, Option(min=1, help=f"Draws a point; {EPISODES} by default.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help=f"Use {QUICK_EPISODES} draws a point.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Draw the paper's seven figures, each with its numbers as CSV."""
    from ..benchmark.parallel import Parallelism
    from ..experiments.paper_figures import make_figures

    count = episodes or (QUICK_EPISODES if quick else EPISODES)
    with quiet():
        files = make_figures(out, count, Parallelism(jobs, scheduler))
    report({"figures": list(map(str, files))}, as_json)
