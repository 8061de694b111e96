"""`Scored`: a wrapper with which any library's own evaluation loop plays a suite."""

from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs

from ..envs.wrappers import Shield
from .own_loop import OwnLoop, ScoringMethods


class Scored(ScoringMethods, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Plays a suite's instances, one for each reset, and scores what is applied on them.

    `env` is `gym.make("DigitalTwin-v0", ...)`, a `PlainEnv` or the PettingZoo `parallel_env`, with
    the settings of the scenario `suite`. `episodes` plays only so many instances. Put your own
    wrappers around it, play until `remaining` is 0, and call `row()` or `save()`.

    A reset before any step costs nothing, and a seed does not change the order. An episode that is
    left after a step scores 0. Episodes past the last are ordinary draws, and are not counted.

    A subclass of `PlainEnv` is scored by its own rules, as with `env_class` in `evaluate`. If it
    changes only what is seen or paid, its result is an ordinary one, and can be ranked.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if hasattr(env, "possible_agents"):
            from .scored_pettingzoo import ScoredTeam  # Imported late: PettingZoo is optional.

            return ScoredTeam(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(self, env: Any, suite: str = "paper", episodes: int | None = None) -> None:
        bare = env.unwrapped if isinstance(env, gym.Env) else env
        self._loop = OwnLoop(bare, suite, episodes, per_device=False)
        RecordConstructorArgs.__init__(self, suite=suite, episodes=episodes)
        gym.Wrapper.__init__(self, env)
        while isinstance(env, gym.Wrapper):
            # The wrapper Shield turns the environment's shield on only during a step, so it cannot
            # be seen on the environment afterwards.
            self._loop.shield |= isinstance(env, Shield)
            env = env.env

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the suite's next instance."""
        outcome = self.env.reset(seed=seed, options=self._loop.before_reset(options))
        self._loop.after_reset()
        return outcome

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take a step as the environment does."""
        self._loop.before_step()
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._loop.after_step(terminated, info)
        return observation, reward, terminated, truncated, info
