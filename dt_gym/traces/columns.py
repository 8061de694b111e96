"""Which columns hold the time, the device and the signal: by option, by name, then by content."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from ..model.validation import Floats
from .cells import CLOCK, DATE, is_missing, is_moment, number, unit_in, words
from .options import TraceOptions
from .table import Table

_NEIGHBOUR = re.compile(r"nrx|neigh|nbr|ncell|^(nb|nc|n) ?\d* ?rs|adjacent")
_STATISTIC = {"min", "max", "mean", "avg", "median", "std", "stdev", "var", "raw", "filtered"}
_WEAK_SIGNAL = re.compile(r"\b(rss|signal|rx|received|power|level|dbm|dbw|mw)\b")
_NOT_SIGNAL = re.compile(
    r"rsrq|snr|sinr|noise|threshold|\b(tx|lat|lon|lng|latitude|longitude|temp|temperature|count)\b"
)
_PLAIN_TIME = re.compile(r"(time ?stamp|date ?time|time|date|ts|t|epoch|unix|utc|zeit)( \w{1,3})?")
_ANY_TIME = re.compile(r"\b(time|timestamp|date|datetime|epoch|elapsed|seconds|millis)\b")
_COUNTER = re.compile(r"slot|step|sample|index|hour|minute|second")
_DEVICE = re.compile(
    r"((end|tx|src|source) ?)?"
    r"(device|dev|node|sensor|mote|tag|beacon|ue|station|sender|source|link)"
    r" ?(id|name|mac|eui|addr|address|no|number)?|id|name|mac( ?address)?|addr(ess)?|bssid|imei"
)


class Roles(NamedTuple):
    """Column numbers. Time may take two columns, a date and a time of day."""

    time: list[int]
    device: int | None
    signals: list[int]


class _Column:
    """A column's name and what its sampled cells look like."""

    def __init__(self, table: Table, index: int) -> None:
        self.index, self.name, self.cells = index, table.names[index], table.sample[index]
        self.words = " ".join(words(self.name))

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_missing(cell)]

    @cached_property
    def numbers(self) -> Floats:
        """The numbers, or none if the column mostly holds something else."""
        values: Floats = np.array([number(cell)[0] for cell in self.filled])
        values = values[np.isfinite(values)]
        return values if 2 * len(values) > len(self.filled) else values[:0]

    @cached_property
    def level(self) -> float:
        """The median of the numbers, but for the two usual codes for no reading."""
        values = self.numbers[(self.numbers != 0) & (self.numbers > -200)]
        return float(np.median(values)) if len(values) else np.nan

    @cached_property
    def moments(self) -> bool:
        return 2 * sum(map(is_moment, self.filled[:20])) > len(self.filled[:20])

    @property
    def is_text(self) -> bool:
        padded = any(re.fullmatch(r"0\d+", cell) for cell in self.filled)
        return padded or len(self.numbers) < 0.9 * len(self.filled)

    @property
    def repeats(self) -> bool:
        return 1 < len(set(self.filled)) < 0.8 * len(self.filled)


def find_roles(table: Table, options: TraceOptions, in_folder: bool) -> Roles:
    """Return the roles, or raise an error that names the candidates and the deciding option."""
    time, device, signals = (
        _given(table, role, getattr(options, f"{role}_column"))
        for role in ("time", "device", "signal")
    )
    if device and len(device) > 1:
        raise table.error("--device-column matches several columns; name one")
    taken = {*(time or ()), *(device or ()), *(signals or ())}
    free = [_Column(table, i) for i in range(len(table.names)) if i not in taken]
    found = [] if signals else _signals(table, free, options)
    free = [column for column in free if column not in found]
    time = _time(table, free) if time is None else time
    free = [column for column in free if column.index not in time]
    if device is None:
        device = _device(table, free, time, len(signals or found), in_folder)
    if not signals:
        signals = _settle(table, found, free, one_only=bool(device) or in_folder)
    return Roles(time, device[0] if device else None, signals)


def _given(table: Table, role: str, option: str | None) -> list[int] | None:
    if option is None:
        return None
    names = [name.lower() for name in table.names]
    if option.lower() in names:
        return [names.index(option.lower())]
    if option.lower() == "none":
        return []
    chosen: list[int] = []
    for part in (part.strip().lower() for part in option.split(",")):
        matches = [i for i, name in enumerate(names) if name == part or fnmatchcase(name, part)]
        if not matches and part.isdecimal() and 1 <= int(part) <= len(names):
            matches = [int(part) - 1]
        if not matches:
            raise table.error(
                f"has no column {part!r}; give --{role}-column a number from 1 to {len(names)} "
                f"or one of: {_listed(table, list(range(len(names))))}"
            )
        chosen += matches
    return list(dict.fromkeys(chosen))


def _listed(table: Table, columns: list[int]) -> str:
    return ", ".join(map(table.label, columns[:12])) + ", ..." * (len(columns) > 12)


def _ambiguous(table: Table, role: str, columns: list[_Column], more: str = "") -> BadInput:
    listed = _listed(table, [column.index for column in columns])
    return table.error(f"the {role} could be {listed}; choose with --{role}-column{more}")


def _signals(table: Table, free: list[_Column], options: TraceOptions) -> list[_Column]:
    allowed = [c for c in free if not _NOT_SIGNAL.search(c.words) and not c.moments]
    own = [c for c in allowed if not _NEIGHBOUR.search(c.words)]
    for group in (own, allowed):
        rsrp, rssi = ([c for c in group if kind in c.name.lower()] for kind in ("rsrp", "rssi"))
        if rsrp or rssi:
            return rsrp + rssi
    linear = [c for c in own if (options.signal_unit or unit_in(c.name)) in ("mw", "w")]
    likely = [c for c in own if -200 < c.level <= -20 or (c in linear and 0 < c.level < 1e-2)]
    named = [c for c in own if _WEAK_SIGNAL.search(c.words) and (c.level < 0 or c in likely)]
    if named or likely:
        return [c for c in own if c in named or c in likely]
    raise table.error(
        f"none of {_listed(table, list(range(len(table.names))))} looks like received power in "
        "dBm; name it with --signal-column, and its unit with --signal-unit"
    )


def _settle(table: Table, found: list[_Column], free: list[_Column], one_only: bool) -> list[int]:
    """Choose among the signal columns: RSRP wins over RSSI, unless they name different devices."""
    rsrp = [c for c in found if "rsrp" in c.name.lower()]
    stems = [re.sub(r"rsrp|rssi|dbm?|\W", "", c.words) for c in found]
    if rsrp and (one_only or "" in stems or len(set(stems)) < len(stems)):
        found = rsrp
    statistics = any(_STATISTIC & set(c.words.split()) for c in found)
    if len(found) > 1 and (one_only or statistics):
        raise _ambiguous(table, "signal", found)
    if len(found) > 1 and not re.search("rssi|rsrp", found[0].name, re.I):
        doubtful = [c for c in free if -20 < c.level < -5 and not _NOT_SIGNAL.search(c.words)]
        if doubtful:
            raise _ambiguous(table, "signal", found + doubtful, " (several are joined by commas)")
    return sorted(column.index for column in found)


def _time(table: Table, free: list[_Column]) -> list[int]:
    free = [c for c in free if (c.moments or len(c.numbers)) and not _DEVICE.fullmatch(c.words)]
    dates = [c for c in free if c.moments and DATE.match(c.filled[0])]
    clocks = [c for c in free if c.moments and CLOCK.fullmatch(c.filled[0])]
    if len(dates) == len(clocks) == 1 and ":" not in dates[0].filled[0]:
        return [dates[0].index, clocks[0].index]
    free = [c for c in free if len(set(c.filled)) > 1]
    epochs = [c for c in free if any(6e8 < c.level / 1000**power < 4e9 for power in range(4))]
    rising = [c for c in free[:1] if c.index == 0 and not c.name and _rises(c.numbers)]
    for candidates in (
        [c for c in free if _PLAIN_TIME.fullmatch(c.words)],
        [c for c in free if c.moments],
        [c for c in free if _ANY_TIME.search(c.words) and c in epochs],
        [c for c in free if _ANY_TIME.search(c.words) and _rises(c.numbers)],
        [c for c in epochs if not c.name or _rises(c.numbers)],
        [c for c in free if _COUNTER.fullmatch(c.words)][:1] or rising,
    ):
        if any(not _same_clock(candidates[0], other) for other in candidates[1:]):
            raise _ambiguous(table, "time", candidates)
        if candidates:
            return [candidates[0].index]
    return []


def _rises(values: Floats) -> bool:
    return bool(len(values) > 1 and values.min() >= 0 and np.mean(np.diff(values) >= 0) > 0.9)


def _same_clock(first: _Column, second: _Column) -> bool:
    """Return whether two time columns, such as sending and receiving, tell the same story."""
    if first.moments or second.moments or len(first.numbers) != len(second.numbers):
        return first.moments != second.moments or first.filled == second.filled
    offset = first.numbers - second.numbers
    return bool(np.median(np.abs(offset - np.median(offset))) < 0.1 * np.ptp(first.numbers))


def _device(
    table: Table, free: list[_Column], time: list[int], signals: int, in_folder: bool
) -> list[int]:
    named = [c for c in free if _DEVICE.fullmatch(c.words) and c.filled]
    candidates = [c for c in named if c.repeats]
    if not candidates and not in_folder and (signals == 1 or not any(table.names)):
        stamps = list(zip(*(table.sample[column] for column in time), strict=True))
        varied = [c for c in free if len(set(c.filled)) > 1 and not _NOT_SIGNAL.search(c.words)]
        candidates = [c for c in varied if _tells_apart(c, stamps)] or [
            c for c in varied if c.repeats and c.is_text and (len(free) == 1 or _alternates(c))
        ]
        nameless = [c for c in varied if c.repeats and not c.name]
        candidates = candidates or [c for c in nameless if c.is_text]
        counters = [c for c in nameless if all(cell.isdecimal() for cell in c.filled)]
        if not candidates and counters and signals == 1:
            raise _ambiguous(table, "device", counters, " (none for a single device)")
        if signals == 1:
            unique_ids = [c for c in named if c.words == "id" and not c.is_text]
            candidates = candidates or [c for c in named if c not in unique_ids][:1]
    for other in candidates[1:]:
        pairs = set(zip(candidates[0].cells, other.cells, strict=True))
        if not len(pairs) == len(set(other.cells)) == len(set(candidates[0].cells)):
            raise _ambiguous(table, "device", candidates)
    return [column.index for column in candidates[:1]]


def _tells_apart(column: _Column, stamps: list[tuple[str, ...]]) -> bool:
    """Return whether times repeat, but never together with this column's value."""
    if not stamps or not column.repeats or len(set(stamps)) > 0.6 * len(stamps):
        return False
    few = len(set(column.cells)) <= 2 * max(Counter(stamps).values())
    return few and len(set(zip(stamps, column.cells, strict=True))) > 0.98 * len(stamps)


def _alternates(column: _Column) -> bool:
    changes = sum(a != b for a, b in pairwise(column.cells))
    return len(column.filled) == len(column.cells) and changes > 0.4 * len(column.cells)
