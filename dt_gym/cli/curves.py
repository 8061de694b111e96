"""`dt-gym curves`: plot training runs, with baselines on the same validation draws."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import BadInput
from .options import METHOD_HELP, Json, needs_worker, with_flags
from .output import print_frame, quiet


@with_flags("env_class", "overwrite", "time_limit_s", "jobs", "scheduler")
def command(
    options: dict[str, Any],
    runs: Annotated[
        list[str],
        Argument(help="Training runs' folders. NAME=FOLDER names a curve and groups seeds."),
    ],
    against: Annotated[
        list[str] | None, Option(metavar="METHOD,...", help=f"Drawn as level lines. {METHOD_HELP}")
    ] = None,
    out: Annotated[
        Path, Option(help="The folder for the CSV, the figure, and the results of --against.")
    ] = Path("curves"),
    x: Annotated[str, Option(help="steps, or seconds of training.")] = "steps",
    y: Annotated[
        str | None,
        Option(help="score (default), feasible, gap, delay_s or return; with commas, several."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Plot the learning curves of training runs against baselines and the lower bound."""
    from ..experiments.curves import curve_files, curves

    methods = [name for text in against or () for name in _split(text)]
    panels = None if y is None else _split(y)
    isolate = any(needs_worker(method, None) for method in methods)
    with quiet():
        frame = curves(_named(runs), methods, out=out, x=x, y=panels, isolate=isolate, **options)
    usual = ["method", "seeds", "steps", "score", "feasible", "delay_s", "objective", "return"]
    shown = dict.fromkeys([*(name for name in usual if name in frame), *(panels or ())])
    last = frame.groupby("method", sort=False).tail(1)[list(shown)]
    print_frame(frame, last, curve_files(out, x, panels), as_json)


def _split(text: str) -> list[str]:
    return [text] if Path(text).exists() else [part.strip() for part in text.split(",")]


def _named(runs: list[str]) -> list[str] | dict[str, list[str]]:
    """Return the folders, by name if they are given as `NAME=FOLDER`."""
    is_named = ["=" in run and not Path(run).exists() for run in runs]
    if not any(is_named):
        return runs
    if not all(is_named):
        unknown = runs[is_named.index(True)]
        raise BadInput(f"{unknown}: no such folder; give NAME=FOLDER for every run, or for none")
    named: dict[str, list[str]] = {}
    for run in runs:
        # A name may hold "=" too, as in "width=8=runs/narrow".
        cuts = [i for i, character in enumerate(run) if character == "="]
        cut = next((i for i in cuts if Path(run[i + 1 :]).exists()), None)
        if cut is None:
            raise BadInput(f"{run}: no such folder; give FOLDER or NAME=FOLDER")
        named.setdefault(run[:cut], []).append(run[cut + 1 :])
    return named
