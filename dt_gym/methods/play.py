"""One episode of a causal policy: the side that holds the instance."""

import time
from functools import cache
from typing import Any

import numpy as np

from ..envs.single import DigitalTwinEnv
from ..errors import BadInput, Stopped
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from .options import Options, with_grace


class Game:
    """Answers a policy's requests with the present, and records what is applied."""

    REQUESTS = ("start", "step", "present", "action_masks", "decision", "broken")

    def __init__(self, instance: Instance, actions: str, options: Options) -> None:
        load_kernel(actions)
        self._env = _environment(instance.devices, actions, **options.penalties)
        self._first, self._info = self._env.reset(options={"instance": instance})
        self._applied = np.empty((3, *instance.gain.shape))
        self._slot, self._slots = 0, instance.slots
        self._limit_s = options.time_limit_s
        self._deadline = time.perf_counter() + with_grace(self._limit_s)

    def answer(self, request: str, *arguments: Any) -> Any:
        """Serve one of `REQUESTS`."""
        if request not in self.REQUESTS:
            raise BadInput(f"a policy cannot ask for {request!r}")
        return getattr(self, request)(*arguments)

    def start(self) -> tuple[Any, dict[str, Any]]:
        """Return the first observation and info."""
        return self._first, self._info

    def step(self, action: Any, shield: bool) -> tuple[Any, ...]:
        """Take an action, and return what the environment does."""
        if time.perf_counter() > self._deadline:
            raise Stopped(f"passed the time limit of {self._limit_s:g} s")
        env = self._env
        env.shield = shield
        outcome = env.step(action)
        if env.simulator.slot > self._slot:
            self._applied[:, self._slot] = env.decision
            self._slot += 1
        return outcome

    def present(self) -> Slot:
        """Return a copy of the present in physical units."""
        return self._env.simulator.present(self._applied[0, : self._slot] > 0)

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
        """Return what was applied in the finished episode."""
        if self._slot < self._slots:
            raise BadInput(f"the episode was left after {self._slot} of {self._slots} slots")
        return Plan(*self._applied)


def _environment(devices: int, actions: str, **penalties: Any) -> DigitalTwinEnv:
    if actions != "raw":
        penalties["actions"] = actions
    return DigitalTwinEnv(devices=devices, **penalties)


@cache
def load_kernel(actions: str) -> None:
    """Compile or load the kernel, so that no policy is charged for it."""
    env = _environment(1, actions, slots=2)
    env.reset(seed=0)
    for env.shield in (False, True):
        env.step(env.action_space.sample())


def play(policy: Any, instance: Instance, shield: bool) -> tuple[Plan, float]:
    """Return what `policy` did, after the shield, and the seconds that the episode took."""
    from .player import Player

    made = Player(policy, Options(shield)).attempt(instance)
    return made.plan, made.seconds
