"""What `Scored` returns for the PettingZoo environment."""

from typing import Any

from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ..envs.parallel import ByAgent, DigitalTwinParallelEnv
from .own_loop import OwnLoop, ScoringMethods


class ScoredTeam(ScoringMethods, BaseParallelWrapper):  # type: ignore[misc]
    """A PettingZoo parallel environment that plays a suite, by the rules of `Scored`."""

    def __init__(self, env: Any, suite: str = "paper", episodes: int | None = None) -> None:
        ours = isinstance(env, ParallelEnv) and isinstance(env.unwrapped, DigitalTwinParallelEnv)
        self._loop = OwnLoop(env.unwrapped.env if ours else env, suite, episodes, per_device=True)
        super().__init__(env)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start the suite's next instance."""
        outcome = self.env.reset(seed=seed, options=self._loop.before_reset(options))
        self._loop.after_reset()
        return outcome

    def step(self, actions: ByAgent) -> Any:
        """Play one slot as the environment does."""
        self._loop.before_step()
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        self._loop.after_step(any(terminated.values()), next(iter(infos.values()), {}))
        return observations, rewards, terminated, truncated, infos
