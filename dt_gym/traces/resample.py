"""Puts the readings of all devices on one clock, with one row a time step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from ..model.validation import Floats, Ints
from ..threads import each, thread_count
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
    """Average in linear power over steps, through the time that all devices cover.

    The default step is the usual one of the slowest device. Unless the devices were `chosen`, a
    few of them may not cost most of the rows.
    """
    # The devices of a wide table share one clock.
    clocks = {id(s.time_s): s.time_s for s in series}
    starts = {key: clock.min() for key, clock in clocks.items()}
    ends = {key: clock.max() for key, clock in clocks.items()}
    aligned = max(starts.values()) > min(ends.values())
    origins = starts if aligned else dict.fromkeys(starts, max(starts.values()))
    threads = thread_count(None, len(series[0].time_s))
    usual = each(lambda clock: step_s or _usual_step(clock), clocks.values(), threads)
    if not chosen and len(clocks) > 1:
        covers = {key: (starts[key], ends[key], s) for key, s in zip(clocks, usual, strict=True)}
        _refuse_costly(series, np.array([covers[id(one.time_s)] for one in series]))
    step_s = max(usual) or 1.0
    span = min(ends[key] - origins[key] for key in clocks) / step_s
    if not span < 2**53:
        raise BadInput(f"the times span {span:.3g} steps; check them, or give a longer --step-s")
    last = int(span + 0.5)

    def binned(key: int) -> Ints:
        place: Floats = clocks[key] - origins[key]
        place /= step_s
        place += 0.5
        return np.floor(place, out=place).clip(-1, last + 1, out=place).astype(np.int64)

    bins = dict(zip(clocks, each(binned, clocks, threads), strict=True))
    steps = np.arange(last + 1) if last < 4 * max(map(len, bins.values())) else _busy(bins, last)
    if len(steps) * len(series) > MAX_CELLS:
        size = f"{len(steps):,} rows of {len(series):,} devices"
        raise BadInput(f"{size} are past the limit of 1 GB; give a longer --step-s")
    power_mw = np.empty((len(series), len(steps)))
    in_step = {key for key, own in bins.items() if np.array_equal(own, steps)}

    def fill(device: int) -> None:
        out, one = power_mw[device], series[device]
        if id(one.time_s) in in_step:
            np.exp(np.multiply(one.dbm, _DB_TO_NEPERS, out=out), out=out)
            return
        own = bins[id(one.time_s)]
        row: Ints = own if len(steps) == last + 1 else np.searchsorted(steps, own)
        valid = ~np.isnan(one.dbm) & (own >= 0) & (own <= last)
        row, linear = row[valid], np.exp(one.dbm[valid] * _DB_TO_NEPERS)
        with np.errstate(invalid="ignore"):
            out[:] = np.bincount(row, linear, len(out)) / np.bincount(row, minlength=len(out))

    each(fill, range(len(series)), threads)
    longest = max(ends[key] - starts[key] for key in clocks) / step_s
    return Grid(power_mw.T, steps, float(step_s), bool(aligned), (span + 1) / (longest + 1))


def _refuse_costly(series: Sequence[Series], covers: Floats) -> None:
    """Name the devices that cost most of the rows. `covers` has each one's start, end and step."""

    def rows(some: Floats) -> float:
        start, end, step_s = some.T
        shared_s = end.min() - start.max()
        return float((shared_s if shared_s >= 0 else np.min(end - start)) / (step_s.max() or 1) + 1)

    counts, with_all = np.array([len(one.dbm) for one in series]), rows(covers)
    # The usual device is the median one, or, if most only pass by, that of the median reading.
    for weights in (None, counts):
        middle = np.quantile(counts, 0.5, method="inverted_cdf", weights=weights)
        usual = int(np.argmax(counts == middle))
        beside = np.array([rows(covers[[usual, other]]) for other in range(len(series))])
        costly = beside < 0.75 * beside[usual]
        without, few = rows(covers[~costly]), 2 * costly.sum() < len(series)
        if without > 2 * with_all and (few or with_all < _FEWEST_ROWS <= without):
            names = np.array([one.name for one in series], object)
            raise BadInput(
                f"with {listed(names[costly].tolist())}, heard rarely or briefly, {with_all:.0f} "
                f"of {without:.0f} rows are left; give --only-devices '*' to keep all, or name the "
                f"others ({listed(names[~costly].tolist())}) with --only-devices"
            )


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
