"""Steps the environment for a policy, and hides later slots from it."""

import time
from functools import cache
from typing import Any

from gymnasium.error import Error as GymnasiumError

from ..envs.single import DigitalTwinEnv
from ..errors import BadInput, DtGymError, Stopped
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from .description import Description
from .failures import run_failed, with_grace
from .options import Options


class HiddenEpisode:
    """One episode on an instance. A policy reaches it only through `answer`."""

    REQUESTS = ("start", "step", "present", "action_masks", "decision", "broken")

    def __init__(self, instance: Instance, how: Description, options: Options) -> None:
        load_kernel(how.actions, how.physical, how.shield)
        devices = instance.devices
        self._env = DigitalTwinEnv(actions=how.actions, devices=devices, **options.penalties)
        self._first, self._info = self._env.reset(options={"instance": instance})
        self._limit_s = options.time_limit_s
        self._deadline = time.perf_counter() + with_grace(self._limit_s)

    def answer(self, request: str, *arguments: Any) -> Any:
        """Serve one of `REQUESTS`."""
        if request not in self.REQUESTS:
            raise BadInput(f"a policy cannot ask for {request!r}")
        try:
            return getattr(self, request)(*arguments)
        except (DtGymError, GymnasiumError):
            raise
        except Exception as error:
            # Or on its way out through the policy's wrappers it would pass for the policy's.
            raise run_failed(error) from error

    def start(self) -> tuple[Any, dict[str, Any]]:
        """Return the first observation and info."""
        return self._first, self._info

    def step(self, action: Any, shield: bool) -> tuple[Any, ...]:
        """Take an action, and return what the environment does."""
        if time.perf_counter() > self._deadline:
            raise Stopped(f"passed the time limit of {self._limit_s:g} s")
        self._env.shield = shield
        return self._env.step(action)

    def present(self) -> Slot:
        """Return a copy of the present in physical units."""
        return self._env.present()

    def action_masks(self) -> Any:
        """Return which devices may be picked."""
        return self._env.action_masks()

    def decision(self) -> Decision:
        """Return the latest slot's (x, p, d), as applied."""
        return self._env.decision

    def broken(self) -> list[str]:
        """Return the constraints broken so far."""
        return self._env.broken

    def plan(self) -> Plan:
        """Return what was applied."""
        return self._env.plan()


@cache
def load_kernel(actions: str, physical: bool, shield: bool) -> None:
    """Compile or load the part of the kernel that a policy needs, so that it is not charged."""
    env = DigitalTwinEnv(shield=shield, actions=actions, devices=1)
    env.reset(options={"instance": Instance(gain=[[1e-9]])})
    env.step(Decision([0], [0], [0]) if physical else env.action_space.sample())
