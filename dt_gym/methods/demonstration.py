"""A method's plan as actions of the environment, for imitation and datasets."""

import numpy as np
from numpy.typing import NDArray

from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan


def plan_actions(instance: Instance, plan: Plan) -> NDArray[np.float32]:
    """Return the `[slot, 3K]` actions that replay a plan, as far as actions can express it."""
    airtime_s = check(instance, plan).airtime_s
    parts = (
        plan.scheduled,
        plan.power_w / instance.max_power_w,
        np.sqrt(airtime_s / instance.slot_s),
    )
    return np.clip(2 * np.hstack(parts) - 1, -1, 1).astype(np.float32)
