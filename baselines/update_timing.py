"""Tells `mpc` and `convex_mpc` whether to make an update now or to wait for a better channel.

Their forecast has one fixed gain for later slots, and so cannot show the risk of waiting. Here each
device solves an optimal-stopping problem over independent Rayleigh fades. Its state is its deadline
and its energy. An update costs the time by which it makes its slot longer, and one that is
impossible at its deadline costs the whole episode.
"""

from typing import NamedTuple

import numpy as np

from dt_gym.model.fields import Floats
from dt_gym.model.instance import Instance
from dt_gym.model.slot import Slot
from dt_gym.optimum.curves import usable_power_w
from dt_gym.optimum.updates import STRETCH

from .regularity import slots_to_spare

_SLOTS_AHEAD = 12
_RESERVE_RISK = 0.1
"""The expected delay, in slots, that a device accepts in order to spend energy now."""
_POWERS = np.array([1, 0.6, 0.3, 0.1, 0.02])[:, None, None]
_ENERGIES = np.linspace(0, 1, 17)
# Fades are put in bins by probability. The bins are finest for deep fades, which cost the most.
_EDGES = np.concatenate([[0], np.geomspace(1e-4, 0.2, 18), np.linspace(0.3, 1, 8)])
_FADES = -np.log1p(-(_EDGES[1:] + _EDGES[:-1]) / 2)[:, None]


class UpdateValues(NamedTuple):
    """For each device, what an update in this slot would take and what it would save."""

    airtime_s: Floats
    saved_s: Floats
    """The expected delay that later slots are spared."""
    spendable_j: Floats
    """The energy that later updates can do without."""


def value_updates(slot: Slot, slot_delay_s: float) -> UpdateValues:
    """Return what updates would take and save now, if slots are `slot_delay_s` long."""
    later, devices = slot.slots - slot.index - 1, np.arange(slot.devices)
    horizon, spares = min(later, _SLOTS_AHEAD), min(slot.tau + 1, _SLOTS_AHEAD)
    budget_j = np.maximum(slot.energy_left_j * (horizon + 1) / (later + 1), 1e-30)
    lost_s = max(slot_delay_s, 1e-3 * slot.slot_s) * slot.slots

    def options(gain: Floats, bits: Floats) -> tuple[Floats, Floats, Floats]:
        """Return an update's airtime, cost and share of the budget, as `[power, fade, device]`."""
        power_w = _POWERS * usable_power_w(slot)
        goodput = Instance(**slot.limits(accuracy=0), gain=gain.clip(0, 1)).goodput(power_w)
        airtime_s = bits / np.maximum(goodput, 1e-100)
        cost_s = STRETCH * np.maximum(airtime_s - slot_delay_s, 0)
        return (
            airtime_s,
            np.where(airtime_s > slot.slot_s, np.inf, cost_s),
            airtime_s * power_w / budget_j,
        )

    def at(ahead_s: Floats, energy: Floats) -> Floats:
        """Interpolate `ahead_s[energy, device]`; a negative energy has an infinite cost."""
        place = energy.clip(0, 1 - 1e-9) * (len(_ENERGIES) - 1)
        below = place.astype(int)
        low, high = ahead_s[below, devices], ahead_s[below + 1, devices]
        return np.where(energy < 0, np.inf, low + (high - low) * (place - below))

    _, cost_s, share = options(_FADES * slot.mean_gain, slot.min_update * slot.mean_arrival_bits)
    gap = np.clip((slot.tau + 1) // np.maximum(slot.visits, 1), 1, spares)
    # `[spare, energy, device]`: the cost from a slot on, if the deadline is `spare` slots later.
    ahead_s = np.zeros((spares, len(_ENERGIES), slot.devices))
    for _ in range(horizon):
        after_s = at(ahead_s[gap - 1, :, devices].T, _ENERGIES[:, None, None, None] - share)
        update_s = (cost_s + after_s).min(axis=1)
        wait_s = np.concatenate([np.full_like(ahead_s[:1], lost_s), ahead_s[:-1]])
        ahead_s = np.diff(_EDGES) @ np.minimum(update_s, wait_s[:, :, None]) * (slot.visits > 0)

    waited_s, updated_s = (
        ahead_s[slots_to_spare(slot, now).clip(0, spares - 1), :, devices].T
        for now in (False, True)
    )
    airtime_s, cost_s, share = (table[:, 0] for table in options(slot.gain[None], slot.update_bits))
    after_s = at(updated_s, 1 - share)
    best = (cost_s + after_s).argmin(axis=0), devices
    possible = np.isfinite(cost_s + after_s)[best]
    enough = (
        updated_s <= np.where(possible, after_s[best], updated_s[-1]) + _RESERVE_RISK * slot_delay_s
    )
    reserve = _ENERGIES[enough.argmax(axis=0)]
    spendable = np.maximum(1 - reserve, np.where(possible, 1.01 * share[best], 0))
    due = slots_to_spare(slot, False) < 0
    return UpdateValues(
        np.where(possible, airtime_s[best], 100 * slot.slot_s),
        np.where(possible & ~due, waited_s[-1] - after_s[best], 0),
        slot.energy_left_j * np.where(due & ~possible, 1, np.minimum(spendable, 1)),
    )
