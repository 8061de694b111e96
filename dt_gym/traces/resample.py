"""Puts the readings of all devices on one clock, with one row for each time step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from ..model.fields import Floats, Ints
from .table import MAX_CELLS, listed

MAX_GAP_ROWS = 2
_FEWEST_ROWS = 34
"""With fewer, the part for evaluation cannot hold one episode of the default length."""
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


def resample(series: Sequence[Series], step_s: float | None, chosen: bool = True) -> Grid:
    """Average in linear power over each step, through the time that all devices cover.

    The default step is the usual one of the slowest device. Unless the user has `chosen` the
    devices, it is an error if a few of them would cost most of the rows.
    """
    # The devices of a wide table share one array of times, which is worked through only once.
    clocks = {id(one.time_s): one.time_s for one in series}
    starts = {key: clock.min() for key, clock in clocks.items()}
    ends = {key: clock.max() for key, clock in clocks.items()}
    usual_s = {key: step_s or _usual_step(clock) for key, clock in clocks.items()}
    if not chosen and len(clocks) > 1:
        keys = [id(one.time_s) for one in series]
        _refuse_costly(series, np.array([(starts[key], ends[key], usual_s[key]) for key in keys]))
    aligned = max(starts.values()) > min(ends.values())
    origins = starts if aligned else dict.fromkeys(starts, max(starts.values()))
    step_s = max(usual_s.values()) or 1.0
    span = min(ends[key] - origins[key] for key in clocks) / step_s
    if not span < 2**53:
        raise BadInput(f"the times span {span:.3g} steps; check them, or give a longer --step-s")
    last = int(span + 0.5)
    # Each reading's step. Those outside the common time get -1 or last + 1.
    bins = {
        key: np.floor((clock - origins[key]) / step_s + 0.5).clip(-1, last + 1).astype(np.int64)
        for key, clock in clocks.items()
    }
    steps = np.arange(last + 1) if last < 4 * max(map(len, bins.values())) else _busy(bins, last)
    if len(steps) * len(series) > MAX_CELLS:
        size = f"{len(steps):,} rows of {len(series):,} devices"
        raise BadInput(f"{size} are past the limit of 1 GB; give a longer --step-s")
    power_mw = np.empty((len(series), len(steps)))
    for out, one in zip(power_mw, series, strict=True):
        if np.array_equal(bins[id(one.time_s)], steps):  # One reading in each step.
            np.exp(np.multiply(one.dbm, _DB_TO_NEPERS, out=out), out=out)
        else:
            out[:] = _averaged(np.exp(one.dbm * _DB_TO_NEPERS), bins[id(one.time_s)], steps)
    longest = max(ends[key] - starts[key] for key in clocks) / step_s
    return Grid(power_mw.T, steps, float(step_s), bool(aligned), (span + 1) / (longest + 1))


def _averaged(power_mw: Floats, bins: Ints, steps: Ints) -> Floats:
    """Return the mean of the readings in each of `steps`; `bins` has each reading's step."""
    valid = ~np.isnan(power_mw) & (bins >= 0) & (bins <= steps[-1])
    rows, count = bins[valid], len(steps)
    if count <= steps[-1]:
        rows = np.searchsorted(steps, rows)
    with np.errstate(invalid="ignore"):
        return np.bincount(rows, power_mw[valid], count) / np.bincount(rows, minlength=count)


def _refuse_costly(series: Sequence[Series], covers: Floats) -> None:
    """Refuse devices that cost most of the rows. `covers` has each one's start, end and step."""

    def rows(some: Floats) -> float:
        start, end, step_s = some.T
        shared_s = end.min() - start.max()
        return float((shared_s if shared_s >= 0 else np.min(end - start)) / (step_s.max() or 1) + 1)

    counts, with_all = np.array([len(one.dbm) for one in series]), rows(covers)
    # Compare each device with a typical one. First that is the median device. Then it is weighted
    # by readings, for a log in which most devices only pass by.
    for weights in (None, counts):
        middle = np.quantile(counts, 0.5, method="inverted_cdf", weights=weights)
        typical = int(np.argmax(counts == middle))
        beside = np.array([rows(covers[[typical, other]]) for other in range(len(series))])
        costly = beside < 0.75 * beside[typical]
        without, few = rows(covers[~costly]), 2 * costly.sum() < len(series)
        if without > 2 * with_all and (few or with_all < _FEWEST_ROWS <= without):
            names = np.array([one.name for one in series], object)
            raise BadInput(
                f"with {listed(names[costly].tolist())}, heard rarely or briefly, only "
                f"{with_all:.0f} of {without:.0f} rows are left; name the others "
                f"({listed(names[~costly].tolist())}) with --only-devices, or give "
                "--only-devices '*' to keep all and lose those rows"
            )


def _busy(bins: dict[int, Ints], last: int) -> Ints:
    """Return the steps of a sparse log: each with a reading, and a few after it.

    A long silence so takes only a few rows, which are still too many to be filled as a gap.
    """
    busy = np.unique(np.concatenate(list(bins.values())))
    steps = np.unique(busy[:, None] + np.arange(MAX_GAP_ROWS + 2))
    return np.asarray(steps[(steps >= 0) & (steps <= last)])


def _usual_step(time_s: Floats) -> float:
    """Return the usual time between a device's readings, or 0 if it has only one time."""
    gaps = np.diff(time_s)
    if (gaps < 0).any():
        gaps = np.diff(np.sort(time_s))
    gaps = gaps[gaps > 0]
    if not len(gaps) or gaps.min() == gaps.max():
        return float(gaps.max(initial=0))
    usual = np.quantile(gaps, 0.5, method="lower")
    # If the readings come in bursts, the step is the time between the bursts.
    if np.mean(between := gaps > 20 * usual) > 0.2:
        usual = np.quantile(gaps[between], 0.5, method="lower")
    # Rounded time stamps make the median a little off, which would add up over a long log.
    counts = np.round(gaps / usual)
    near = (counts >= 1) & (counts <= 3)
    return float(gaps[near].sum() / counts[near].sum())
