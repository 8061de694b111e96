"""Bringing devices to a common step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from ..model.validation import Floats, Ints
from .table import MAX_CELLS
from .threads import each

MAX_GAP_ROWS = 2
_BLOCK = 2**13
_DB_TO_NEPERS = np.log(10) / 10


class Series(NamedTuple):
    """One device's rows. `dbm` is NaN where a row has no valid reading."""

    name: str
    time_s: Floats
    dbm: Floats


class Grid(NamedTuple):
    """Received power as `[row, device]`, with NaN for gaps."""

    power_mw: Floats
    steps: Ints
    """Each row's time in steps. It jumps where a long silence was shortened."""
    step_s: float
    aligned: bool
    """Whether the devices had no time in common, and so were aligned at their starts."""
    kept: float
    """The share of the longest device's time that all devices cover."""


def resample(series: Sequence[Series], step_s: float | None) -> Grid:
    """Average in linear power over steps, through the time that all devices cover.

    The default step is the usual one of the slowest device.
    """
    # The devices of a wide table share one clock.
    clocks = {id(s.time_s): s.time_s for s in series}
    starts = {key: clock.min() for key, clock in clocks.items()}
    ends = {key: clock.max() for key, clock in clocks.items()}
    aligned = max(starts.values()) > min(ends.values())
    origins = starts if aligned else dict.fromkeys(starts, max(starts.values()))
    rows = len(series[0].time_s)
    step_s = step_s or max(each(_usual_step, list(clocks.values()), rows)) or 1.0
    span = min(ends[key] - origins[key] for key in clocks) / step_s
    if not span < 2**53:
        raise BadInput(f"the times span {span:.3g} steps; check them, or give a longer --step-s")
    last = int(span + 0.5)

    def binned(key: int) -> Ints:
        place: Floats = clocks[key] - origins[key]
        place /= step_s
        place += 0.5
        return np.floor(place, out=place).clip(-1, last + 1, out=place).astype(np.int64)

    bins = dict(zip(clocks, each(binned, list(clocks), rows), strict=True))
    steps = np.arange(last + 1) if last < 4 * max(map(len, bins.values())) else _busy(bins, last)
    if len(steps) * len(series) > MAX_CELLS:
        raise BadInput(
            f"{len(steps):,} rows of {len(series):,} devices are past the limit of 1 GB; "
            "give a longer --step-s"
        )
    power_mw = np.empty((len(series), len(steps)))
    in_step = {key for key, own in bins.items() if np.array_equal(own, steps)}

    def fill(device: int) -> None:
        out, one = power_mw[device], series[device]
        if id(one.time_s) in in_step:
            for at in range(0, len(out), _BLOCK):
                np.exp(one.dbm[at : at + _BLOCK] * _DB_TO_NEPERS, out=out[at : at + _BLOCK])
            return
        own = bins[id(one.time_s)]
        row: Ints = own if len(steps) == last + 1 else np.searchsorted(steps, own)
        valid = ~np.isnan(one.dbm) & (own >= 0) & (own <= last)
        row, linear = row[valid], np.exp(one.dbm[valid] * _DB_TO_NEPERS)
        with np.errstate(invalid="ignore"):
            out[:] = np.bincount(row, linear, len(out)) / np.bincount(row, minlength=len(out))

    each(fill, range(len(series)), rows)
    longest = max(ends[key] - starts[key] for key in clocks) / step_s
    return Grid(power_mw.T, steps, float(step_s), bool(aligned), (span + 1) / (longest + 1))


def _busy(bins: dict[int, Ints], last: int) -> Ints:
    """Return the steps with a reading, each followed by enough others to keep a gap too long."""
    busy = np.unique(np.concatenate(list(bins.values())))
    steps = np.unique(busy[:, None] + np.arange(MAX_GAP_ROWS + 2))
    return np.asarray(steps[(steps >= 0) & (steps <= last)])


def _usual_step(time_s: Floats) -> float:
    gaps = np.diff(time_s)
    if (gaps < 0).any():
        gaps = np.diff(np.sort(time_s))
    gaps = gaps[gaps > 0]
    if not len(gaps) or gaps.min() == gaps.max():
        return float(gaps.max(initial=0))
    usual = np.quantile(gaps, 0.5, method="lower")
    # Readings that come in bursts have their step between the bursts.
    if np.mean(between := gaps > 20 * usual) > 0.2:
        usual = np.quantile(gaps[between], 0.5, method="lower")
    # Rounded time stamps make the median a little off, which would add up over a long log.
    counts = np.round(gaps / usual)
    near = (counts >= 1) & (counts <= 3)
    return float(gaps[near].sum() / counts[near].sum())
