"""Step 3: the bits, by a linear programme, with schedule and power fixed."""

import numpy as np

from dt_gym.model.instance import Instance
from dt_gym.model.validation import Bools, Floats
from dt_gym.optimum.curves import at_powers
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import Programme

from .iterate import Iterate


class Offloader:
    """One instance's programme, which each call starts from the last one's solution."""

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
