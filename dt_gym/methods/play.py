"""Playing an episode with a causal policy, which never gets hold of the instance."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..envs.inputs import checked_actions, checked_decision
from ..envs.penalties import Penalties
from ..envs.simulator import Observation, Simulator
from ..model.episodes import Episodes
from ..model.instance import Instance
from ..model.plan import Plan


def play(policy: Any, instance: Instance, shield: bool) -> tuple[Plan, float]:
    """Return what `policy` did, after the shield, and the seconds that the episode took."""
    simulator = Simulator(1, Penalties())
    physical = hasattr(policy, "act")
    _load_kernel()
    started = time.perf_counter()
    observation = simulator.begin(Episodes.of([instance]), instance)
    choose = _chooser(policy)
    done = np.empty((3, *instance.gain.shape))
    for slot in range(instance.slots):
        if physical:
            decided = policy.act(simulator.present(done[0, :slot] > 0))
            values = checked_decision(decided, instance.devices)
        else:
            values = checked_actions(choose(observation[0]), (3 * instance.devices,))
        observation, _ = simulator.advance(values, physical, shield)
        done[:, slot : slot + 1] = simulator.decision()
    seconds = time.perf_counter() - started
    return Plan(*done), seconds


def _chooser(policy: Any) -> Callable[[Observation], Any]:
    """Return one episode's function from observation to action."""
    if not hasattr(policy, "predict"):
        return policy  # type: ignore[no-any-return]
    state = None

    def predict(observation: Observation) -> Any:
        nonlocal state
        memory: dict[str, Any] = (
            {} if state is None else {"state": state, "episode_start": np.zeros(1, bool)}
        )
        action, state = policy.predict(observation, deterministic=True, **memory)
        return action

    return predict


@cache
def _load_kernel() -> None:
    """Compile or load the kernel, so that no policy is charged for it."""
    simulator, instance = Simulator(1, Penalties()), Instance(gain=[[0]])
    simulator.begin(Episodes.of([instance]), instance)
    simulator.advance(np.zeros(3), False, False)
