"""A method's plan as the observations and actions of `DigitalTwin-v0`, for learning from it."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..errors import BadInput
from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan


def plan_actions(instance: Instance, plan: Plan) -> NDArray[np.float32]:
    """Return the raw actions that replay a plan, as `[slot, 3K]`.

    A row has a priority for each device (1 if it is scheduled, otherwise -1), then a power for
    each, then an airtime for each. The replay equals the plan up to the rounding of float32. What
    no action can express is cut off, such as a power above the cap or an airtime above the slot.
    """
    airtime_s = check(instance, plan).airtime_s
    parts = (
        plan.scheduled,
        plan.power_w / instance.max_power_w,
        np.sqrt(airtime_s / instance.slot_s),
    )
    return np.clip(2 * np.hstack(parts) - 1, -1, 1).astype(np.float32)


def demonstrate(
    instance: Instance, plan: Plan, env: gym.Env[Any, Any] | None = None
) -> tuple[NDArray[Any], NDArray[np.float32]]:
    """Replay a plan, and return each slot's observation and the raw action that was taken on it.

    - `plan`: any method's plan for `instance`, such as `dt_gym.solve(instance, "mpc")`.
    - `env`: a `DigitalTwin-v0` with raw actions and as many devices, which may be inside your own
      wrappers of the observation. By default a new one.
    """
    actions = plan_actions(instance, plan)
    if env is None:
        env = gym.make("DigitalTwin-v0", devices=instance.devices)
    elif (kind := getattr(env.unwrapped, "actions", "raw")) != "raw":
        raise BadInput(f"a plan cannot be turned into the actions {kind}; give raw actions to env")
    observation, _ = env.reset(options={"instance": instance})
    observations = []
    for action in actions:
        observations.append(np.array(observation))
        observation, *_ = env.step(action)
    return np.array(observations), actions
