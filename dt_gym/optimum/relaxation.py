"""The linear relaxation of the whole problem: the schedule is a variable, and may be fractional."""

import numpy as np

from ..errors import BadInput
from ..model.fields import Floats
from ..model.instance import Instance
from ..model.limits import Limits
from .curves import Curve
from .programme import Programme
from .regular import add_schedule

MAX_PLANNER_DEVICE_SLOTS = 50_000


def require_plannable(limits: Limits) -> None:
    """Refuse an instance that is too large for the linear programmes."""
    require_size(limits, MAX_PLANNER_DEVICE_SLOTS, "the planners and the lower bound")


def require_size(limits: Limits, most: int, solvers: str) -> None:
    """Refuse an instance with more device-slots than the `most` that these solvers take."""
    size = len(limits.accuracy) * len(limits.beta)
    if size > most:
        raise BadInput(
            f"{size:,} device-slots is past the limit of {most:,} for {solvers}; "
            "use fewer slots or devices"
        )


class Relaxation(Programme):
    """Adds the schedule x, from 0 to 1. A transmission delivers at most x times its useful bits."""

    nearby: tuple[int, ...] | None = None

    def __init__(
        self, instance: Instance, curve: Curve, gap: float = 1e-4, simplex_size: float = np.inf
    ) -> None:
        super().__init__(instance, curve, gap=gap, simplex_size=simplex_size)
        self.x, self.visits = add_schedule(self.lp, instance)
        wanted_bits = np.maximum(instance.required_bits.max(), self.least_bits)
        useful = np.minimum(instance.generated_bits, wanted_bits) / self.unit_bits
        self.lp.rows(-np.inf, np.zeros(useful.shape), *self.delivery, (self.x, -useful))
        if self.least_bits.any():
            self._add_updates(self.visits)

    def schedule(self, visits: bool = False) -> Floats:
        """Return x, or the visits among it, from the latest solve."""
        return self.values[self.visits if visits else self.x]
