"""Reading a file or a folder of measurements."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import BadInput, about
from ..files import MAX_FILE_BYTES, PathLike
from ..model.validation import MAX_DEVICES, Floats
from .arrays import MAT_MARK, NPY_MARK, open_arrays
from .columns import Roles, find_roles
from .options import TraceOptions
from .resample import Grid, Series, resample
from .table import Table
from .text import open_text
from .times import is_text_time, to_seconds
from .values import to_dbm, to_devices

_NOT_DATA = re.compile(
    r"(read_?me|licen[cs]e|copying|notice|citation|changelog)(?![a-z]).*|(source|notes?)(\.txt)?"
    r"|\..*|~\$.*|thumbs\.db|desktop\.ini|.*\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|m|ipynb|bib)",
    re.I,
)

# An episode needs every device, so one that only passed by would leave no time to use.
_LEAST_COVERAGE = 0.1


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


def read_trace(path: PathLike, **options: Any) -> Trace:
    """Read a table, an array or a folder of them. `options` are the fields of `TraceOptions`."""
    path, chosen = Path(path), TraceOptions(**options)
    files = data_files(path)
    skipped = sorted(set(path.iterdir()) - set(files)) if path.is_dir() else []
    notes = [f"skipped {file.name}, which is not a file of measurements" for file in skipped]
    stems = [file.stem for file in files]
    parts, columns = defaultdict(list), []
    for file in files:
        table = _open(file, chosen)
        roles = find_roles(table, chosen, in_folder=len(files) > 1)
        name = file.stem if len(set(stems)) == len(stems) else file.name
        for series in _series(table, roles, chosen, name, len(files) > 1):
            parts[series.name].append(series)
        described = {
            "time": " + ".join(map(table.label, roles.time)) or None,
            "device": None if roles.device is None else table.label(roles.device),
            "signal": [table.label(column) for column in roles.signals],
        }
        columns += [described] * (described not in columns)
        notes += table.notes
    if len({layout["time"] is None for layout in columns}) > 1:
        raise BadInput(f"{path}: only some files have a time; give --time-column, or none for all")
    devices, kept = _count(path, [_joined(group) for group in parts.values()], notes)
    with about(path):
        grid = resample(kept, chosen.step_s)
    if grid.aligned:
        notes.append("the devices do not overlap in time, so they are aligned at their starts")
    if grid.kept < 0.9:
        notes.append(
            f"only the time that all devices cover is used: {grid.kept:.0%} of the longest"
        )
    return Trace(path, devices, grid, columns, list(dict.fromkeys(notes)))


def data_files(path: Path) -> list[Path]:
    """Return the files of a trace, refusing at once what is past the limits."""
    try:
        found = sorted(path.iterdir()) if path.is_dir() else []
        files = [f for f in found if f.is_file() and not _NOT_DATA.fullmatch(f.name)]
        files = files if path.is_dir() else [path]
        size = sum(file.stat().st_size for file in files)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not files:
        raise BadInput(f"{path}: holds no measurement files; give the folder that does")
    if size > MAX_FILE_BYTES:
        raise BadInput(f"{path}: {size:,} bytes is past the limit of 1 GB; use a shorter trace")
    _require_few_devices(path, len(files))
    return files


def _require_few_devices(path: Path, count: int) -> None:
    if count > MAX_DEVICES:
        raise BadInput(f"{path}: {count:,} devices is past the limit of {MAX_DEVICES:,}; use fewer")


def _open(path: Path, options: TraceOptions) -> Table:
    try:
        with path.open("rb") as file:
            mark = file.read(8)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read ({error.strerror}); check its rights") from None
    if mark.startswith((NPY_MARK, MAT_MARK)) or (path.suffix == ".mat" and b"\0" in mark):
        return open_arrays(path, not mark.startswith(NPY_MARK), options)
    return open_text(path, options)


def _series(
    table: Table, roles: Roles, options: TraceOptions, name: str, in_folder: bool
) -> list[Series]:
    _require_few_devices(table.path, len(roles.signals))
    if roles.device is not None and len(roles.signals) > 1:
        raise table.error("a table with a device column takes one --signal-column")
    dated = roles.time if roles.time and is_text_time(table, roles.time) else []
    text = dated if roles.device is None else [*dated, roles.device]
    frame = table.load([c for c in roles.signals + roles.time if c not in text], text)
    signals = [to_dbm(table, c, frame[c], options.signal_unit) for c in roles.signals]
    time_s: Any = np.arange(len(frame)) * (options.step_s or 1.0)
    if roles.time:
        time_s = to_seconds(table, roles.time, frame, options)
    else:
        table.notes.append(f"{table.path.name}: has no time column, so a row counts as a step")
    codes, names = np.zeros(len(frame), int), [name]
    if roles.device is not None:
        codes, names = to_devices(table, roles.device, frame[roles.device])
    if (lost := np.isnan(time_s) | (codes < 0)).any():
        if lost.all():
            raise table.error(
                "no row has a time and a device; check --time-column and --device-column"
            )
        where = f"{table.path.name}, first in {table.place(int(lost.argmax()))}"
        table.notes.append(f"left out {lost.sum():,} rows without a time or a device ({where})")
        time_s, codes, signals = time_s[~lost], codes[~lost], [dbm[~lost] for dbm in signals]
    if len(signals) > 1:
        labels = [f"{name}/" * in_folder + table.label(column) for column in roles.signals]
        if len(set(labels)) < len(labels):
            raise table.error("two signal columns have one name; rename one")
        return [Series(label, time_s, dbm) for label, dbm in zip(labels, signals, strict=True)]
    order = np.argsort(codes.astype(np.int16), kind="stable")
    groups = np.split(order, np.bincount(codes, minlength=len(names)).cumsum()[:-1])
    return [
        Series(own, time_s[rows] if roles.time else time_s[: len(rows)], signals[0][rows])
        for own, rows in zip(names, groups, strict=True)
        if len(rows)
    ]


def _joined(group: list[Series]) -> Series:
    if len(group) == 1:
        return group[0]
    names, times, readings = zip(*group, strict=True)
    return Series(names[0], np.concatenate(times), np.concatenate(readings))


def _median(dbm: Floats, valid: int) -> float:
    """Return the median of the readings. A sample brackets it, which spares sorting a long log."""
    sample = dbm[:: len(dbm) // 5000 + 1]
    low, high = np.quantile(np.append(sample[~np.isnan(sample)], 0), [0.47, 0.53])
    near, below = dbm[(dbm >= low) & (dbm <= high)], np.count_nonzero(dbm < low)
    middle = np.array([valid - 1, valid]) // 2 - below
    if middle[0] < 0 or middle[1] >= len(near):
        return float(np.nanmedian(dbm))
    return float(np.partition(near, middle)[middle].mean())


def _count(path: Path, series: list[Series], notes: list[str]) -> tuple[list[Device], list[Series]]:
    """Return the counts and the series of the devices that are of any use."""
    _require_few_devices(path, len(series))
    devices, kept = [], []
    spans = [np.ptp(one.time_s) for one in series]
    least = _LEAST_COVERAGE * np.median(spans)
    for one, span in zip(series, spans, strict=True):
        valid = int(np.count_nonzero(~np.isnan(one.dbm)))
        if span < least:
            notes.append(f"left out {one.name}, whose {len(one.dbm)} rows cover too short a time")
        elif valid:
            devices.append(Device(one.name, valid, len(one.dbm) - valid, _median(one.dbm, valid)))
            kept.append(one)
        else:
            notes.append(f"left out {one.name}, which has no valid reading")
    if not kept:
        raise BadInput(
            f"{path}: no reading lies between -200 and 0 dBm; give the right --signal-column, "
            "or --signal-unit if the power is in mW or W"
        )
    if missing := sum(device.missing for device in devices):
        notes.append(
            f"{missing:,} readings are missing or impossible (empty, -200, or 0 and above)"
        )
    return devices, kept
