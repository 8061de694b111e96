"""Printing the commands' results, and keeping everything else off standard output."""

import ctypes
import json
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..console import note, printable
from ..errors import DtGymError
from ..files import finite
from ..methods.registry import BUILT_IN

_UNLIMITED, _NARROWEST = 10_000, 80


@contextmanager
def quiet() -> Iterator[None]:
    """Send all that is printed to standard error, also by C code and by child processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def user_code(method: str | None) -> Iterator[None]:
    """Like `quiet`, and if `method` is a user's own, report an error in it in one line."""
    try:
        with quiet():
            yield
    except (DtGymError, OSError):
        raise
    except Exception as error:
        if method is None or method in BUILT_IN:
            raise
        last = traceback.extract_tb(error.__traceback__)[-1]
        raise DtGymError(f"{method} raised {error!r} at {last.filename}:{last.lineno}") from None


def print_json(content: dict[str, Any]) -> None:
    """Print one JSON object, with null for what is infinite."""
    print(json.dumps(finite(content), allow_nan=False, default=str))


def report(content: dict[str, Any], as_json: bool) -> None:
    """Print a flat result as JSON, or as a line for each field."""
    if as_json:
        print_json(content)
        return
    for name, value in content.items():
        items = value if isinstance(value, list) else [] if value is None else [value]
        text = ", ".join(f"{item:.6g}" if isinstance(item, float) else str(item) for item in items)
        print(printable(f"{name}: {text or 'none'}"))


def print_table(table: Any) -> None:
    """Print a Rich table, unwrapped if it goes to a file."""
    width = max(Console().width, _NARROWEST) if sys.stdout.isatty() else _UNLIMITED
    Console(width=width).print(table)


def print_rows(title: str, rows: Sequence[Any], what_broke: bool = True) -> None:
    """Print the rows of a comparison, compactly if the terminal is too narrow.

    With `what_broke`, a line follows with each method's return and the limits that it broke,
    since a score of 0 does not tell how far it was from being feasible.
    """
    from ..benchmark.rows import broken_limits
    from ..leaderboard.columns import full_label
    from ..leaderboard.tables import terminal

    table = terminal(title, rows)
    if sys.stdout.isatty() and Console(width=_UNLIMITED).measure(table).maximum > Console().width:
        table = terminal(title, rows, narrow=True)
    print_table(table)
    for row in rows if what_broke else ():
        if text := broken_limits(row):
            print(f"{full_label(row)}: {text}")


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
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))
