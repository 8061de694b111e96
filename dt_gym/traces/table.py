"""A measurement file that is open but not yet understood."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import BadInput
from ..model.validation import MAX_DEVICES, Ints

MAX_COLUMNS = 4 * MAX_DEVICES


@dataclass
class Table:
    """Column names and a sample of the cells, with a way to load whole columns."""

    path: Path
    names: list[str]
    """Each column's name; empty where it has none."""
    sample: list[list[str]]
    """For each column, cells from runs of rows all over the file."""
    load: Callable[[list[int], list[int]], pd.DataFrame]
    """Returns the columns of a first list as numbers if they all are, and of a second as text."""
    place: Callable[[int], str]
    """Names a loaded row for an error message."""
    ends_abruptly: bool = False
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        """Return a column's name, or else its number."""
        return self.names[column] or f"column {column + 1}"

    def error(self, text: str, row: int | None = None) -> BadInput:
        """Return an error about this file."""
        return BadInput(f"{self.path}: {'' if row is None else self.place(row) + ': '}{text}")


def sample_rows(rows: int, columns: int) -> Ints:
    """Return the rows to look at: ten runs of neighbours, as a log may be sorted by device."""
    run = int(np.clip(5000 // columns, 2, 60))
    starts = np.linspace(0, max(rows - run, 0), 10).astype(np.int64)
    picked = np.unique(starts[:, None] + np.arange(run))
    return np.asarray(picked[picked < rows])


def require_few_columns(path: Path, columns: int) -> None:
    """Refuse a table that is too wide to hold an allowed number of devices."""
    if columns > MAX_COLUMNS:
        raise BadInput(
            f"{path}: has {columns:,} columns, but the limit is {MAX_DEVICES:,} devices; "
            "give a table with a row for each time"
        )
