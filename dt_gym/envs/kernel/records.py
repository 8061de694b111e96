"""The state of a batch of episodes.

Episodes are held in groups of `LANES`, and an episode's place in its group is its *lane*. Every
field of a record is a short array with a value for each lane, so `device.gain[e]` is one device's
gain in the episode of lane `e`. A single environment has one group of one lane.

An innermost loop `for e in group.lanes` compiles to vector instructions, provided that it calls
only `formula`s and that its conditions only pick between values. Counts and flags are floats too,
because a loop over fields of one width vectorises best.

Episodes share nothing: each has its own limits and is in its own slot.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from ...model.fields import Floats
from ...numba_private import with_pointers
from .jit import formula, inlined

LANES = 32

Record = Any
Records = NDArray[Any]
Observation = NDArray[np.float32]
Spans = NDArray[np.uint64]
"""Rows of (group, first lane, end lane): the episodes that a call works on. They are unsigned,
so that Numba need not test each index for being negative."""

EPISODE = (
    # The limits, and the weights in the reward.
    *("slots", "blocks", "tau", "min_update", "slot_s", "bandwidth_hz", "noise_w", "waterfall"),
    *("penalty_flat", "penalty_energy", "penalty_accuracy", "penalty_regularity"),
    "penalised",  # Whether the reward includes the cost.
    "alpha",
    "per_noise",  # 1 / noise_w. Every `per_` field is a reciprocal, as multiplying is faster.
    "efficient_snr",  # The SNR that delivers most bits per joule.
    "efficient_goodput",  # The bits a second that arrive at that SNR.
    "sampled",  # Whether transmissions arrive whole or not at all.
    # The present.
    "slot",
    "unknown_means",  # How many devices have a mean that was not known beforehand.
    "share",  # Of all bits so far, the share that must have been delivered after this slot.
    "peak_share",  # The highest such share from this slot on.
    *("generated_bits", "backlog_bits", "mean_arrival_bits"),  # Sums over the devices.
    # What the latest slot cost, and what it broke.
    *("delay_s", "energy_j", "overspent", "missing_visits", "overdrawn"),
    *("delivered_share", "accuracy"),
    # Choosing devices: how many more to take, and how many are taken.
    *("wanted", "taken"),
    # Regularity: the visits due within a horizon, and those of them that cannot wait.
    *("visits_due", "visits_now"),
    # The search for an airtime that all devices share.
    *("needed_bits", "common_s", "stretching"),
    "short_bits",  # The bits that are still missing at the airtime `common_s`.
    "slope",  # The bits that one more second would deliver at that airtime.
    "steepest",  # The highest such slope at any longer airtime.
    "kink_s",  # The next airtime at which the slope changes.
    "short",  # Whether no airtime delivers enough.
    # The scales of the observation.
    *("mean_snr", "per_bit", "per_window", "time_left_s"),
)

DEVICE = (
    # The limits.
    *("max_power_w", "energy_j", "per_joule", "visits"),
    "snr_decades",  # log10(P/σ²)
    # The present.
    *("gain", "arrival_bits", "generated_bits", "backlog_bits", "spent_j"),
    *("mean_gain", "mean_arrival_bits"),  # As known beforehand, or else of the slots so far.
    *("knows_gain", "knows_arrivals", "gain_decades", "mean_gain_decades"),
    # The latest transmission.
    *("scheduled", "power_w", "bits", "rate", "chance", "airtime_s", "arrived"),
    "delivered_bits",
    "visited",  # Whether it counts for regularity.
    # Choosing devices.
    "priority",
    "key",  # What `choose_best` ranks by; −∞ if the device is not to be chosen.
    "chosen",
    "forced",  # Whether it was chosen because regularity needs it now.
    # The shield.
    "longest_s",  # The longest airtime that is safe and of use.
    "can_update",  # Whether its energy and the slot allow the bits that `min_update` asks for.
    "update_s",  # The airtime that such an update takes.
    "reserve_j",  # The energy that is kept for later updates.
)

TARGET = ("share", "peak_share", "heaviest_slot", "heaviest_share", "accuracy")
"""What accuracy requires in one slot, and what was reached."""

HISTORY = ("scheduled", "power_w", "bits", "delivered_bits", "visited")

AMOUNTS = (
    "delay_s",
    "accuracy",
    "energy_j",
    "cost",
    "cost_energy",
    "cost_accuracy",
    "cost_regularity",
)

OUTCOME = np.dtype(
    [(name, np.float64) for name in ("reward", *AMOUNTS, "total_delay_s")]
    + [("broken", np.int64), ("ended", np.bool_)],
    align=True,
)
"""One episode's latest step, as Python reads it."""

# The bits of `broken`, in the order of the checker's names.
COUPLING, BLOCKS, POWER, SLOT, BACKLOG, ENERGY, ACCURACY, REGULARITY = (1 << i for i in range(8))


@cache  # Numba recognises a dtype that it has seen a microsecond sooner than an equal copy.
def record(names: tuple[str, ...], width: int) -> np.dtype[Any]:
    """Return the type of a record that has these fields for each episode of a group."""
    # With an even number of fields, one field of many records would crowd into few cache sets.
    padded = names if len(names) % 2 else (*names, "padding")
    return np.dtype([(name, np.float64, (width,)) for name in padded], align=True)


def block(features: tuple[str, ...]) -> np.dtype[Any]:
    """Return the type of one device's part of an observation."""
    return np.dtype([(name, np.float32) for name in features], align=True)


class Batch(NamedTuple):
    """Everything that the kernel reads and writes, except actions and observations."""

    episodes: Records
    """`[group]` of `EPISODE`."""
    devices: Records
    """`[group, device]` of `DEVICE`."""
    deadlines: Floats
    """`[group, device, visit, lane]`: the last slot for each visit owed, earliest first, or ∞."""
    targets: Records
    """`[group, slot]` of `TARGET`."""
    outcomes: Records
    """`[episode]` of `OUTCOME`."""
    history: Floats
    """`[slot, HISTORY, device]`. It is empty unless the batch has one episode."""
    gain: Floats
    """`[episode, slot, device]`, as are the next two. Only `reveal` and `transmit` read them."""
    arrival_bits: Floats
    """Its first axis has length 1 if all episodes have the same arrivals."""
    loss_draws: Floats


Arrays = tuple[Any, ...]
"""A `Batch` as a plain tuple, which is two microseconds faster to pass to Numba."""


class Group(NamedTuple):
    """The episodes that a stage works on. It holds nothing of later slots."""

    episodes: Record
    devices: Records
    deadlines: Floats
    lanes: Any
    """The lanes to loop over."""
    number: Any
    """The index of the group in the batch."""
    row: Any
    """Lane `e` is episode `row + e` of the batch."""


def _lanes(episodes: Record, first: Any, end: Any) -> Any:
    return range(first, end)


@overload(_lanes, jit_options={"forceinline": True}, strict=False)
def _compiled_lanes(episodes: Any, first: Any, end: Any) -> Any:
    # With one lane the loops over lanes vanish, which halves a single environment's time.
    single = episodes.fields["slot"].type.shape == (1,)
    return (lambda episodes, first, end: (np.uint64(0),)) if single else _lanes


@inlined
def group_at(batch: Batch, span: Spans) -> Group:
    """Return the episodes of one span."""
    g = span[0]
    episodes = with_pointers(batch.episodes)[g]
    devices, lanes = with_pointers(batch.devices)[g], _lanes(episodes, span[1], span[2])
    return Group(episodes, devices, batch.deadlines[g], lanes, g, g * np.uint64(LANES))


@inlined
def one_episode(group: Group, e: Any) -> Group:
    """Return a group of only the episode in lane `e`, for work that few episodes need."""
    lanes = _lanes(group.episodes, e, e + np.uint64(1))
    return Group(group.episodes, group.devices, group.deadlines, lanes, group.number, group.row)


@formula
def count_above_zero(field: Floats, group: Group) -> int:
    """Return in how many episodes a field is above 0."""
    count = 0
    for e in group.lanes:
        count += field[e] > 0
    return count


@formula
def anywhere(field: Floats, group: Group) -> bool:
    """Return whether a field is above 0 in any episode, to skip work that none needs."""
    return count_above_zero(field, group) > 0
