"""Reading measurements: a file, a folder or an archive, or a frame or an array."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import BadInput, about
from ..model.validation import Floats
from ..threads import each, thread_count
from .columns.roles import Roles, find_roles
from .columns.signal_values import CHANNEL_UNITS, SNR_UNITS, to_dbm, unit_of
from .columns.time_values import to_seconds
from .formats import Source, open_source
from .formats.unpacking import require_few_devices
from .options import TraceOptions
from .resample import Grid, Series, resample
from .series import to_series
from .table import listed

# An episode needs every device, so one that only passed by would leave no time to use.
_LEAST_COVERAGE = 0.1
Names = str | int | Sequence[str | int]


class Device(NamedTuple):
    """What was read for one device, before resampling."""

    name: str
    readings: int
    missing: int
    median_dbm: float


@dataclass(frozen=True)
class Trace:
    """Measurements on a common step, and how they were understood."""

    path: Path
    devices: list[Device]
    grid: Grid
    columns: list[dict[str, Any]]
    """The time, device and signal columns, once for each layout among the files."""
    notes: list[str]
    unused: dict[str, str] = field(default_factory=dict)
    """Each column, array or sheet that was not used, and why."""
    is_channel: bool = False
    """Whether the file holds gains or losses, which are given as received from 0 dBm."""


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

    `TraceOptions` explains each option. What is None is found from the content.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    chosen, notes = TraceOptions(**given), list[str]()
    path, tables = open_source(path, chosen, notes)
    several = len(tables) > 1
    found = _alike([find_roles(table, chosen, several) for table in tables.values()], chosen)
    parts, columns, unused, units = defaultdict(list), [], dict[str, str](), set[str]()
    for name, roles in zip(tables, found, strict=True):
        signals = _signals(roles, chosen, units)
        for series in to_series(roles, signals, chosen, name, f"{name}/" * several):
            parts[series.name].append(series)
        if roles.describe() not in columns:
            columns.append(roles.describe())
        unused = roles.unused() | unused
        notes += roles.table.notes
    if len({layout["time"] is None for layout in columns}) > 1:
        raise BadInput(f"{path}: only some files have a time; give --time-column, or none for all")
    is_channel = _is_channel(path, units, chosen)
    with about(path):
        names = _matching(list(parts), chosen.only_devices or "*")
    devices, kept = _count(path, [_joined(parts[name]) for name in names], chosen, notes)
    with about(path):
        grid = resample(kept, chosen.step_s, chosen=bool(chosen.only_devices))
    unasked = chosen.step_s is None and chosen.device_column is None
    if unasked and len(devices) == 1 and devices[0].readings > 1.8 * len(grid.steps):
        notes.append("averaged bursts of readings; if of several devices, give --device-column")
    if grid.aligned:
        notes.append("the devices do not overlap in time, so they are aligned at their starts")
    if grid.kept < 0.9:
        notes.append(f"used only the time that all devices cover: {grid.kept:.0%} of the longest")
    return Trace(path, devices, grid, columns, list(dict.fromkeys(notes)), unused, is_channel)


def _alike(found: list[Roles], options: TraceOptions) -> list[Roles]:
    """Use the columns of some files in the others too, where they happen to hold one value."""
    devices = {roles.device[0].name for roles in found if roles.device} - {""}
    times = {roles.time[0].name for roles in found if len(roles.time) == 1} - {""}
    for roles in found:
        others = [column for column in roles.others if column.name in devices | times]
        roles.device = roles.device or [c for c in others if c.name in devices][:1]
        if not roles.time and (time := [c for c in others if c.name in times][:1]):
            roles.time, roles.time_s = time, to_seconds(roles.table, time, options)
    return found


def _signals(roles: Roles, options: TraceOptions, units: set[str]) -> list[Floats]:
    """Return the signals in dBm, and add their units to `units`."""
    table = roles.table
    require_few_devices(table.path, len(roles.signals))
    own = [unit_of(table, column, options) for column in roles.signals]
    if options.noise_dbm is not None and not SNR_UNITS.keys() & own:
        raise table.error(
            f"the signal, {listed(roles.signals)}, is no SNR; leave out --noise-dbm, or name an "
            "SNR with --signal-column"
        )
    for unit in dict.fromkeys(own):
        if unit in CHANNEL_UNITS:
            table.notes.append(f"read the signal as {CHANNEL_UNITS[unit]}")
        elif unit in SNR_UNITS and options.noise_dbm is not None:
            noise = f"{options.noise_dbm:g} dBm of noise and interference"
            table.notes.append(f"read the signal as {SNR_UNITS[unit]} over {noise}")
    units.update(own)
    pairs = zip(roles.signals, own, strict=True)
    return [to_dbm(table, column, unit, options.noise_dbm) for column, unit in pairs]


def _is_channel(path: Path, units: set[str], options: TraceOptions) -> bool:
    if not units & CHANNEL_UNITS.keys():
        return False
    if units - CHANNEL_UNITS.keys():
        raise BadInput(f"{path}: mixes gains with received power; choose with --signal-column")
    if options.tx_power_dbm:
        raise BadInput(f"{path}: holds gains or losses, not powers; leave out --tx-power-dbm")
    return True


def _joined(group: list[Series]) -> Series:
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
    valid = len(one.dbm) - int(np.count_nonzero(np.isnan(one.dbm)))
    # NaN goes last. This is several times faster than `np.nanmedian`.
    parted = np.partition(one.dbm, valid // 2)
    median = (parted[: (valid + 1) // 2].max(initial=-np.inf) + parted[valid // 2]) / 2
    return Device(one.name, valid, len(one.dbm) - valid, float(median))


def _count(
    path: Path, series: list[Series], options: TraceOptions, notes: list[str]
) -> tuple[list[Device], list[Series]]:
    """Return the counts and the series of the devices that are of any use."""
    require_few_devices(path, len(series))
    devices, kept = [], []
    clocks = {id(one.time_s): one.time_s for one in series}
    lengths = {key: np.ptp(clock) for key, clock in clocks.items()}
    spans = [lengths[id(one.time_s)] for one in series]
    least = 0 if options.only_devices else _LEAST_COVERAGE * np.median(spans)
    counted = each(_device, series, thread_count(None, len(series[0].dbm)))
    for one, device, span in zip(series, counted, spans, strict=True):
        if span < least:
            notes.append(f"left out {one.name}, whose {len(one.dbm)} rows cover too short a time")
        elif device.readings:
            devices.append(device)
            kept.append(one)
        else:
            notes.append(f"left out {one.name}, which has no valid reading")
    if sparse := [device.name for device in devices if device.missing > device.readings]:
        notes.append(f"{listed(sparse)} miss most readings; --only-devices can leave them out")
    if not kept:
        raise BadInput(
            f"{path}: no reading lies between -200 and 0 dBm; give the right --signal-column, "
            "or --signal-unit if it is in mW or W, or a gain, a loss or an SNR"
        )
    if missing := sum(device.missing for device in devices):
        notes.append(f"{missing:,} readings are missing or impossible (empty, -200, or from 0 up)")
    return devices, kept
