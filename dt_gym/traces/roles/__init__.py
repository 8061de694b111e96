"""Finds the columns of a table that hold the signal, the time and the device, in that order."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...model.fields import Floats
from ..column import Column
from ..options import TraceOptions
from ..table import Table, listed
from .column_names import NEIGHBOUR, NOT_SIGNAL, device_rank, is_receiver, is_time, quantity
from .dates import to_seconds
from .device import find_device
from .signal import find_signals, join_parts, no_signal, prefer_rsrp, settle
from .time import find_time

# In order of preference.
_MEASURED = [re.compile(rf"{name}([\W_]*dbm\)?)?$", re.I) for name in ("rsrp", "^rssi", "rssi")]


@dataclass
class Roles:
    """A table's columns in each role. The time may take two: a date and a time of day."""

    table: Table
    time: list[Column]
    time_s: Floats | None
    device: list[Column]
    signals: list[Column]

    @property
    def others(self) -> list[Column]:
        """The columns with no role."""
        used = {*self.time, *self.device, *self.signals}
        return [column for column in self.table.columns if column not in used]

    @property
    def receiver(self) -> Column | None:
        """The column that says which of several gateways took a device's reading."""
        named = (c for c in self.others if self.device and is_receiver(c) and not c.of_gateway)
        return next((column for column in named if column.varies), None)

    def describe(self) -> dict[str, str | list[str] | None]:
        """Return the labels of the columns in each role."""
        return {
            "time": " + ".join(column.label for column in self.time) or None,
            "device": " + ".join(column.label for column in self.device) or None,
            "signal": [column.label for column in self.signals],
        }

    def unused(self) -> dict[str, str]:
        """Return the reason for each column that has no role."""
        by_name = all(map(quantity, self.signals))
        receiver = self.receiver
        reasons = {c.label: self._reason(c, by_name) for c in self.others if c is not receiver}
        return reasons | self.table.unused

    def _reason(self, column: Column, by_name: bool) -> str:
        signal = f"the signal is {listed(self.signals, most=3)}"
        if not len(column.sample):
            return "is empty"
        if column.is_dated or is_time(column):
            time = self.describe()["time"]
            return f"the time is {time}" if time else "not taken as the time; see --time-column"
        if device_rank(column) is not None:
            device = self.describe()["device"]
            return f"the device is {device}" if device else "not taken as the device"
        if not column.is_numeric:
            return "holds text"
        if quantity(column):
            return "belongs to a neighbour cell" if NEIGHBOUR.search(column.words) else signal
        if by_name or NOT_SIGNAL.search(column.words):
            return "is not named as a signal"
        if np.isnan(column.level):
            return "holds no reading"
        return f"has a median of {column.level:.4g}; {signal}"


def find_roles(table: Table, options: TraceOptions, in_folder: bool) -> Roles:
    """Return the roles, or raise an error that names the candidates and the option to choose."""
    if not len(table):
        raise table.error("has no rows; give a table of readings")
    table = _only_readings(table, options)
    time = table.given("time", options.time_column)
    device = table.given("device", options.device_column)
    signals = table.given("signal", options.signal_column)
    table, signals = _with_complex(table, signals)
    taken = {*(time or ()), *(device or ())}
    found = signals or find_signals([c for c in table.columns if c not in taken], options)
    if not found:
        raise no_signal(table)
    if table.events:
        kept = np.flatnonzero(np.logical_or.reduce([column.filled for column in found]))
        if 0 < len(kept) < len(table):
            table.note(f"skipped {len(table) - len(kept):,} events with no reading")
            old, table = table.columns, table.rows(kept)
            new = dict(zip(old, table.columns, strict=True))
            time, device = (group and [new[c] for c in group] for group in (time, device))
            found = [new[column] for column in found]
    taken = {*(time or ()), *(device or ()), *found}
    free = [column for column in table.columns if column not in taken]
    time = find_time(table, free) if time is None else time
    time_s = to_seconds(table, time, options) if time else None
    free = [column for column in free if column not in time]
    if device is None:
        likely = found if signals else prefer_rsrp(found, one_only=in_folder)
        device = find_device(table, free, time_s, likely, in_folder)
    if not signals:
        found = settle(table, found, free, one_only=bool(device) or in_folder)
    return Roles(table, time, time_s, device, found)


def _only_readings(table: Table, options: TraceOptions) -> Table:
    """Keep only the RSRP or RSSI rows if a column, such as a topic, names each row's quantity."""
    given = table.given("signal", options.signal_column)
    if any(quantity(column) not in ("", "power") for column in given or table.columns):
        return table
    for column in (c for c in table.columns if c.kind == "O" and not c.is_dated and c.repeats):
        codes, texts = column.coded
        for pattern in _MEASURED:
            fits = np.array([*(bool(pattern.search(text)) for text in texts), False])
            if fits[:-1].all() or codes.min() < 0:
                break
            if fits.any():
                kept = np.flatnonzero(fits[codes])
                skipped = len(table) - len(kept)
                table.note(f"skipped {skipped:,} rows of another quantity, as {column.label} says")
                return table.rows(kept)
    return table


def _with_complex(table: Table, signals: list[Column] | None) -> tuple[Table, list[Column] | None]:
    """Replace real and imaginary parts by one column, unless only one of them was asked for."""
    for joined, parts in join_parts(signals or table.columns).items():
        for part in parts:
            table.numbers(part)
        swap = {parts[0]: [joined], parts[1]: []}
        table = replace(table, columns=[new for c in table.columns for new in swap.get(c, [c])])
        signals = signals and [new for c in signals for new in swap.get(c, [c])]
    return table, signals
