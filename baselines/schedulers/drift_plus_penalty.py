"""`drift_plus_penalty`: Lyapunov optimisation with virtual queues for energy and accuracy."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dt_gym.model.fields import Floats
from dt_gym.model.slot import Decision, Slot

from .needs import TINY, SlotNeeds, require_parameters

_POWER_STEPS = np.linspace(1, 0, 16)[:, None, None]
_AIRTIMES = np.geomspace(1 / 16, 16, 64)
_MISSED_UPDATE = 1e9


@dataclass
class DriftPlusPenalty:
    """The method of Neely, Stochastic Network Optimization (2010), with delay as the penalty.

    Each slot minimises V·delay + Σ Z·energy − Y·delivered bits, over a grid of powers and common
    airtimes that meet accuracy. The virtual queues, which start from place-holder backlogs, are

        Z ← max(Z + energy spent − budget / slots, place-holder), for each device
        Y ← max(Y + bits newly required − bits delivered, 0)

    Energy is counted in a slot's share of the budget, bits in a mean slot's load, and delay in the
    time that such a load takes on the best mean channels, so one V serves every scenario.
    """

    v: float = 3.1
    """V: the weight of delay."""
    energy_weight: float = 0.05
    """The weight of the energy queues in the Lyapunov function, shared among the blocks."""
    energy_backlog: float = 2.0
    """The place-holder backlog of each energy queue."""
    accuracy_backlog: float = 4.4
    """The accuracy queue's place-holder backlog. A larger one sends more ahead in good slots."""
    shares: float = 2.0
    """The even shares of its energy that a device may spend in a turn. The queues alone react too
    late for an episode of ten slots."""
    reserve: float = 0.1
    """The mean slots' loads that are kept in hand under sampled loss."""
    early_slots: int = 2
    """How long before its deadline a weak device may be made to update, under `min_update`."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, shares=1e-3)
        self._queues = self._left_j = np.zeros(0)

    def act(self, slot: Slot) -> Decision:
        """Update the queues by the last slot, and minimise the bound on drift plus penalty."""
        needs = SlotNeeds(slot, self.reserve, self.early_slots)
        weight = self.energy_weight / min(slot.blocks, slot.devices)
        per_joule = weight * self._energy_queues(slot) * slot.slots / slot.energy_j
        # Y needs no state: its recursion adds up to the place-holder plus the bits needed now.
        queue = max(self.accuracy_backlog + needs.needed_bits / needs.load_bits, 0)
        per_bit = queue / needs.load_bits
        usual_s = _usual_airtime_s(needs)
        common_s = np.append(np.minimum(usual_s * _AIRTIMES, slot.slot_s), [0, slot.slot_s])

        # These are [power, common airtime, device].
        top_w = np.maximum(needs.top_w, needs.lowest_w)
        power_w = top_w * (needs.lowest_w / top_w) ** _POWER_STEPS
        goodput = needs.radio.goodput(power_w)
        longest_s = np.minimum(
            slot.backlog_bits / np.maximum(goodput, TINY),
            needs.allowance_j(self.shares) / power_w,
        )
        airtime_s = np.minimum(common_s[:, None], longest_s)
        bits = airtime_s * goodput
        worth = airtime_s * (per_bit * goodput - per_joule * power_w)
        if_due = worth - _MISSED_UPDATE * (bits < slot.update_bits)
        due, scheduled = needs.choose(worth.max(axis=0), if_due.max(axis=0))
        worth = np.where(due, if_due, worth)
        step = worth.argmax(axis=0)
        worth, bits = (np.take_along_axis(x, step[None], 0)[0] * scheduled for x in (worth, bits))

        total = bits.sum(axis=1)
        useless = np.maximum(total - needs.remaining_bits, 0)
        cost = self.v * common_s / usual_s - worth.sum(axis=1) + per_bit * useless
        enough = total >= min(needs.needed_bits, total.max())
        best = np.where(enough, cost, np.inf).argmin()
        chosen_w = power_w[step[best], 0, np.arange(slot.devices)]
        return needs.decision(scheduled[best], chosen_w, bits[best])

    def _energy_queues(self, slot: Slot) -> Floats:
        if slot.index == 0 or self._queues.shape != slot.gain.shape:
            self._queues = np.zeros(slot.devices)
        else:
            spent = (self._left_j - slot.energy_left_j) * slot.slots / slot.energy_j
            self._queues = np.maximum(self._queues + spent - 1, 0)
        self._left_j = slot.energy_left_j
        return self._queues + self.energy_backlog


def _usual_airtime_s(needs: SlotNeeds) -> float:
    """Return how long a mean load takes on the best mean channels at full power."""
    slot = needs.slot
    goodput = np.sort(needs.mean_radio.goodput(needs.top_w)[0])[-slot.blocks :].sum()
    return float(min(needs.load_bits / max(goodput, TINY), slot.slot_s))
