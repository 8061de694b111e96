"""The arrays that the kernel works on: making them, filling them and reading them."""

import math
from typing import Any

import numpy as np

from ..errors import BadInput
from ..model.fields import Floats, Ints
from ..model.limits import Limits, efficient_snr
from ..model.sampler import Episodes
from .kernel.records import HISTORY, LANES, OUTCOME, TARGET, Batch, Records, Spans, record
from .kernel.registry import DEVICE_FIELDS, EPISODE_FIELDS
from .penalties import Penalties

_TABLES = ("gain", "arrival_bits", "loss_draws")
_CACHE_LINE = 64
_DOUBLE = np.dtype(np.float64)


class State:
    """The kernel's `Batch` for `size` episodes of `devices` devices."""

    def __init__(self, size: int, devices: int) -> None:
        self.devices, self.lanes = devices, LANES if size > 1 else 1
        groups, no_table = -(-size // self.lanes), np.zeros((size, 0, devices))
        self.batch = Batch(
            _aligned((groups,), record(EPISODE_FIELDS, self.lanes)),
            _aligned((groups, devices), record(DEVICE_FIELDS, self.lanes)),
            np.zeros((groups, devices, 0, self.lanes)),
            np.zeros((groups, 0), record(TARGET, self.lanes)),
            np.zeros(size, OUTCOME),
            np.zeros((0, len(HISTORY), devices)),
            *[no_table] * len(_TABLES),
        )
        self.batch.outcomes["ended"] = True
        self.mean_gain = self.mean_arrival_bits = np.zeros((size, devices))
        self._group, self._lane = np.divmod(np.arange(size), self.lanes)
        self._borrowed = True

    @property
    def batch(self) -> Batch:
        """The `arrays` by name."""
        return Batch(*self.arrays)

    @batch.setter
    def batch(self, batch: Batch) -> None:
        self.arrays, self.outcomes = tuple(batch), batch.outcomes
        self.outcome_bytes = batch.outcomes.view(np.uint8)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        # A copy's dtypes are new objects, which Numba would have to analyse in every call.
        batch = self.batch
        self.batch = batch._replace(
            episodes=batch.episodes.view(record(EPISODE_FIELDS, self.lanes)),
            devices=batch.devices.view(record(DEVICE_FIELDS, self.lanes)),
            targets=batch.targets.view(record(TARGET, self.lanes)),
            outcomes=batch.outcomes.view(OUTCOME),
        )

    def spans(self, rows: Ints) -> Spans:
        """Return ascending episode numbers as `Spans`: runs of consecutive lanes in a group."""
        first = np.flatnonzero((np.diff(rows, prepend=-2) != 1) | (rows % self.lanes == 0))
        group, lane = np.divmod(rows[first], self.lanes)
        end = lane + np.diff(first, append=len(rows))
        return np.column_stack([group, lane, end]).astype(np.uint64)

    def of_episodes(self, name: str) -> Floats:
        """Return a copy of a field as `[episode]`."""
        return np.asarray(self.batch.episodes[name][self._group, self._lane])

    def of_devices(self, name: str) -> Floats:
        """Return a copy of a field as `[episode, device]`."""
        return np.asarray(self.batch.devices[name][self._group, :, self._lane])

    def of_slots(self, name: str) -> Floats:
        """Return a copy of a field as `[episode, slot]`."""
        return np.asarray(self.batch.targets[name][self._group, :, self._lane])

    def set_of_episodes(self, name: str, values: Any) -> None:
        """Set a field from one value, or from `[episode]`."""
        self.batch.episodes[name][self._group, self._lane] = values

    def set_of_devices(self, name: str, values: Floats) -> None:
        """Set a field from `[episode, device]`."""
        self.batch.devices[name][self._group, :, self._lane] = values

    def set_deadlines(self, values: Floats) -> None:
        """Set the deadlines from `[episode, device, visit]`."""
        self.batch.deadlines[self._group, :, :, self._lane] = values

    def set_limits(
        self, rows: Ints | None, limits: Limits, penalties: Penalties, sampled: bool
    ) -> None:
        """Give all episodes, or some, new limits before they start."""
        own, batch = device_fields(limits), self.batch
        slots, visits = len(limits.accuracy), max(own["visits"].max(), 1)
        self.batch = batch = batch._replace(
            deadlines=_grown(
                batch.deadlines[:, :, :0] if rows is None else batch.deadlines, 2, visits, np.inf
            ),
            targets=_grown(batch.targets, 1, slots, 0),
            history=_grown(batch.history, 0, slots if self.lanes == 1 else 0, 0),
        )
        group, lane = (slice(None),) * 2 if rows is None else (self._group[rows], self._lane[rows])
        for name, value in (episode_fields(limits, penalties) | {"sampled": sampled}).items():
            batch.episodes[name][group, lane] = value
        for name, value in own.items():
            batch.devices[name].swapaxes(1, 2)[group, lane] = value
        for name, value in target_fields(limits).items():
            batch.targets[name].swapaxes(1, 2)[group, lane, :slots] = value

    def borrow_tables(self, episodes: Episodes) -> None:
        """Let the whole batch read these arrays, without a copy where the kernel can."""
        arrivals = episodes.arrival_bits
        self.arrays = (
            *self.arrays[:-3],
            np.ascontiguousarray(episodes.gain, _DOUBLE),
            np.ascontiguousarray(arrivals if arrivals.strides[0] else arrivals[:1], _DOUBLE),
            np.ascontiguousarray(episodes.loss_draws, _DOUBLE),
        )
        self.mean_gain = np.ascontiguousarray(episodes.mean_gain, _DOUBLE)
        self.mean_arrival_bits = np.ascontiguousarray(episodes.mean_arrival_bits, _DOUBLE)
        self._borrowed = True

    def copy_tables(self, rows: Ints, episodes: Episodes) -> None:
        """Replace the tables of some episodes, which may be longer or shorter than the others."""
        if self._borrowed:
            batch = self.batch
            self.batch = batch._replace(
                gain=batch.gain.copy(),
                arrival_bits=np.broadcast_to(batch.arrival_bits, batch.gain.shape).copy(),
                loss_draws=batch.loss_draws.copy(),
            )
            self.mean_gain = self.mean_gain.copy()
            self.mean_arrival_bits = self.mean_arrival_bits.copy()
            self._borrowed = False
        slots = max(episodes.gain.shape[1], self.batch.gain.shape[1])
        for name in _TABLES:
            own, given = getattr(self.batch, name), getattr(episodes, name)
            if own.size or given.size:
                own = _grown(own, 1, slots, 0)
                own[rows, : given.shape[1]] = given
                self.batch = self.batch._replace(**{name: own})
        self.mean_gain[rows] = episodes.mean_gain
        self.mean_arrival_bits[rows] = episodes.mean_arrival_bits

    def require_fit(self, count: int, episodes: Episodes, limits: Limits) -> None:
        """Refuse arrays of another shape, since the kernel checks no index."""
        table, row = (count, len(limits.accuracy), self.devices), (count, self.devices)
        if not (
            episodes.gain.shape == episodes.arrival_bits.shape == table
            and episodes.loss_draws.shape in (table, (count, 0, self.devices))
            and episodes.mean_gain.shape == episodes.mean_arrival_bits.shape == row
            and len(limits.energy_j) == self.devices
        ):
            raise BadInput(
                f"the episodes do not fit; give [episode, slot, device] of shape {table}"
            )


def episode_fields(limits: Limits, penalties: Penalties) -> dict[str, Any]:
    """Return the kernel's fields that are fixed for a whole episode."""
    names = ("blocks", "tau", "min_update", "slot_s", "bandwidth_hz", "noise_w", "waterfall")
    snr = efficient_snr(limits.waterfall)
    goodput = limits.bandwidth_hz * np.log2(1 + snr) * np.exp(-limits.waterfall / snr)
    return {
        **{name: getattr(limits, name) for name in names},
        **penalties.model_dump(exclude={"reward"}),
        "penalised": penalties.reward == "penalised",
        "slots": len(limits.accuracy),
        "alpha": limits.alpha,
        "per_noise": 1 / limits.noise_w,
        "efficient_snr": snr,
        "efficient_goodput": goodput,
    }


def device_fields(limits: Limits) -> dict[str, Any]:
    """Return the kernel's fields for each device's own limits."""
    return {
        "max_power_w": limits.max_power_w,
        "energy_j": limits.energy_j,
        "per_joule": 1 / limits.energy_j,
        "visits": limits.visits,
        "snr_decades": np.log10(limits.max_power_w / limits.noise_w),
    }


def target_fields(limits: Limits) -> dict[str, Any]:
    """Return the kernel's fields for what accuracy requires in each slot."""
    share = limits.required_share
    slots = np.arange(len(share))
    weight = share * (slots + 1)
    unbeaten = weight == np.maximum.accumulate(weight[::-1])[::-1]
    heaviest = np.minimum.accumulate(np.where(unbeaten, slots, len(share))[::-1])[::-1]
    return {
        "share": share,
        "peak_share": np.maximum.accumulate(share[::-1])[::-1],
        "heaviest_slot": heaviest,  # From this slot on, the first that asks for most bits.
        "heaviest_share": share[heaviest],
    }


def _aligned(shape: tuple[int, ...], kind: np.dtype[Any]) -> Records:
    """Return zeros that begin on a cache line, where vector instructions read them fastest."""
    size = math.prod(shape) * kind.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(kind).reshape(shape)


def _grown(array: Records, axis: int, length: int, fill: float) -> Records:
    """Return the array with an axis at least this long."""
    had = array.shape[axis]
    if had >= length:
        return array
    grown = _aligned((*array.shape[:axis], length, *array.shape[axis + 1 :]), array.dtype)
    if fill:
        grown[...] = fill
    if had:
        grown.swapaxes(0, axis)[:had] = array.swapaxes(0, axis)
    return grown
