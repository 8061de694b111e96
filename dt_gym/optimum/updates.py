"""The bits that a visit must deliver under `min_update`, and an estimate of the delay they add."""

import numpy as np

from ..model.fields import Floats
from ..model.instance import Instance
from ..model.limits import efficient_snr
from .curves import lowest_power_w, usable_power_w

STRETCH = 0.5
"""The net cost of making a slot a second longer. It is below 1 because the other devices use
that time to send ahead."""
_WITHIN = 0.02
"""A small cost for each second of an update, so that of those which fit the shortest is chosen."""
_LEVELS = 12
_IMPOSSIBLE_SLOTS = 100


def update_bits(instance: Instance) -> Floats:
    """Return the bits that a visit must deliver, for the devices that need visits."""
    return np.asarray(instance.min_update * instance.arrival_bits * (instance.visits > 0))


def update_airtime_s(instance: Instance, bits: Floats, power_w: Floats | None = None) -> Floats:
    """Return the airtime to deliver `bits`, or `_IMPOSSIBLE_SLOTS` slots if there is no way.

    Without `power_w`, at the highest power that a visit's share of the energy pays for.
    """
    if power_w is None:
        caps_w, snr = instance.max_power_w, efficient_snr(instance.waterfall)
        lowest_w = lowest_power_w(instance.gain, instance.noise_w, caps_w, snr)
        levels_w = np.geomspace(lowest_w, np.maximum(usable_power_w(instance), lowest_w), _LEVELS)
    else:
        levels_w = np.broadcast_to(power_w, (1, *instance.gain.shape))
    never_s = _IMPOSSIBLE_SLOTS * instance.slot_s
    airtime_s = np.minimum(bits / np.maximum(instance.goodput(levels_w), 1e-100), never_s)
    visits = np.maximum(instance.visits * (instance.slots // (instance.tau + 1)), 1)
    shares = airtime_s * levels_w * visits / instance.energy_j
    # A visit that uses more than its share of the energy makes the device's other visits slower.
    costly_s = airtime_s * shares.clip(1, visits) ** 2
    possible = (airtime_s <= instance.slot_s) & (shares <= visits)
    return np.asarray(np.where(possible, np.minimum(costly_s, never_s / 10), never_s).min(axis=0))


def visit_cost_s(airtime_s: Floats, slot_delay_s: Floats) -> Floats:
    """Return the delay that a visit of this airtime adds to slots of this length."""
    return STRETCH * np.maximum(airtime_s - slot_delay_s[:, None], 0) + _WITHIN * airtime_s
