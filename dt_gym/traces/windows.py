"""Cuts a trace into windows of consecutive rows; each window is the channel of one episode."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..console import note
from ..errors import BadInput
from ..model.fields import Floats, Ints
from ..model.instance import Instance
from ..model.sampler import Sampler, scenario_sampler
from ..model.settings import Settings
from .cache import load_trace as load_trace
from .formats import Source
from .options import TraceOptions
from .reader import Trace
from .resample import MAX_GAP_ROWS

TRAINING_SHARE = 0.7
HISTORY_ROWS = 100
"""A window's `mean_gain` is the mean of up to this many rows before it, in its own part."""
_BUILT_IN_CHANNEL = {"shadowing_db", "fading_correlation", "area_m"}


class NoWindow(BadInput):
    """A part of a trace is too short, or has too many gaps, for an episode."""


def training_rows(trace: Trace) -> int:
    """Return how many rows lie in the first `TRAINING_SHARE` of the time."""
    steps = trace.grid.steps
    return int(np.searchsorted(steps, round(TRAINING_SHARE * (steps[-1] + 1))))


class Windows:
    """The windows in one part of a trace. It is also a channel model, which draws one of them."""

    def __init__(self, trace: Trace, split: str, slots: int, tx_power_dbm: float) -> None:
        self.trace, self.split, self.slots = trace, split, slots
        border = training_rows(trace)
        part = {"train": slice(border), "test": slice(border, None), "all": slice(None)}[split]
        measured = trace.grid.power_mw[part] / 10 ** (tx_power_dbm / 10)
        if np.any(measured > 1):
            sent = f"the {tx_power_dbm:g} dBm sent"
            raise BadInput(f"{trace.path}: readings are stronger than {sent}; raise --tx-power-dbm")
        # Gaps are filled within the part, so that training and evaluation share no reading.
        self.gain: Floats = _fill_short_gaps(measured)
        means = pd.DataFrame(self.gain).rolling(HISTORY_ROWS, 1).mean()
        self._means = means.shift().to_numpy(copy=True)
        self._means[np.isnan(self._means).any(axis=1)] = np.nan
        gaps = np.concatenate([[0], np.isnan(self.gain).any(axis=1).cumsum()])
        self.starts: Ints = np.flatnonzero(gaps[slots:] == gaps[:-slots])

    def __call__(self, rng: np.random.Generator, settings: Settings) -> tuple[Floats, Floats]:
        """Return a random window."""
        return self.window(self.starts[int(rng.random() * len(self.starts))])

    def window(self, start: int) -> tuple[Floats, Floats]:
        """Return the gains from row `start` on, and their means over the rows before (or NaN)."""
        return self.gain[start : start + self.slots], self._means[start]

    def apart(self, count: int) -> tuple[list[int], int]:
        """Return the first rows of up to `count` evenly spaced windows that do not overlap.

        The second value is the number of windows that were skipped for their gaps.
        """
        tiles = np.arange(0, len(self.gain) - self.slots + 1, self.slots)
        whole = tiles[np.isin(tiles, self.starts)]
        skipped = len(tiles) - len(whole)
        if not len(whole):
            whole = self.starts[:1]
        picked = np.linspace(0, len(whole) - 1, min(count, len(whole))).round().astype(int)
        return whole[picked].tolist(), skipped

    def instance(self, sampler: Sampler, start: int) -> Instance:
        """Return the window at `start`, with the other random inputs drawn by `sampler`."""
        fixed = replace(sampler, channel=lambda rng, settings: self.window(start))
        return fixed.instances(1, "evaluation", start)[0]

    def require_any(self) -> None:
        """Raise an error if the part has no usable window."""
        if not len(self.starts):
            worst = self.trace.devices[int(np.isnan(self.gain).sum(axis=0).argmax())].name
            cause = f"only {len(self.gain)} rows"
            if len(self.gain) >= self.slots:
                cause = f"gaps of more than {MAX_GAP_ROWS} rows, most in {worst}"
            raise NoWindow(
                f"{self.trace.path}: no window of {self.slots} rows fits in the part "
                f"{self.split!r}, which has {cause}; "
                "use --split all, fewer slots, another --step-s or --only-devices"
            )


def _fill_short_gaps(gain: Floats) -> Floats:
    """Give a gap of up to `MAX_GAP_ROWS` the last reading, and leave a longer one empty."""
    known, row = ~np.isnan(gain), np.arange(len(gain))[:, None]
    last = np.maximum.accumulate(np.where(known, row, -1))
    following = np.minimum.accumulate(np.where(known, row, len(gain))[::-1])[::-1]
    short = (last >= 0) & (following - last - 1 <= MAX_GAP_ROWS)
    return np.ascontiguousarray(np.where(short, np.take_along_axis(gain, last, axis=0), np.nan))


def trace_sampler(
    path: Source, options: TraceOptions, scenario: str, changes: dict[str, Any]
) -> Sampler:
    """Return a sampler of windows, by default from the training part."""
    if changes.get("channel") is not None:
        raise BadInput("a trace replaces the channel model; give trace or channel, not both")
    trace = load_trace(path, options)
    count = len(trace.devices)
    if changes.get("devices", count) != count:
        raise BadInput(
            f"devices is {changes['devices']}, but {trace.path} has {count}; leave devices out, "
            "or choose some with --only-devices"
        )
    sampler = scenario_sampler(scenario, changes | {"devices": count})
    for name in _BUILT_IN_CHANNEL & changes.keys():
        note(f"{name} describes the built-in channel, and has no effect with a trace")
    settings, tx_power_dbm = sampler.settings, options.tx_power_dbm or 0.0
    windows = Windows(trace, options.split or "train", settings.slots, tx_power_dbm)
    if options.split is None and len(windows.gain) < settings.slots:
        note("the trace is too short to keep a part for evaluation, so all of it is used")
        windows = Windows(trace, "all", settings.slots, tx_power_dbm)
    windows.require_any()
    return replace(sampler, channel=windows)
