"""Two wrappers: actions in physical units, and the shield."""

from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, MultiBinary, Tuple
from gymnasium.utils import RecordConstructorArgs

from ..model.slot import Decision
from .base import SingleEnv
from .inputs import checked_decision
from .setup import Observation


class PhysicalActions(gym.ActionWrapper[Observation, Any, Any], RecordConstructorArgs):
    """Takes `(scheduled, power_w, bits)` as given, so that any plan replays exactly.

    Nothing is clipped: whatever the action breaks shows in `info["feasible"]`.
    """

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        settings = cast(SingleEnv, env.unwrapped).settings
        self._devices = settings.devices
        self.action_space = Tuple(
            (
                MultiBinary(settings.devices),
                Box(0, settings.max_power_w, dtype=np.float64),
                Box(0, np.inf, (settings.devices,), np.float64),
            )
        )

    def action(self, action: Any) -> Decision:
        """Mark the action as physical."""
        return Decision(*checked_decision(action, self._devices))


class Shield(gym.Wrapper[Observation, Any, Observation, Any], RecordConstructorArgs):
    """Makes every action safe using only the present, as `shield=True` does.

    It schedules the devices that are due for a visit, shortens transmissions that would exceed an
    energy budget, and lengthens the airtimes until accuracy holds. Only if that is not enough does
    it change powers, and then the schedule.
    Where no action is safe, it keeps energy and regularity and delivers what it can. In a
    variant it knows what `present()` shows, and keeps the paper's limits.
    """

    shield = True

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action: Any) -> tuple[Observation, SupportsFloat, bool, bool, dict[str, Any]]:
        """Play one slot with the environment's shield switched on."""
        core = cast(SingleEnv, self.unwrapped)
        before, core.shield = core.shield, True
        try:
            return self.env.step(action)
        finally:
            core.shield = before
