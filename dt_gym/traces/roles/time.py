"""Finds the columns that hold the time, first by their names and then by their content."""

import warnings

import numpy as np
import pandas as pd

from ...model.fields import Floats
from ..cells import CLOCK, DATE, is_moment, number
from ..column import Column, sample_rows
from ..table import Table
from .column_names import ANY_TIME, COUNTER, PLAIN_TIME, device_rank
from .dates import since_epoch


def find_time(table: Table, free: list[Column]) -> list[Column]:
    """Return the time column, a date and a time of day, or nothing."""
    free = [c for c in free if (c.is_dated or c.is_numeric) and len(c.sample)]
    free = [c for c in free if c.is_dated or device_rank(c) != 0]
    dates = [c for c in free if c.is_dated and _is_day(c)]
    clocks = [c for c in free if c.is_dated and CLOCK.fullmatch(_example(c))]
    if len(dates) == len(clocks) == 1:
        return dates + clocks
    free = [c for c in free if c.varies]
    epochs = [c for c in free if _is_epoch(c)]
    if table.events or any(len(c.keys) > 1 for c in free):
        stamps = [c for c in free if c.is_dated or (c in epochs and _is_named(c))]
        free = _outermost(stamps) or free
    first = [c for c in free[:1] if c is table.columns[0] and not c.name and c.rises]
    # From the surest sign of a time to the least sure.
    for candidates in (
        [c for c in free if PLAIN_TIME.fullmatch(c.keys[-1])],
        [c for c in free if c.is_dated],
        [c for c in free if _is_named(c) and c in epochs],
        [c for c in free if _is_named(c) and c.rises],
        # A frequency in Hz is as large as a Unix time.
        [c for c in free if c in epochs and (not c.name or (c.rises and "freq" not in c.words))],
        [c for c in free if COUNTER.fullmatch(c.keys[-1])][:1] or first,
    ):
        if any(not _same_clock(candidates[0], other) for other in candidates[1:]):
            raise table.ambiguous("time", candidates)
        if candidates:
            return candidates[:1]
    return []


def _example(column: Column) -> str:
    return next(filter(is_moment, column.sample), "") if column.kind == "O" else ""


def _is_day(column: Column) -> bool:
    if column.kind == "M":
        return bool((column.sample == column.sample.astype("datetime64[D]")).all())
    return bool(DATE.match(_example(column))) and ":" not in _example(column)


def _is_named(column: Column) -> bool:
    return bool(ANY_TIME.search(column.keys[-1]) or PLAIN_TIME.fullmatch(column.keys[-1]))


def _is_epoch(column: Column) -> bool:
    """Return whether the numbers are as large as a Unix time in s, ms, µs or ns."""
    values = column.sample_numbers[column.sample_numbers > 0]
    return len(values) > 0 and any(6e8 < np.median(values) / 1000**n < 4e9 for n in range(4))


def _outermost(stamps: list[Column]) -> list[Column]:
    """Return a message's own times, rather than those of a gateway, a session or a payload."""
    if len(stamps) < 2:
        return stamps
    distinct = [len(pd.unique(c.sample)) for c in stamps]
    stamps = [c for c, n in zip(stamps, distinct, strict=True) if 10 * n >= max(distinct)]
    empty = [np.count_nonzero(pd.isna(c.cells)) for c in stamps]
    ranks = [(n, len(c.keys), not c.is_dated) for c, n in zip(stamps, empty, strict=True)]
    return [c for c, rank in zip(stamps, ranks, strict=True) if rank == min(ranks)]


def _same_clock(first: Column, second: Column) -> bool:
    """Return whether two time columns, such as sending and receiving, advance together."""
    if first.is_dated != second.is_dated:
        return True
    one, other = _roughly(first), _roughly(second)
    both = np.isfinite(one) & np.isfinite(other)
    if not both.any() or np.isfinite(other).sum() > both.sum():
        rows = sample_rows(len(first.cells))
        return list(first.cells[rows]) == list(second.cells[rows])
    offset = one[both] - other[both]
    return bool(np.median(np.abs(offset - np.median(offset))) < 0.1 * np.ptp(one[both]))


def _roughly(column: Column) -> Floats:
    """Return the times of some rows, in any unit and whatever the order of day and month."""
    cells = pd.Series(np.asarray(column.cells[sample_rows(len(column.cells), columns=500)]))
    if not column.is_dated:
        return np.array([number(str(cell))[0] for cell in cells])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce")
    return since_epoch(parsed.dt.tz_localize(None).to_numpy())
