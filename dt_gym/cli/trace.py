"""`dt-gym trace`: say what was read from a file of measurements."""

from pathlib import Path
from typing import Annotated, Any

from rich import box
from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from ..console import note, printable
from .options import Json, with_environment
from .output import print_json, print_table, quiet


@with_environment
def command(
    environment: dict[str, Any],
    path: Annotated[Path, Argument(help="A file, folder or archive of measurements.")],
    plot: Annotated[Path | None, Option(help="A picture of the signals to write.")] = None,
    as_json: Json = False,
) -> None:
    """Say what was read from measurements, and whether the limits suit them."""
    from ..benchmark.sources import survey
    from ..pictures.style import require_picture_name

    if plot:
        require_picture_name(plot)
    with quiet():
        trace, warnings = survey(path, environment)
    for warning in warnings:
        note(f"warning: {warning}")
    if plot:
        from ..traces.picture import draw_trace

        draw_trace(trace, plot)
    rows, step_s = len(trace.grid.steps), trace.grid.step_s
    if as_json:
        content = {"devices": [device._asdict() for device in trace.devices], "rows": rows}
        about = {"step_s": step_s, "columns": trace.columns, "notes": trace.notes}
        about |= {"unused": trace.unused, "is_channel": trace.is_channel}
        print_json(content | about | {"warnings": warnings})
        return
    table = Table("Device", "Readings", "Missing", "Median (dBm)", box=box.SIMPLE_HEAD)
    table.title, table.title_justify = f"{rows:,} rows, {step_s:.4g} s apart", "left"
    if trace.is_channel:
        table.title += "; if 0 dBm is sent"
    for name, readings, missing, median_dbm in trace.devices:
        table.add_row(Text(printable(name)), str(readings), str(missing), f"{median_dbm:.2f}")
    print_table(table)
    if trace.unused:
        table = Table("Not used", "Why", box=box.SIMPLE_HEAD)
        for name, reason in trace.unused.items():
            table.add_row(Text(printable(name)), Text(printable(reason)))
        print_table(table)
