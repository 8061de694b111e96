"""What `mpc` risks by putting off an update, which a forecast of one gain cannot show."""

import numpy as np

from dt_gym.model.instance import Instance
from dt_gym.model.slot import Slot
from dt_gym.model.validation import Floats, Ints
from dt_gym.optimum.updates import update_airtime_s, visit_cost_s

_SLOTS_AHEAD = 12
# Rayleigh fades in classes that grow finer towards the deep ones, which cost the most.
_EDGES = np.append(0, np.geomspace(1e-4, 1, 40))
_FADES = -np.log1p(-(_EDGES[1:] + _EDGES[:-1]) / 2)[:, None]


def waiting_cost_s(slot: Slot, slot_delay_s: float) -> Floats:
    """Return the delay that each device's update saves in expectation if it is made now.

    That is optimal stopping over independent Rayleigh fades: a later update stretches its slot, and
    one that is impossible at its deadline costs the whole episode.
    """
    left, window = slot.slots - slot.index, slot.tau + 1
    limits = slot.limits(accuracy=0, energy_j=slot.energy_left_j.clip(1e-30))
    fades = Instance(**limits, gain=np.minimum(_FADES * slot.mean_gain, 1))
    bits = slot.min_update * slot.mean_arrival_bits
    airtime_s = update_airtime_s(fades, bits, visits=slot.visits * (left // window))
    cost_s = visit_cost_s(airtime_s, np.full(len(_FADES), slot_delay_s))
    cost_s = np.minimum(cost_s, slot_delay_s * slot.slots)
    devices = np.arange(slot.devices)
    gap = np.clip(window // np.maximum(slot.visits, 1), 1, _SLOTS_AHEAD)
    # `ahead_s[spare, device]`: the cost from a slot on, if the deadline is `spare` slots later.
    ahead_s = np.zeros((_SLOTS_AHEAD, slot.devices))
    for _ in range(min(left - 1, _SLOTS_AHEAD)):
        update_s = cost_s + ahead_s[gap - 1, devices]
        wait_s = np.vstack([np.full(slot.devices, np.inf), ahead_s[:-1]])
        ahead_s = np.diff(_EDGES) @ np.minimum(update_s, wait_s[:, None])
    waited, updated = (_spare(slot, now).clip(0, _SLOTS_AHEAD - 1) for now in (False, True))
    saved_s = ahead_s[waited, devices] - ahead_s[updated, devices]
    return np.asarray(saved_s * (slot.visits > 0))


def _spare(slot: Slot, now: bool) -> Ints:
    """Return how many slots after the next a device's deadline is, with or without a visit now."""
    # Visits before the episode stand for the windows that regularity does not check.
    before = np.ones((max(slot.visits.max(), 1), slot.devices), bool)
    latest_first = np.vstack([before, slot.counted, np.full(slot.devices, now)])[::-1]
    return np.asarray(slot.tau - (latest_first.cumsum(axis=0) >= slot.visits).argmax(axis=0))
