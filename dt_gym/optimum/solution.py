"""A linear programme's solution in physical units, and how it becomes a plan."""

from dataclasses import dataclass

import numpy as np

from ..model.instance import Instance
from ..model.plan import Plan
from ..model.validation import Bools, Floats


@dataclass(frozen=True)
class Solution:
    """An optimum of the programme, in SI units. Tables are `[slot, device]`."""

    shortfall: float
    """The shares of the required bits that are missing, summed over slots and visits."""
    slot_delay_s: Floats
    airtime_s: Floats
    energy_j: Floats
    delivered_bits: Floats
    worth: Floats
    """The delay that a second of airtime saves elsewhere, at the programme's prices."""

    @property
    def delay_s(self) -> float:
        """The total delay."""
        return float(self.slot_delay_s.sum())

    @property
    def rank(self) -> tuple[float, float]:
        """A key by which feasible solutions sort first, then faster ones."""
        return self.shortfall, self.delay_s

    def plan(self, instance: Instance, scheduled: Bools) -> Plan:
        """Return the plan that sends at each transmission's mean power."""
        sends = scheduled & (self.airtime_s > 0) & (self.delivered_bits > 0)
        power_w = np.divide(self.energy_j, self.airtime_s, out=np.zeros(sends.shape), where=sends)
        power_w = np.minimum(power_w, instance.max_power_w)
        chance = instance.chance(power_w)
        bits = np.divide(self.delivered_bits, chance, out=np.zeros(sends.shape), where=sends)
        return Plan(scheduled, power_w, bits)
