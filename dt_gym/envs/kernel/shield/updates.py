"""What `min_update` adds to the shield: a visit must carry bits, and bits take energy."""

import math

import numpy as np

from ..jit import formula, stage
from ..maths import maximum, minimum
from ..radio import best_power_w, link
from ..records import Group, Record
from ..transmit import update_bits

_DEEP_FADE = 100
"""A device keeps enough energy for later updates at a gain so many times below its mean. Rayleigh
fading is deeper in one slot of a hundred."""
_MAX_RESERVED_SHARE = 0.5
"""It keeps no more than this share of its budget for the time left, as accuracy needs the rest."""


@formula
def _update_s(power_w: float, device: Record, episodes: Record, e: int) -> float:
    """Return the airtime of an update at a power, or ∞ if it does not fit into the slot."""
    rate, chance = link(power_w, device, episodes, e)
    bits = update_bits(device, episodes, e)
    airtime_s = bits / (rate if episodes.sampled[e] > 0 else rate * chance) if bits > 0 else 0.0
    return airtime_s if airtime_s <= episodes.slot_s[e] else math.inf


@stage
def foresee_updates(group: Group) -> None:
    """Set who is `can_update` to update in this slot, and the energy that later updates need."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            left_j = maximum(device.energy_j[e] - device.spent_j[e], 0.0)
            power_w = best_power_w(left_j, device, episodes, e)
            device.can_update[e] = _update_s(power_w, device, episodes, e) * power_w <= left_j

            later = episodes.slots[e] - 1 - episodes.slot[e]
            updates = device.visits[e] * np.ceil(later / (episodes.tau[e] + 1))
            bits = updates * episodes.min_update[e] * device.mean_arrival_bits[e]
            power_w = (
                episodes.efficient_snr[e] * episodes.noise_w[e] * _DEEP_FADE / device.mean_gain[e]
            )
            cap_j = _MAX_RESERVED_SHARE * device.energy_j[e] * later / episodes.slots[e]
            reserve_j = minimum(power_w * bits / episodes.efficient_goodput[e], cap_j)
            device.reserve_j[e] = reserve_j if bits > 0 else 0.0


@stage
def power_updates(group: Group) -> None:
    """Set `update_s` for the `forced`, and change a power at which the update would fail."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            left_j, power_w = (
                maximum(device.energy_j[e] - device.spent_j[e], 0.0),
                device.power_w[e],
            )
            own_s = _update_s(power_w, device, episodes, e)
            affordable = own_s * power_w <= maximum(left_j - device.reserve_j[e], 0.0)
            safe_w = best_power_w(left_j, device, episodes, e)
            airtime_s = own_s if affordable else _update_s(safe_w, device, episodes, e)
            forced = device.forced[e] > 0
            device.power_w[e] = safe_w if forced & (not affordable) else power_w
            device.update_s[e] = airtime_s if forced else 0.0
