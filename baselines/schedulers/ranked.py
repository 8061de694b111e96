"""Chooses power and airtime for the schedulers whose rule only ranks the devices."""

import numpy as np

from dt_gym.model.slot import Decision
from dt_gym.model.validation import Floats

from .needs import SlotNeeds

_AIRTIMES = np.geomspace(1e-6, 1, 256)[:, None]


def serve(needs: SlotNeeds, rank: Floats, shares: float) -> Decision:
    """Serve the best ranks for the least common airtime that meets accuracy and `min_update`."""
    slot = needs.slot
    due, scheduled = needs.choose(rank, rank)
    allowance_j = needs.allowance_j(shares)

    def transmit(airtime_s: Floats) -> tuple[Floats, Floats]:
        power_w = np.clip(allowance_j / airtime_s, needs.lowest_w, slot.max_power_w)
        bits = np.minimum(airtime_s, allowance_j / power_w) * needs.radio.goodput(power_w)
        return power_w, np.minimum(bits, slot.backlog_bits) * scheduled

    airtimes_s = _AIRTIMES * slot.slot_s
    _, bits = transmit(airtimes_s)
    # What the allowance cannot buy at any airtime is left to the shield.
    goals = [(bits.sum(axis=1), needs.needed_bits)]
    goals += [
        (bits[:, k], slot.update_bits[k]) for k in np.flatnonzero(due & (slot.update_bits > 0))
    ]
    airtime_s = max(_first_reaching(goal, curve, airtimes_s[:, 0]) for curve, goal in goals)
    if not airtime_s:
        return needs.decision(scheduled, slot.max_power_w, np.zeros(slot.devices))
    power_w, bits = transmit(np.full((1, 1), airtime_s))
    return needs.decision(scheduled, power_w[0], bits[0])


def _first_reaching(goal: float, curve: Floats, airtimes_s: Floats) -> float:
    """Return where a rising curve first reaches the goal, or else its own top."""
    goal = min(goal, curve.max())
    end = int((curve >= goal).argmax()) + 1
    return float(np.interp(goal, [0, *curve[:end]], [0, *airtimes_s[:end]])) if goal > 0 else 0.0
