"""Finds the signal columns, first by their names and then by their content."""

import re
from collections.abc import Sequence

import numpy as np

from ..cells import COMPLEX
from ..column import LOWEST_CODE, Column
from ..options import TraceOptions
from ..table import Table, listed
from .column_names import (
    GEOMETRY,
    NEIGHBOUR,
    NOT_SIGNAL,
    SERVING,
    channel_term,
    device_rank,
    is_time,
    quantity,
)

_STATISTIC = {"min", "max", "mean", "avg", "median", "std", "stdev", "var", "raw", "filtered"}
_BESIDE_RSSI = re.compile(r"(channel|signal) rssi|rssi (standard deviation|offset)|rssi[cs]")
_PART = re.compile(r"(?<![a-z])(?:(real|re)|imaginary|imag|im)(?![a-z])", re.I)
# For each unit, the range of a signal's median. It decides where a name does not.
_LEVELS = {
    **dict.fromkeys(("mw", "w"), (0, 1e-2)),
    **dict.fromkeys(("gain", "amplitude"), (0, 0.999)),
    "loss": (20, 250),
    "snr": (-30, 100),
    "snr-linear": (0, np.inf),
}


def find_signals(free: Sequence[Column], options: TraceOptions) -> list[Column]:
    """Return the candidates for the signal: received power, else gains or losses, else an SNR."""
    named: dict[str, list[Column]] = {}
    allowed = [c for c in free if not c.is_dated]
    for column in allowed:
        named.setdefault(quantity(column), []).append(column)
    if options.signal_unit and (asked := named.get(options.signal_unit.split("-")[0])):
        return asked
    rssi_or_rsrp = _rssi(named.get("rsrp", []), named.get("rssi", []))
    if any(options.signal_unit in ("mw", "w") or c.level < 1e-2 for c in rssi_or_rsrp):
        return rssi_or_rsrp
    own = [c for c in allowed if quantity(c) in ("", "power") and not NEIGHBOUR.search(c.words)]
    own = [c for c in own if not NOT_SIGNAL.search(c.words)]
    likely = [c for c in own if _is_likely(c, options.signal_unit or c.unit)]
    power = [c for c in own if quantity(c) and c.unit != COMPLEX and (c.level < 0 or c in likely)]
    either = {*power, *likely}
    received = [c for c in own if c in either]
    if set(power) & set(likely):
        # Where the RSSI is empty or in per cent, only a column named as a power may replace it.
        return power if rssi_or_rsrp else received
    channel = [c for c in allowed if c.unit == COMPLEX]
    for kind in ("gain", "loss"):
        if any(_is_likely(c, kind) or c.level <= -20 for c in named.get(kind, [])):
            channel += [c for c in named[kind] if c.unit != COMPLEX]
    snr = [c for c in named.get("snr", []) if c.is_numeric]
    if snr and not channel and options.noise_dbm is not None:
        return snr
    if rssi_or_rsrp and not channel:
        return rssi_or_rsrp
    if channel or snr:
        doubtful = [c for c in likely if c.unit != COMPLEX and not GEOMETRY.fullmatch(c.words)]
        return channel + doubtful or snr
    if not received and options.noise_dbm is not None:
        return [c for c in own if _is_likely(c, "snr")]
    return received


def _rssi(rsrp: list[Column], rssi: list[Column]) -> list[Column]:
    """Return the columns with these names, without those of other cells or of side values."""
    found = rsrp + rssi
    found = [c for c in found if not NEIGHBOUR.search(c.words)] or found
    serving = [c for c in found if SERVING.search(c.words) and c.level < 0]
    if serving:
        # Whatever the other cells are called, they are not devices.
        found = serving if serving[0] in rsrp else [c for c in found if c in rsrp + serving]
    # A gateway's own reading wins over one that a device reports in its payload.
    found = [c for c in found if c.of_gateway] or found
    if any(c.keys[-1] == "rssi" and c.is_numeric for c in found):
        found = [c for c in found if not _BESIDE_RSSI.fullmatch(c.keys[-1])]
    return found


def _is_likely(column: Column, unit: str) -> bool:
    """Return whether the numbers are of the size that a signal has in this unit."""
    if unit not in _LEVELS:
        return column.level <= -20
    if is_time(column) or device_rank(column) is not None or _counts_rows(column):
        return False
    low, high = _LEVELS[unit]
    return low < column.level <= high


def _counts_rows(column: Column) -> bool:
    """Return whether it rises evenly from near zero, as a counter does and a channel does not."""
    values = column.sample_numbers[column.sample_numbers != 0]  # Zeros may stand for no reading.
    steps = np.diff(values)
    if len(set(values)) <= 5 or 10 * np.sum(steps < 0) >= np.count_nonzero(steps):
        return False
    return bool(0 < 4 * values.min() < values.max() < 3 * np.median(values))


def no_signal(table: Table) -> Exception:
    """Return the error for a table in which nothing looks like a signal."""
    return table.error(
        f"none of {listed(table.columns)} looks like received power in dBm; name it with "
        "--signal-column, and say what it is with --signal-unit (such as W, gain, loss or snr); "
        "an RSSI needs its minus sign"
    )


def _holds_only_a_code(column: Column) -> bool:
    """Return whether every row has the same code for no reading, such as 100 or -1."""
    return (column.level >= LOWEST_CODE or column.level == -1) and not column.varies


def prefer_rsrp(found: list[Column], one_only: bool) -> list[Column]:
    """Drop the RSSI beside an RSRP, unless they name different devices or the RSRP is empty."""
    rsrp = [c for c in found if quantity(c) == "rsrp"]
    owners = [_owner(c) for c in found]
    of_one_device = one_only or "" in owners or len(set(owners)) < len(owners)
    if not rsrp or rsrp == found or not of_one_device:
        return found
    is_empty = all(np.isnan(c.level) or _holds_only_a_code(c) for c in rsrp)
    return found[len(rsrp) :] if is_empty else rsrp


def _owner(column: Column) -> str:
    """Return the part of an RSSI's or RSRP's name that says whose it is."""
    return re.sub(r"rsrp|rssi|dbm?|\W", "", column.words)


def settle(table: Table, found: list[Column], free: list[Column], one_only: bool) -> list[Column]:
    """Return the signal columns among those `found`, or raise an error if that is in doubt.

    `free` are the columns without a role. With `one_only`, the table may have only one signal.
    """
    with_rssi = [_owner(c) for c in found if quantity(c) == "rssi"]
    found = prefer_rsrp(found, one_only)
    if any(c.level <= -20 for c in found):
        found = [c for c in found if not _holds_only_a_code(c)]
    # A column with one value throughout is no rival. Without a name it must be a known code, as
    # other constants suggest that a row is one record with many fields.
    free = [c for c in free if c.varies or not (c.name or _holds_only_a_code(c))]
    rivals, doubt = [], False
    if len(found) > 1:
        kinds = {COMPLEX if c.unit == COMPLEX else quantity(c) for c in found}
        mixed = len(kinds) > 1 and bool(kinds & {COMPLEX, "gain", "loss"})
        mixed |= len(set(map(channel_term, found)) - {""}) > 1
        if one_only or mixed or any(_STATISTIC & set(c.words.split()) for c in found):
            raise table.ambiguous("signal", found)
        if kinds <= {"", "power"}:
            rivals = [c for c in free if not NOT_SIGNAL.search(c.words) and -20 < c.level < -5]
        # A phone gives an RSSI for its own cell only, and an RSRP for the neighbours too.
        doubt = kinds == {"rsrp"} and len(with_rssi) == 1 and with_rssi[0] in map(_owner, found)
    # Columns without a name, of one array, or numbered alike are taken together or not at all.
    stems = {_stem(c) for c in found}
    alike = [c for c in free if _stem(c) in stems and (c.is_text or not np.isnan(c.level))]
    rivals += [c for c in alike if c.name and c.level * found[0].level > 0 and not _counts_rows(c)]
    if not one_only and (doubt or rivals or (alike and found[1:])):
        more = " (name several, joined by commas, only if each is a device of its own)"
        raise table.ambiguous("signal", list(dict.fromkeys(found + rivals)), more)
    chosen = set(found)
    return [column for column in table.columns if column in chosen]


def _stem(column: Column) -> str:
    return re.sub(r"\d+", "0", column.name)


def join_parts(columns: Sequence[Column]) -> dict[Column, tuple[Column, Column]]:
    """Return a complex column for each pair such as `h_re` and `h_im`, with its two parts."""
    parts: dict[str, dict[bool, Column]] = {}
    for column in columns:
        if (match := _PART.search(column.name)) and column.is_numeric:
            parts.setdefault(_PART.sub("", column.name), {})[bool(match[1])] = column
    joined = {}
    for pair in parts.values():
        if len(pair) == 2 and len(pair[True].cells) == len(pair[False].cells):
            real, imaginary = pair[True], pair[False]
            name = f"{real.name} + {imaginary.name}"
            cells = real.parsed.values.astype(complex)
            cells.imag = imaginary.parsed.values
            joined[Column(name, cells, label=name)] = real, imaginary
    return joined
