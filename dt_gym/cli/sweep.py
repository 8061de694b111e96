"""`dt-gym sweep`: score methods at each value of one setting, and draw the figure."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import BadInput
from ..methods.options import PlayOptions
from ..traces.options import TraceOptions
from .options import (
    METHOD_HELP,
    Json,
    needs_worker,
    parse_value,
    setting_name,
    with_environment,
    with_flags,
)
from .output import print_frame, quiet

_METHODS = f"{METHOD_HELP} For one at each value, put the setting in braces: runs/k{{devices}}."
_MEASURES = (
    "by default what is minimised, delay_s or a variant's objective; or score, feasible, gap, "
    "decision_s, an indicator such as energy_j, or a variant's own measure"
)


@with_environment
@with_flags("env_class", PlayOptions, "jobs", "scheduler", "overwrite", "name")
def command(
    environment: dict[str, Any],
    options: dict[str, Any],
    methods: Annotated[list[str], Argument(help=_METHODS)],
    over: Annotated[
        list[str], Option(metavar="NAME=VALUE,...", help="The setting, such as devices=6,8,10.")
    ],
    out: Annotated[
        Path, Option(help="The folder for the CSV, the figure, and results to resume from.")
    ] = Path("sweep"),
    y: Annotated[str | None, Option(help=f"What to plot: {_MEASURES}.")] = None,
    x: Annotated[
        str | None, Option(help="What to plot it against: the setting, or as for --y.")
    ] = None,
    suite: Annotated[str | None, Option(help="As --scenario: a sweep draws anew.")] = None,
    instances: Annotated[
        Path | None, Option(help="A folder of instance files, to sweep one of their limits.")
    ] = None,
    episodes: Annotated[
        int | None,
        Option(help="The draws at each value; by default the size of the scenario's suite."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare methods at each value of one setting, as a table and a figure."""
    from ..experiments.sweep_frame import minimised
    from ..experiments.sweeps import sweep, sweep_files

    if len(over) > 1:
        raise BadInput("--over is given twice; sweep one setting, and fix the others with --set")
    setting, values = _parsed(over[0])
    with quiet():
        frame = sweep(
            methods,
            setting,
            values,
            x=x,
            y=y,
            suite=suite,
            instances=instances,
            episodes=episodes,
            out=out,
            isolate=any(needs_worker(method, None) for method in methods),
            **options,
            **environment,
        )
    shown = ["method", setting, "score", "feasible", "delay_s", minimised(frame)]
    shown += [name for name in (x, y) if name and name in frame]
    if y == setting == "energy_j":
        shown.append("spent_j")
    print_frame(frame, frame[list(dict.fromkeys(shown))], sweep_files(out, setting, x, y), as_json)


def _parsed(over: str) -> tuple[str, list[Any]]:
    """Return the setting and its values. Each is as for `--set`, and a list stands in brackets."""
    name, _, text = over.partition("=")
    name, text = setting_name(name), text.replace("\u2212", "-")
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise BadInput(f"--over {over}: write NAME=VALUE,VALUE, such as devices=6,8,10")
    if name in ("trace", *TraceOptions.model_fields) and not name.endswith(("_dbm", "_s", "_axis")):
        return name, parts  # The names of files and columns keep their case.
    try:
        return name, json.loads(f"[{text}]") if "[" in text else list(map(parse_value, parts))
    except (ValueError, RecursionError):
        raise BadInput(f"--over {over}: write lists as JSON, such as [1,2],[3,4]") from None
