"""Makes a table of named arrays, and tells which axis of an array or of a table is the time."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from string import digits
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import BadInput
from ..cells import is_moment, is_number
from ..column import Column, as_cells, as_column
from ..options import TraceOptions
from ..roles.column_names import is_time
from ..roles.signal import find_signals, join_parts, prefer_rsrp
from ..table import Table, listed, require_small, select

Array = NDArray[Any]
_CLEARLY_LONGER = 3


def open_arrays(
    path: Path, content: Mapping[str, Any], unused: dict[str, str], options: TraceOptions
) -> Table:
    """Return a table with a row for each time: the signal, and the vectors of the same length."""
    arrays = {name: as_array(value) for name, value in content.items()}
    unused |= {n: "is not an array of readings" for n, a in arrays.items() if a.size < 2}
    arrays = {name: array for name, array in arrays.items() if array.size > 1}
    if not any(array.dtype.kind in "iufcO" for array in arrays.values()):
        others = "".join(f"; {name} {why}" for name, why in list(unused.items())[:3] if name)
        raise BadInput(f"{path}: holds no array of numbers{others}; save one as [time, device]")
    notes: list[str] = []
    clocks = {a.size for name, a in arrays.items() if _is_vector(a) and _is_clock(name, options)}
    chosen = _choose(path, arrays, options)
    tables = {name: _time_first(path, arrays[name], clocks, options, notes) for name in chosen}
    rows = max(map(len, tables.values()))
    columns: list[Column] = []
    for name, array in arrays.items():
        table = tables.get(name, array.reshape(-1, 1) if _is_vector(array) else None)
        if table is None or len(table) != rows:
            unused[name] = f"has shape {array.shape}, and the signal is {listed(chosen, most=3)}"
            if name in tables:
                notes.append(f"{path.name}: left out {name}, which is shorter than the others")
            continue
        require_small(path, len(columns) + table.shape[1], rows)
        numbered = name and table.shape[1] > 1
        for i, values in enumerate(np.ascontiguousarray(table.T), 1):
            columns.append(as_column(f"{name}_{i}" if numbered else name, values))
            columns[-1].variable = name
    return Table(path, columns, of_arrays=True, notes=notes, unused=unused)


def as_array(value: Any) -> Array:
    """Return an array in the machine's byte order, with NaN for what is masked or None."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(value.mask, np.nan, value.data)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        return np.empty(0)
    if array.dtype == object:
        cells = as_cells(array.ravel())
        array = array if cells.dtype.kind != "f" else cells.reshape(array.shape)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _is_vector(array: Array) -> bool:
    return array.squeeze().ndim == 1


def _is_clock(name: str, options: TraceOptions) -> bool:
    given = options.time_column
    return name.lower() == given.lower() if given else is_time(Column(name, None))


def _choose(path: Path, arrays: dict[str, Array], options: TraceOptions) -> list[str]:
    """Return the arrays that the signal is in."""
    names = list(arrays)
    if len(names) == 1:
        return names
    if option := options.signal_column:
        # A column of an array, such as rssi_2 or rssi_*, stands for that array.
        for text in (option, re.sub(r"_(\d+|[*?]|\[[^,]*\])(?=,|$)", "", option)):
            with suppress(KeyError):
                if not re.fullmatch(r"[\d, ]+", text):
                    return [names[i] for i in select(text, names)]
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iufc"}
    whole = [Column(name, array.ravel("K")) for name, array in numeric.items()]
    pairs = {joined.name: parts for joined, parts in join_parts(whole).items()}
    if len(pairs) == 1:
        return [part.name for parts in pairs.values() for part in parts]
    found = [column.name for column in prefer_rsrp(find_signals(whole, options), one_only=False)]
    matrices = [name for name, array in numeric.items() if not _is_vector(array)]
    if not found and len(matrices) <= 1:
        return matrices or [max(names, key=lambda name: arrays[name].size)]
    if found and (len(found) == 1 or not set(found) & set(matrices)):
        return found
    shapes = listed([f"{name} {arrays[name].shape}" for name in found or matrices])
    unit = "" if found else ", and say what it is with --signal-unit (such as gain)"
    raise BadInput(f"{path}: the signal could be {shapes}; choose with --signal-column{unit}")


def _time_first(
    path: Path, array: Array, clocks: set[int], options: TraceOptions, notes: list[str]
) -> Array:
    """Return an array as `[time, device]`. `clocks` are the lengths of the file's time vectors."""
    axis, squeezed = options.device_axis, array.squeeze()
    if squeezed.ndim > 2 or (axis or 0) > 1 or {options.time_axis, options.path_axis} != {None}:
        return _reduced(path, array, options, notes)
    if squeezed.ndim == 1:
        return squeezed[:, None]
    rows, columns = squeezed.shape
    if axis is None:
        timed = len(clocks & {rows, columns}) == 1 and rows != columns
        axis = int(rows in clocks) if timed else device_axis(path, rows, columns)
        time = f"{squeezed.shape[1 - axis]} {'rows' if axis else 'columns'}"
        notes.append(f"{path.name}: took the {time} as time (--device-axis {axis})")
    return squeezed if axis else squeezed.T


def _reduced(path: Path, array: Array, options: TraceOptions, notes: list[str]) -> Array:
    """Add up the paths, and average the power over antennas, subcarriers and the like."""
    time, device, paths = options.time_axis, options.device_axis, options.path_axis
    long = [a for a, size in enumerate(array.shape) if size > 1 and a not in (time, device, paths)]
    if len(long) == 1 and (time is None) != (device is None):
        time, device = (long[0] if axis is None else axis for axis in (time, device))
    given = [axis for axis in (time, device, paths) if axis is not None]
    if time is None or device is None or len(set(given)) < len(given) or max(given) >= array.ndim:
        raise BadInput(
            f"{path}: has an array of shape {array.shape}; give --time-axis and --device-axis, "
            f"different and from 0 to {array.ndim - 1}, and --path-axis if one runs over paths"
        )
    others = tuple(axis for axis in range(array.ndim) if axis not in (time, device))
    if any(array.shape[axis] > 1 for axis in others):
        is_complex = array.dtype.kind == "c"
        is_power = array.dtype.kind != "O" and options.signal_unit in ("gain", "mw", "w")
        if not is_complex and not is_power:
            raise BadInput(
                f"{path}: only coefficients, or power in --signal-unit gain, mW or W, can be "
                "averaged over further axes; save [time, device]"
            )
        if paths is not None:
            array = array.sum(axis=paths, keepdims=True)
        averaged = [axis for axis in others if array.shape[axis] > 1]
        power = (np.abs(array) ** 2 if is_complex else array).mean(others, float, keepdims=True)
        array = np.sqrt(power).astype(complex) if is_complex else power
        if averaged:
            advice = "; give --path-axis if one of them runs over paths" if paths is None else ""
            notes.append(f"{path.name}: averaged the power over axes {averaged}{advice}")
    return np.moveaxis(array, (time, device), (0, 1)).reshape(array.shape[time], -1)


def device_axis(path: Path, rows: int, columns: int, clear: bool = True) -> int:
    """Return the shorter axis as the devices'. Fewer rows than columns need a `clear` case."""
    if rows < columns and (columns < _CLEARLY_LONGER * rows or not clear):
        raise BadInput(
            f"{path}: a {rows} × {columns} array could be {columns} devices or {rows}; give "
            "--device-axis 1 if each column is a device, or 0 if each row is"
        )
    return int(rows >= columns)


def oriented(table: Table, options: TraceOptions) -> Table:
    """Return the table with a row for each time, transposing one that has a row for each device."""
    axis, columns = options.device_axis, table.columns
    told = options.time_column or options.device_column or options.signal_column
    if table.of_arrays or (axis is None and (told or not 0 < len(table) < len(columns))):
        return table
    first, rows = columns[0], np.arange(len(table))
    labelled = len(columns) > 1 and bool(first.is_text or _is_numbering(first, columns[1]))
    readings = columns[1:] if labelled else columns
    if len(columns) > 2 and not len(columns[-1].sample):  # Each line ends with a separator.
        readings = readings[:-1]
    # Text in only the top row is allowed, as that row may hold dates.
    if table.events or any(c.is_text and c.rows(rows[1:]).is_text for c in readings):
        if axis is None:
            return table
        raise table.error("is not a table of numbers, so it has no axes; leave out --device-axis")
    timed = all(is_number(c.name) or is_moment(c.name) for c in readings)
    if axis is None:
        steps = all(not c.name or is_time(Column(c.name.rstrip(digits), 0)) for c in readings)
        named = first.is_text and not first.repeats
        clock = (is_time(first) and labelled) or (first.level > 6e8 and not named)
        if first.is_dated or clock or not (named or timed or steps):
            return table
        # Numbers that lead the rows could count either the devices or the time.
        axis = device_axis(table.path, len(table), len(readings), named or not labelled)
        table.note(f"took the {'rows' if axis else 'columns'} as time (--device-axis {axis})")
    if axis > 1:
        raise table.error(f"has no axis {axis}; give --device-axis 0 or 1")
    if axis:
        return table
    names = first.as_text().cells if labelled else [""] * len(table)
    cells = np.column_stack([np.asarray(column.cells) for column in readings])
    turned = [Column("time", np.array([c.name for c in readings], object))] if timed else []
    for name, row in zip(names, cells, strict=True):
        turned.append(as_column("" if pd.isna(name) else name.strip(), row))
    return replace(table, columns=turned, place=lambda row: f"column {row + 1 + labelled}")


def _is_numbering(first: Column, second: Column) -> bool:
    """Return whether the first column numbers the rows, rather than holding the first readings.

    Readings can rise from row to row too, and are often all 0 until the first one arrives.
    """
    numbers = first.sample_numbers
    counts = (
        first.is_whole and len(set(numbers)) == len(numbers) and numbers[-1] <= len(first.cells)
    )
    return first.rises and first.varies and (second.level < 0 or counts)
