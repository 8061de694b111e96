"""Splits the rows of a table, whose roles are known, into one series of readings per device."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..model.fields import MAX_DEVICES, Bools, Floats, Ints
from .cells import is_missing
from .column import Column
from .options import TraceOptions
from .resample import Series
from .roles import Roles
from .table import Table

# Before `only_devices` chooses, a log may name many more devices than an instance can have.
_MAX_NAMES = 100 * MAX_DEVICES
# What a byte that is not printable ASCII becomes, in Windows-1252 or where it cannot be decoded.
_STRAY = re.compile(f"([\0-\x1f\x7f{bytes(range(128, 256)).decode('cp1252', 'replace')}])")


def to_series(
    roles: Roles, signals: list[Floats], options: TraceOptions, name: str, prefix: str
) -> list[Series]:
    """Return a series for each device, from the table's `signals` in dBm.

    A table of one device gives it `name`. With a device in each column, `prefix` leads the names.
    """
    table, timed = roles.table, roles.time_s is not None
    if roles.device and len(signals) > 1:
        raise table.error("a table with a device column takes only one --signal-column")
    if roles.device and options.device_axis is not None and not table.of_arrays:
        raise table.error("has a device column; leave out --device-axis")
    time_s: Any = roles.time_s if timed else np.arange(len(table)) * (options.step_s or 1.0)
    if not timed:
        if options.time_unit or options.date_order:
            raise table.error("--time-unit and --date-order need a time; give --time-column")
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
            raise table.error("two signal columns have the same name; rename one")
        return [Series(own, time_s, dbm) for own, dbm in zip(names, signals, strict=True)]
    # NumPy sorts small whole numbers in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    groups = np.split(order, np.bincount(codes, minlength=len(names)).cumsum()[:-1])
    return [
        Series(own, time_s[rows] if timed else time_s[: len(rows)], signals[0][rows])
        for own, rows in zip(names, groups, strict=True)
        if len(rows)
    ]


def _weaker(roles: Roles, receiver: Column, codes: Any, time_s: Floats, dbm: Floats) -> Bools:
    """Return the rows for which another gateway received the same device better at that time."""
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


def to_devices(table: Table, columns: list[Column], most: int) -> tuple[Ints, list[str]]:
    """Return each row's index into the sorted device names (-1 for no name), and those names."""
    codes, names = _named(table, columns[0], most)
    for column in columns[1:]:
        more, others = _named(table, column, most)
        links = np.where((codes < 0) | (more < 0), np.nan, codes * float(len(others)) + more)
        codes, pairs = pd.factorize(links, sort=True)
        _require_few(table, column, len(pairs), most)
        names = [f"{names[int(p) // len(others)]}/{others[int(p) % len(others)]}" for p in pairs]
    return codes, names


def _require_few(table: Table, column: Column, count: int, most: int) -> None:
    if count > most:
        raise table.error(
            f"{column.label} names {count:,} devices, past the limit of {most:,}; choose some "
            "with --only-devices, or another --device-column"
        )


def _named(table: Table, column: Column, most: int) -> tuple[Ints, list[str]]:
    _require_few(table, column, len(column.counts), most)
    column = column.as_text()
    codes, texts = column.coded
    plain = [_plain(text) for text in texts]
    counts = Counter[str]()
    for name, count in zip(plain, column.counts, strict=True):
        if name.isalpha() or not is_missing(name):  # A device may be called NA.
            counts[name] += int(count)
    meant = {name: _repaired(table, name, counts) for name in counts}
    names = sorted({name for name in meant.values() if name})
    if len({name.casefold() for name in names}) < len(names):
        table.note(f"names in {column.label} that differ only in case count as different devices")
    index = {name: i for i, name in enumerate(names)}
    places = np.array([*(index.get(meant.get(name, ""), -1) for name in plain), -1], np.int32)
    return places[codes], names


def _plain(text: str) -> str:
    """Return a name without the colon that set it off from its reading."""
    return unicodedata.normalize("NFC", text).strip().rstrip(":=").rstrip()


def _repaired(table: Table, name: str, counts: dict[str, int]) -> str:
    """Return the name that was meant, if a serial line put up to three stray bytes into this one.

    That name must be at least five times as common. If several fit, return an empty string.
    """
    pieces = _STRAY.split(name)[::2]
    if not 1 <= len(pieces) - 1 <= 3:
        return name
    least, without = 5 * counts[name], _plain("".join(pieces))
    pattern = re.compile(".?".join(map(re.escape, pieces)) + "|" + re.escape(without))
    likely = [other for other, n in counts.items() if n >= least and pattern.fullmatch(other)]
    if without in likely or len(likely) == 1:
        meant = without if without in likely else likely[0]
        table.note(f"took {name!a} in {counts[name]:,} rows for {meant}, with a stray byte")
        return meant
    if likely:
        table.note(f"the name {name!a} has a stray byte, and could be any of {len(likely)} devices")
    return "" if likely else name
