"""Printing the frame of a sweep or of learning curves, and the files that were written."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from ..console import note, printable
from .output import print_json, print_table


def print_frame(frame: Any, shown: Any, files: Sequence[Path], as_json: bool) -> None:
    """Print the whole frame as JSON, or else the part that is `shown` as a table."""
    from ..experiments.output import records

    if as_json:
        print_json({"rows": records(frame), "files": list(map(str, files))})
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in shown:
        table.add_column(
            Text(printable(name)), justify="left" if name == "method" else "right", overflow="fold"
        )
    for record in records(shown):
        table.add_row(*(Text(_cell(value)) for value in record.values()))
    print_table(table)
    note(f"wrote {', '.join(map(str, files))}")


def _cell(value: Any) -> str:
    return (
        "–"
        if value is None
        else f"{value:.6g}"
        if isinstance(value, float)
        else printable(str(value))
    )
