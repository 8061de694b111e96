"""Splits a table, whose columns are understood, into each device's readings."""

from typing import Any

import numpy as np

from ..model.validation import MAX_DEVICES, Bools, Floats
from .column import Column
from .columns.device_names import to_devices
from .columns.roles import Roles
from .options import TraceOptions
from .resample import Series

# Before `only_devices` chooses, a log may name many more devices than an instance can have.
_MAX_NAMES = 100 * MAX_DEVICES


def to_series(
    roles: Roles, signals: list[Floats], options: TraceOptions, name: str, prefix: str
) -> list[Series]:
    """Return a series for each device. `name` is a lone one's, and `prefix` leads a column's."""
    table, timed = roles.table, roles.time_s is not None
    if roles.device and len(signals) > 1:
        raise table.error("a table with a device column takes one --signal-column")
    if roles.device and options.device_axis is not None and not table.of_arrays:
        raise table.error("has a device column; leave out --device-axis")
    time_s: Any = roles.time_s if timed else np.arange(len(table)) * (options.step_s or 1.0)
    if not timed:
        if options.time_unit or options.date_order:
            raise table.error("has no time column for --time-unit or --date-order; name one")
        table.note("has no time column, so a row counts as a step")
    most = _MAX_NAMES if options.only_devices else MAX_DEVICES
    codes, names = to_devices(table, roles.device, most) if roles.device else (None, [name])
    lost = np.isnan(time_s) if codes is None else np.isnan(time_s) | (codes < 0)
    if lost.all():
        raise table.error("no row has a time and a device; check --time-column and --device-column")
    if lost.any():
        where = f"{table.path.name}, first in {table.place(int(lost.argmax()))}"
        table.notes.append(f"left out {lost.sum():,} rows without a time or a device ({where})")
    if receiver := roles.receiver:
        lost |= _weaker(roles, receiver, codes, time_s, signals[0])
    if lost.any():
        time_s, signals = time_s[~lost], [dbm[~lost] for dbm in signals]
        codes = None if codes is None else codes[~lost]
    if codes is None:
        names = [prefix + column.label for column in roles.signals] if signals[1:] else names
        if len(set(names)) < len(names):
            raise table.error("two signal columns have one name; rename one")
        series = [Series(own, time_s, dbm) for own, dbm in zip(names, signals, strict=True)]
    else:
        series = []
        for own, rows in zip(names, _rows_of_each(codes, len(names)), strict=True):
            if len(rows):
                clock = time_s.take(rows) if timed else time_s[: len(rows)]
                # Devices that share a clock are resampled with one pass over it.
                if series and np.array_equal(clock, series[-1].time_s):
                    clock = series[-1].time_s
                series.append(Series(own, clock, signals[0].take(rows)))
    clocks = {id(one.time_s): one.time_s for one in series}.values()
    if 4 * sum(np.count_nonzero(c[1:] == c[:-1]) for c in clocks) > sum(map(len, clocks)):
        table.notes.append("a device often has several readings at one time; they are averaged")
    return series


def _rows_of_each(codes: Any, devices: int) -> list[Any]:
    # NumPy sorts small whole numbers in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(devices)), kind="stable")
    return np.split(order, np.bincount(codes, minlength=devices).cumsum()[:-1])


def _weaker(roles: Roles, receiver: Column, codes: Any, time_s: Floats, dbm: Floats) -> Bools:
    """Return the rows that another gateway heard better at the same time."""
    order = np.lexsort((-dbm, time_s, codes))
    first = np.append(True, (np.diff(codes[order]) != 0) | (np.diff(time_s[order]) != 0))
    heard_by = receiver.coded[0][order]
    weaker = np.empty(len(order), bool)
    weaker[order] = heard_by != heard_by[first][first.cumsum() - 1]
    links = f"--device-column {roles.device[0].label},{receiver.label} keeps the links apart"
    if weaker.any():
        roles.table.note(
            f"took the strongest {receiver.label} at each time, and left out {weaker.sum():,} "
            f"weaker rows; {links}"
        )
    elif np.any((heard_by[1:] != heard_by[:-1]) & (np.diff(codes[order]) == 0)):
        roles.table.note(f"a device's readings come from more than one {receiver.label}; {links}")
    return weaker
