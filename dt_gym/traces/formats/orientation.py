"""Whether the rows or the columns are the devices: one rule for arrays and tables of numbers."""

from dataclasses import replace
from pathlib import Path
from string import digits

import numpy as np
import pandas as pd

from ...errors import BadInput
from ..cells import is_moment, is_number
from ..column import Column
from ..columns.vocabulary import is_time
from ..options import TraceOptions
from ..table import Table
from ..typed import as_column

_CLEARLY_LONGER = 3


def device_axis(path: Path, rows: int, columns: int, clear: bool = True) -> int:
    """Return the shorter axis, where nothing else tells. If that is not `clear`, refuse."""
    if rows < columns and (columns < _CLEARLY_LONGER * rows or not clear):
        raise BadInput(
            f"{path}: a {rows} × {columns} array could be {columns} devices or {rows}; give "
            "--device-axis 1 if each column is a device, or 0 if each row is"
        )
    return int(rows >= columns)


def oriented(table: Table, options: TraceOptions) -> Table:
    """Return a table with a row for each time, turning one of numbers that has a row a device."""
    axis, columns = options.device_axis, table.columns
    told = options.time_column or options.device_column or options.signal_column
    if table.of_arrays or (axis is None and (told or not 0 < len(table) < len(columns))):
        return table
    first, rows = columns[0], np.arange(len(table))
    labelled = len(columns) > 1 and bool(first.is_text or _is_numbering(first, columns[1]))
    readings = columns[labelled : None if len(columns[-1].sample) or not columns[2:] else -1]
    # The top row may hold dates.
    if table.events or any(c.is_text and c.rows(rows[1:]).is_text for c in readings):
        if axis is None:
            return table
        raise table.error("is no table of numbers, so it has no axes; leave out --device-axis")
    timed = all(is_number(c.name) or is_moment(c.name) for c in readings)
    if axis is None:
        steps = all(not c.name or is_time(Column(c.name.rstrip(digits), 0)) for c in readings)
        named = first.is_text and not first.repeats
        clock = (is_time(first) and labelled) or (first.level > 6e8 and not named)
        if first.moments or clock or not (named or timed or steps):
            return table
        # Numbers that lead the rows could count either the devices or the time.
        axis = device_axis(table.path, len(table), len(readings), named or not labelled)
        table.note(f"took the {'rows' if axis else 'columns'} as time (--device-axis {axis})")
    if axis > 1:
        raise table.error(f"has no axis {axis}; give --device-axis 0 or 1")
    if axis:
        return table
    names = first.as_text().at(rows) if labelled else [""] * len(table)
    cells = np.column_stack([np.asarray(column.cells) for column in readings])
    turned = [Column("time", np.array([c.name for c in readings], object))] * timed
    for name, row in zip(names, cells, strict=True):
        turned.append(as_column("" if pd.isna(name) else name.strip(), row))
    return replace(table, columns=turned, place=lambda row: f"column {row + 1 + labelled}")


def _is_numbering(first: Column, second: Column) -> bool:
    """Return whether a column counts upwards, beside the first of readings."""
    return first.rises and (second.level < 0 or first.some[-1] <= len(first.cells))
