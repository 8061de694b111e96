"""A schedule with its powers and bits, which each step takes and improves."""

from typing import NamedTuple

from dt_gym.model.plan import Plan
from dt_gym.model.validation import Bools, Floats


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
