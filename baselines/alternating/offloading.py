"""Step 3: the bits, by a linear programme, with schedule and power fixed.

Its result is an `Iterate`, which the other steps take and improve.
"""

from typing import NamedTuple

import numpy as np

from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.curves import at_powers
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import Programme


class Iterate(NamedTuple):
    """(x, p, d) with its delay. An idle device keeps its last power."""

    scheduled: Bools
    power_w: Floats
    bits: Floats
    delay_s: float
    shortfall: float = 0.0
    """How far accuracy is missed; 0 if the iterate is feasible."""
    visits: Bools | None = None
    """The transmissions that must deliver `min_update`; all if None."""

    @property
    def rank(self) -> tuple[float, float]:
        """A key by which feasible iterates sort first, then faster ones."""
        return self.shortfall, self.delay_s

    def plan(self) -> Plan:
        """Return the iterate as a plan, with no power where nothing is sent."""
        return Plan(self.scheduled, self.power_w * (self.bits > 0), self.bits)


def best(*iterates: Iterate) -> Iterate:
    """Return the best iterate, the first of equals."""
    return min(iterates, key=lambda iterate: iterate.rank)


class Offloader:
    """Solves step 3 for one instance. Each call starts from the solution of the call before."""

    def __init__(self, instance: Instance, deadline: Deadline) -> None:
        self.instance, self.deadline = instance, deadline
        self._programme = Programme(instance, at_powers(instance, instance.max_power_w))

    def __call__(self, scheduled: Bools, power_w: Floats, visits: Bools | None = None) -> Iterate:
        """Return the iterate with the least delay at this schedule and these powers."""
        visits = scheduled if visits is None else visits
        power_w = np.broadcast_to(power_w, scheduled.shape)
        self._programme.move_corners(at_powers(self.instance, power_w))
        solution = self._programme.solve(self.deadline, scheduled, visits=visits)
        bits = solution.airtime_s * self.instance.rate(power_w) * (solution.delivered_bits > 0)
        return Iterate(scheduled, power_w, bits, solution.delay_s, solution.shortfall, visits)
