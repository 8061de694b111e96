"""Reads measurements from a file, a folder, an archive, a frame or an array into a `Trace`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import BadInput, about
from .formats import Source, open_source
from .formats.unpacking import require_few_devices
from .options import TraceOptions
from .resample import Grid, Series, resample
from .roles import Roles, find_roles
from .roles.column_names import quantity
from .roles.dates import to_seconds
from .roles.units import CHANNEL_UNITS, signals_in_dbm
from .series import to_series
from .table import listed

_LEAST_COVERAGE = 0.1
"""Episodes need all devices at once, so one with a smaller share of the usual time is left out."""
Names = str | int | Sequence[str | int]


class Device(NamedTuple):
    """What was read for one device, before resampling."""

    name: str
    readings: int
    missing: int
    median_dbm: float


@dataclass(frozen=True)
class Trace:
    """The resampled measurements, and how the file was understood."""

    path: Path
    devices: list[Device]
    grid: Grid
    columns: list[dict[str, Any]]
    """The time, device and signal columns, once for each layout among the files."""
    notes: list[str]
    unused: dict[str, str] = field(default_factory=dict)
    """Each column, array or sheet that was not used, and why."""
    is_channel: bool = False
    """Whether the file holds gains or losses, which are given as the power received from 0 dBm."""


def read_trace(
    path: Source,
    *,
    tx_power_dbm: float | None = None,
    time_column: Names | None = None,
    device_column: Names | None = None,
    signal_column: Names | None = None,
    only_devices: Names | None = None,
    signal_unit: str | None = None,
    noise_dbm: float | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    step_s: float | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: Names | None = None,
    device_axis: int | None = None,
    time_axis: int | None = None,
    path_axis: int | None = None,
    split: str | None = None,
) -> Trace:
    """Read measurements of signal strength: a file, a folder, a frame, an array or a dict of them.

    `TraceOptions` explains each option. An option that is None is inferred from the content.
    """
    given: dict[str, Any] = {
        "tx_power_dbm": tx_power_dbm,
        "time_column": time_column,
        "device_column": device_column,
        "signal_column": signal_column,
        "only_devices": only_devices,
        "signal_unit": signal_unit,
        "noise_dbm": noise_dbm,
        "time_unit": time_unit,
        "date_order": date_order,
        "step_s": step_s,
        "separator": separator,
        "encoding": encoding,
        "sheet": sheet,
        "device_axis": device_axis,
        "time_axis": time_axis,
        "path_axis": path_axis,
        "split": split,
    }
    options = TraceOptions(**given)
    notes: list[str] = []
    path, tables = open_source(path, options, notes)
    several = len(tables) > 1
    found = [find_roles(table, options, several) for table in tables.values()]
    _share_roles(found, options)
    parts, columns, unused, units = defaultdict(list), [], dict[str, str](), set[str]()
    for name, roles in zip(tables, found, strict=True):
        signals, own_units = signals_in_dbm(roles.table, roles.signals, options)
        units |= own_units
        for series in to_series(roles, signals, options, name, f"{name}/" if several else ""):
            parts[series.name].append(series)
        if roles.describe() not in columns:
            columns.append(roles.describe())
        unused = roles.unused() | unused
        notes += roles.table.notes
    with about(path):
        if len({layout["time"] is None for layout in columns}) > 1:
            raise BadInput("only some files have a time; give --time-column (none to use no time)")
        is_channel = _is_channel(units, options)
        names = _matching(list(parts), options.only_devices or "*")
    require_few_devices(path, len(names))
    with about(path):
        devices, kept = _usable([_joined(parts[name]) for name in names], options, notes)
        if any(roles.device and not quantity(roles.signals[0]) for roles in found):
            _require_one_quantity(devices, options)
        grid = resample(kept, options.step_s, chosen=bool(options.only_devices))
    notes += _resampling_notes(devices, kept, grid, options)
    return Trace(path, devices, grid, columns, list(dict.fromkeys(notes)), unused, is_channel)


def _share_roles(found: list[Roles], options: TraceOptions) -> None:
    """Give each file the time and device columns that the other files have.

    A file does not show them by itself if it holds only one device, or only one row.
    """
    devices = {roles.device[0].name for roles in found if roles.device} - {""}
    times = {roles.time[0].label for roles in found if len(roles.time) == 1}
    for roles in found:
        roles.device = roles.device or [c for c in roles.others if c.name in devices][:1]
        time = [c for c in roles.others if c.label in times and (c.name or len(c.cells) == 1)][:1]
        if time and not roles.time:
            roles.time, roles.time_s = time, to_seconds(roles.table, time, options)


def _is_channel(units: set[str], options: TraceOptions) -> bool:
    if not units & CHANNEL_UNITS.keys():
        return False
    if units - CHANNEL_UNITS.keys():
        raise BadInput("mixes gains with received power; choose with --signal-column")
    if options.tx_power_dbm:
        raise BadInput("holds gains or losses, not powers; leave out --tx-power-dbm")
    return True


def _joined(group: list[Series]) -> Series:
    """Return one series from a device's series in several files."""
    names, times, readings = zip(*group, strict=True)
    return Series(names[0], *map(np.concatenate, (times, readings))) if group[1:] else group[0]


def _matching(names: list[str], option: str) -> list[str]:
    """Return the devices that `only_devices` names, in the order in which they were read."""
    wanted, known = set[str](), set(names)
    for part in [option] if option in known else map(str.strip, option.split(",")):
        found = {part} & known or {n for n in names if fnmatchcase(n.lower(), part.lower())}
        if not found:
            raise BadInput(f"has no device {part!r}; give --only-devices some of: {listed(names)}")
        wanted |= found
    return [name for name in names if name in wanted]


def _device(one: Series) -> Device:
    valid = int(np.count_nonzero(~np.isnan(one.dbm)))
    # The median, several times faster than by `np.nanmedian`. Partitioning puts NaN last.
    parted = np.partition(one.dbm, valid // 2)
    median = (parted[: (valid + 1) // 2].max(initial=-np.inf) + parted[valid // 2]) / 2
    return Device(one.name, valid, len(one.dbm) - valid, float(median))


def _usable(
    series: list[Series], options: TraceOptions, notes: list[str]
) -> tuple[list[Device], list[Series]]:
    """Return the counts and the series of the devices that have readings over enough time."""
    devices, kept = [], []
    spans_s = [np.ptp(one.time_s) for one in series]
    least_s = 0 if options.only_devices else _LEAST_COVERAGE * np.median(spans_s)
    for one, span_s in zip(series, spans_s, strict=True):
        if span_s < least_s:
            notes.append(f"left out {one.name}, whose {len(one.dbm)} rows cover too short a time")
        elif (device := _device(one)).readings:
            devices.append(device)
            kept.append(one)
        else:
            notes.append(f"left out {one.name}, which has no valid reading")
    if sparse := [device.name for device in devices if device.missing > device.readings]:
        notes.append(f"{listed(sparse)} miss most readings; --only-devices can leave them out")
    if not kept:
        raise BadInput(
            "no reading lies between -200 and 0 dBm; give the right --signal-column, "
            "or --signal-unit if it is in mW or W, or a gain, a loss or an SNR"
        )
    if missing := sum(device.missing for device in devices):
        notes.append(f"{missing:,} readings are missing or impossible (empty, -200, or from 0 up)")
    return devices, kept


def _require_one_quantity(devices: list[Device], options: TraceOptions) -> None:
    """Refuse a long table in which other sensors, such as a gyroscope, would pass for devices."""
    odd = [device.name for device in devices if device.median_dbm > -10]
    others = [device.name for device in devices if device.median_dbm <= -10]
    if odd and others and not options.only_devices:
        raise BadInput(
            f"the values of {listed(odd)} are too high for received power, so the rows may be "
            f"records of several kinds; name the devices ({listed(others)}) with --only-devices"
        )


def _resampling_notes(
    devices: list[Device], series: list[Series], grid: Grid, options: TraceOptions
) -> Iterator[str]:
    if any(
        4 * np.count_nonzero(one.time_s[1:] == one.time_s[:-1]) > len(one.dbm) for one in series
    ):
        yield "a device often has several readings at one time; they are averaged"
    inferred = options.step_s is None and options.device_column is None
    if inferred and len(devices) == 1 and devices[0].readings > 1.8 * len(grid.steps):
        yield "averaged bursts of readings; if they are of several devices, give --device-column"
    if grid.aligned:
        yield "the devices do not overlap in time, so they are aligned at their starts"
    if grid.kept < 0.9:
        yield f"used only the time that all devices cover: {grid.kept:.0%} of the longest device's"
