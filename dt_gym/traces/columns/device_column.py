"""Which column tells the devices apart: by name, then by content."""

from typing import Any

import numpy as np
import pandas as pd

from ...model.validation import Floats, Ints
from ..column import Column
from ..table import Table
from .vocabulary import CELL, LEAST_SURE, NOT_SIGNAL, device_rank

_OR_NONE = " (none for a single device)"


def find_device(
    table: Table, free: list[Column], time_s: Floats | None, signals: list[Column], in_folder: bool
) -> list[Column]:
    """Return the device column, or nothing if the table is one device's or has one in a column."""
    ranks = {c: device_rank(c, table.events) for c in free}
    named = [c for c in free if ranks[c] is not None and len(c.sample)]
    named.sort(key=lambda c: ranks[c] or 0)
    sure = [c for c in named if ranks[c] != LEAST_SURE]
    # Beside a sure name that stays the same, a new address or topic is no new device.
    repeating = [c for c in named if c.repeats and (c in sure or not sure or _alternates(c))]
    candidates = [c for c in repeating if ranks[c] == ranks[repeating[0]]]
    if candidates:
        return _the_same(table, candidates, free)
    stamps = _repeated(time_s)
    varied = [c for c in free if not c.heard and not NOT_SIGNAL.search(c.words) and c.varies]
    telling = [c for c in varied if _tells_apart(c, stamps)]
    long = len(signals) == 1
    if not in_folder and (long or not any(c.name for c in table.columns)):
        guessed = [] if table.events and sure else varied
        candidates = telling or _by_content(table, guessed, len(free), long)
        if long and not candidates:
            # A number that never repeats counts the rows.
            candidates = [c for c in named if c.words != "id" or c.is_text][:1]
            candidates = [c for c in candidates if c in sure or not c.varies]
    if stamps is not None and not any(c.varies for c in candidates):
        if doubtful := telling or [c for c in signals if not long and _is_number(c, stamps)]:
            raise table.ambiguous("device", doubtful, _OR_NONE)
        if long and not candidates and np.mean(np.bincount(stamps) > 1) >= 0.5:
            raise table.error(
                "has several readings at each time, but no device column; give --device-column, "
                "or --device-column none to average them as one device"
            )
    if long and not candidates and not in_folder:
        for column in (c for c in varied if _takes_turns(c, signals[0])):
            raise table.ambiguous("device", [column], _OR_NONE)
    return _the_same(table, candidates, free)


def _by_content(table: Table, varied: list[Column], free: int, long: bool) -> list[Column]:
    texts = [c for c in varied if c.is_text and not c.moments and c.repeats]
    found = [c for c in texts if free == 1 or _alternates(c)] or [c for c in texts if not c.name]
    counters = [c for c in varied if not c.name and _is_whole(c) and c.repeats]
    if not found and counters and long:
        raise table.ambiguous("device", counters, _OR_NONE)
    return found


def _the_same(table: Table, candidates: list[Column], free: list[Column]) -> list[Column]:
    """Return the fullest candidate, if all of them name the same devices."""
    if not candidates:
        return []
    best = max(candidates, key=lambda c: int(c.counts.sum()))
    for other in candidates:
        both = (best.coded[0] >= 0) & (other.coded[0] >= 0) if other is not best else None
        if both is not None:
            one, two = best.coded[0][both], other.coded[0][both]
            if not 0 < _pairs(one, two) == len(pd.unique(one)) == len(pd.unique(two)):
                raise table.ambiguous("device", candidates)
    for cell in (c for c in free if best.words == "rnti" and CELL.fullmatch(c.words) and c.varies):
        raise table.error(
            f"{best.label} is unique only within a cell; give "
            f"--device-column {cell.label},{best.label}, or only {best.label}"
        )
    return [best]


def _pairs(one: Any, two: Any) -> int:
    return len(pd.unique(one.astype(np.int64) * (int(two.max(initial=0)) + 2) + two))


def _repeated(time_s: Floats | None) -> Ints | None:
    """Return a number for each row's time if times repeat often, or else None."""
    if time_s is None or np.all(time_s[1:] > time_s[:-1]):
        return None
    stamps, distinct = pd.factorize(time_s)
    # Rows with no time are left out later, and say nothing here.
    lost = stamps < 0
    stamps[lost] = len(distinct) + np.arange(lost.sum())
    return np.asarray(stamps) if len(distinct) <= 0.7 * (len(stamps) - lost.sum()) else None


def _tells_apart(column: Column, stamps: Ints | None) -> bool:
    """Return whether times repeat, but never together with this column's value."""
    if stamps is None or not column.repeats:
        return False
    few = len(column.counts) <= 2 * np.bincount(stamps).max()
    return bool(few and _pairs(stamps, column.coded[0]) > 0.98 * len(stamps))


def _is_number(column: Column, stamps: Ints) -> bool:
    """Return whether a column that was taken for a signal numbers the devices."""
    return _is_whole(column) and _tells_apart(column, stamps)


def _is_whole(column: Column) -> bool:
    return len(column.some) > 0 and bool(np.all((column.some >= 0) & (column.some % 1 == 0)))


def _changes(column: Column) -> float:
    codes = column.coded[0]
    return float(np.mean(codes[1:] != codes[:-1])) if codes.min() >= 0 else 0.0


def _alternates(column: Column) -> bool:
    return _changes(column) > 0.4


def _takes_turns(column: Column, signal: Column) -> bool:
    """Return whether a few numbers follow each other in turn, each with a signal of its own."""
    if not _is_whole(column) or 10 * len(set(column.some)) > len(column.some):
        return False
    if _changes(column) < 0.9:
        return False
    values = pd.Series(signal.parsed.values)
    within = values - values.groupby(column.coded[0]).transform("mean")
    return bool(within.var() < values.var() / 2)
