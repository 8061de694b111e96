"""`max_age` and `proportional_fair`: schedulers whose rule only ranks the devices.

`serve` chooses the power and the airtime for both.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dt_gym.model.fields import Floats
from dt_gym.model.slot import Decision, Slot

from .needs import SlotNeeds, require_parameters

_AIRTIMES = np.geomspace(1e-6, 1, 256)[:, None]


@dataclass
class MaxAge:
    """The greedy policy of Kadota et al., IEEE/ACM Transactions on Networking 26(6), 2018.

    It schedules the devices of highest age. Ties go to the lower index: giving them to the better
    channel would leave the worst channels to carry the next slot together.
    """

    shares: float = 1.1
    """The even shares of its energy that a device may spend in a turn."""
    reserve: float = 0.2
    """The mean slots' loads that are kept in hand under sampled loss."""
    early_slots: int = 2
    """How long before its deadline a weak device may be made to update, under `min_update`."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, shares=1e-3)

    def act(self, slot: Slot) -> Decision:
        """Serve the devices whose data is oldest."""
        rank = (slot.age_slots + 1.0) * (slot.backlog_bits > 0)
        return serve(SlotNeeds(slot, self.reserve, self.early_slots), rank, self.shares)


@dataclass
class ProportionalFair:
    """The scheduler of Jalali, Padovani and Pankaj, IEEE VTC Spring 2000.

    It ranks by goodput at full power over R, where R ← (1 − 1/window)·R + delivered bits / window.
    """

    window: float = 22.0
    """The time constant of the average throughput, in slots."""
    shares: float = 1.3
    """The even shares of its energy that a device may spend in a turn."""
    reserve: float = 0.2
    """The mean slots' loads that are kept in hand under sampled loss."""
    early_slots: int = 2
    """How long before its deadline a weak device may be made to update, under `min_update`."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, window=1, shares=1e-3)
        self._average = self._delivered = np.zeros(0)

    def act(self, slot: Slot) -> Decision:
        """Update the averages by what the last slot delivered, and serve the best ratios."""
        needs = SlotNeeds(slot, self.reserve, self.early_slots)
        delivered = slot.generated_bits - slot.backlog_bits
        if slot.index == 0 or self._average.shape != delivered.shape:
            self._average = np.full(slot.devices, needs.load_bits / slot.devices)
        else:
            self._average += (delivered - self._delivered - self._average) / self.window
        self._delivered = delivered
        goodput = needs.radio.goodput(needs.top_w)[0] * (slot.backlog_bits > 0)
        rank = goodput / np.maximum(self._average, 1e-9 * needs.load_bits)
        return serve(needs, rank, self.shares)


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
    # If the energy allowance cannot reach a goal at any airtime, the shield sends the rest.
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
