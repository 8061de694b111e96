"""Finds the column that tells the devices apart, first by its name and then by its content."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...model.fields import Floats, Ints
from ..column import Column
from ..table import Table
from .column_names import CELL, LEAST_SURE, NOT_SIGNAL, STATUS, device_rank, quantity

_STATUS_TEXT = re.compile(
    r"(?i).*(state|status)=.*|(rrc.)?((dis)?connected|idle)|o(n|ff)line|(in|no|out.of).service"
)


def find_device(
    table: Table, free: list[Column], time_s: Floats | None, signals: list[Column], in_folder: bool
) -> list[Column]:
    """Return the device column, or nothing if the table has one device, or one in each column."""
    ranks = {c: device_rank(c, table.events) for c in free}
    named = [c for c in free if ranks[c] is not None and len(c.sample)]
    named.sort(key=lambda c: ranks[c] or 0)
    sure = [c for c in named if ranks[c] != LEAST_SURE]
    # If a surely named column is constant, a change of address or topic is not a new device.
    repeating = [c for c in named if c.repeats and (c in sure or not sure or _alternates(c))]
    candidates = [c for c in repeating if ranks[c] == ranks[repeating[0]]]
    if candidates:
        return _agreed(table, candidates, free)
    stamps = _repeated(time_s)
    varied = [c for c in free if not c.of_gateway and not NOT_SIGNAL.search(c.words) and c.varies]
    telling = [c for c in varied if _tells_apart(c, stamps)]
    long = len(signals) == 1
    if not in_folder and (long or not any(c.name for c in table.columns)):
        guessed = [] if table.events and sure else varied
        candidates = telling or _by_content(table, guessed, len(free), long, time_s)
        if long and not candidates:
            # An id that is a number and never repeats only counts the rows.
            candidates = [c for c in named if c.words != "id" or c.is_text][:1]
            candidates = [c for c in candidates if c in sure or not c.varies]
    if stamps is not None and not any(c.varies for c in candidates):
        # A column that was taken for a signal may number the devices instead.
        numbers = [c for c in signals if not long and c.is_whole and _tells_apart(c, stamps)]
        if doubtful := telling or numbers:
            raise _in_doubt(table, doubtful)
        if long and not candidates and np.mean(np.bincount(stamps) > 1) >= 0.5:
            raise table.error(
                "has several readings at each time, but no device column; give --device-column, "
                "or --device-column none to average them as one device"
            )
    may_have_one = long and not candidates and not in_folder
    if may_have_one and (doubtful := [c for c in varied if _takes_turns(c, signals[0])]):
        raise _in_doubt(table, doubtful)
    return _agreed(table, candidates, free)


def _in_doubt(table: Table, columns: list[Column]) -> Exception:
    more = " only if its values name devices; give --device-column none if the log is of one device"
    return table.ambiguous("device", columns, more)


def _by_content(
    table: Table, varied: list[Column], free: int, long: bool, time_s: Floats | None
) -> list[Column]:
    """Return the columns of repeating text that seem to name devices, whatever they are called."""
    texts = [c for c in varied if c.is_text and not c.is_dated and c.repeats]
    texts = [c for c in texts if not _is_status(c) and quantity(c) not in ("rssi", "rsrp")]
    found = [c for c in texts if free == 1 or _alternates(c)] or [c for c in texts if not c.name]
    counters = [c for c in varied if not c.name and c.is_whole and c.repeats]
    if not found and counters and long:
        raise _in_doubt(table, counters)
    if time_s is not None and not np.any(np.diff(time_s) < 0):
        for column in (c for c in found if not _alternates(c)):
            if _stays_and_returns(column):
                raise _in_doubt(table, [column])
            table.note(f"if {column.label} does not name devices, give --device-column none")
    return found


def _stays_and_returns(column: Column) -> bool:
    """Return whether each value stays for several rows and some come back, as a status does.

    Devices usually take turns quickly, or are measured one after another.
    """
    codes = column.coded[0][column.coded[0] >= 0]
    runs = np.bincount(codes[np.diff(codes, prepend=-1) != 0])
    return bool(runs.max() > 1 and np.all(column.counts >= 3 * runs))


def _is_status(column: Column) -> bool:
    """Return whether its name or its text is that of a status, such as CONNECTED and IDLE."""
    worded = not _alternates(column) and any(map(_STATUS_TEXT.fullmatch, column.sample))
    return worded or bool(STATUS.search(column.words))


def _agreed(table: Table, candidates: list[Column], free: list[Column]) -> list[Column]:
    """Return the fullest candidate. It is an error if they split the rows in different ways."""
    if not candidates:
        return []
    best = max(candidates, key=lambda c: int(c.counts.sum()))
    for other in candidates:
        if other is not best:
            both = (best.coded[0] >= 0) & (other.coded[0] >= 0)
            one, two = best.coded[0][both], other.coded[0][both]
            if not 0 < _pairs(one, two) == len(pd.unique(one)) == len(pd.unique(two)):
                raise table.ambiguous("device", candidates)
    cells = [c for c in free if best.words == "rnti" and CELL.fullmatch(c.words) and c.varies]
    if cells:
        raise table.error(
            f"{best.label} is unique only within a cell; give --device-column "
            f"{cells[0].label},{best.label}, or only {best.label} if no two cells reuse a number"
        )
    return [best]


def _pairs(one: Any, two: Any) -> int:
    """Return how many different pairs of values two coded columns have in their rows."""
    return len(pd.unique(one.astype(np.int64) * (int(two.max(initial=0)) + 2) + two))


def _repeated(time_s: Floats | None) -> Ints | None:
    """Return a number for each row's time if times repeat often, or else None."""
    if time_s is None or np.all(time_s[1:] > time_s[:-1]):
        return None
    stamps, distinct = pd.factorize(time_s)
    # Each row without a time gets a number of its own, so that it counts as no repeat.
    lost = stamps < 0
    stamps[lost] = len(distinct) + np.arange(lost.sum())
    return np.asarray(stamps) if len(distinct) <= 0.7 * (len(stamps) - lost.sum()) else None


def _tells_apart(column: Column, stamps: Ints | None) -> bool:
    """Return whether the rows that share a time nearly always differ in this column."""
    if stamps is None or not column.repeats:
        return False
    few = len(column.counts) <= 2 * np.bincount(stamps).max()
    return bool(few and _pairs(stamps, column.coded[0]) > 0.98 * len(stamps))


def _changes(column: Column) -> float:
    """Return the share of rows that differ from the row above; 0 if any is empty."""
    codes = column.coded[0]
    return float(np.mean(codes[1:] != codes[:-1])) if codes.min() >= 0 else 0.0


def _alternates(column: Column) -> bool:
    return _changes(column) > 0.4


def _takes_turns(column: Column, signal: Column) -> bool:
    """Return whether a few numbers follow each other in turn, each with its own signal level."""
    numbers = column.sample_numbers
    if not column.is_whole or 10 * len(set(numbers)) > len(numbers) or _changes(column) < 0.9:
        return False
    values = pd.Series(signal.parsed.values)
    within = values - values.groupby(column.coded[0]).transform("mean")
    return bool(within.var() < values.var() / 2)
