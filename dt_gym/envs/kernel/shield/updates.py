"""The shield's part for `min_update`, under which a visit counts only if it delivers enough bits.

Such a visit is called an update. It takes energy, so some must be kept for those still to come.
"""

import math

import numpy as np

from ..jit import formula, stage
from ..maths import maximum, minimum
from ..radio import best_power_w, link, update_bits
from ..records import Group, Record

_DEEP_FADE = 100
"""The reserve for later updates is enough even if the gain is this many times below its mean.
Rayleigh fading is worse than that in one slot of a hundred."""
_MAX_RESERVED_SHARE = 0.5
"""The reserve is at most this share of the budget for the later slots; accuracy needs the rest."""


@formula
def _update_s(power_w: float, device: Record, episodes: Record, e: int) -> float:
    """Return the airtime of an update at a power, or ∞ if it does not fit into the slot."""
    rate, chance = link(power_w, device, episodes, e)
    bits = update_bits(device, episodes, e)
    airtime_s = bits / (rate if episodes.sampled[e] > 0 else rate * chance) if bits > 0 else 0.0
    return airtime_s if airtime_s <= episodes.slot_s[e] else math.inf


@stage
def foresee_updates(group: Group) -> None:
    """Mark the devices that can afford an update now, and reserve energy for their later ones."""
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
    """Find the airtime of each update that regularity forces now.

    If the update would not fit the slot or the energy at the agent's power, change that power.
    """
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            left_j = maximum(device.energy_j[e] - device.spent_j[e], 0.0)
            power_w = device.power_w[e]
            own_s = _update_s(power_w, device, episodes, e)
            affordable = own_s * power_w <= maximum(left_j - device.reserve_j[e], 0.0)
            safe_w = best_power_w(left_j, device, episodes, e)
            airtime_s = own_s if affordable else _update_s(safe_w, device, episodes, e)
            forced = device.forced[e] > 0
            device.power_w[e] = safe_w if forced & (not affordable) else power_w
            device.update_s[e] = airtime_s if forced else 0.0
