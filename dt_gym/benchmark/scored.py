"""`Scored`: a wrapper with which any library's own evaluation loop plays a suite."""

from pathlib import Path
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs

from ..envs.wrappers import Shield
from ..files import PathLike
from .rows import Row
from .scorecard import Scorecard


class Scores:
    """What `Scored` adds to an environment, be it Gymnasium's or PettingZoo's."""

    _card: Scorecard

    @property
    def remaining(self) -> int:
        """How many of the suite's episodes are still to be finished."""
        return self._card.remaining

    def row(self, name: str = "agent") -> Row:
        """Return the checker's `Row` of the episodes played. It is refused while any remain."""
        return self._card.row(name)

    def save(self, folder: PathLike, name: str = "agent", *, overwrite: bool = False) -> Path:
        """Write a result file for `dt-gym leaderboard` into `folder`, and return its path.

        It is refused while episodes remain. Results of one `name`, in different folders, are
        ranked as the training seeds of one agent.
        """
        return self._card.save(folder, name, overwrite)


class Scored(Scores, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Plays a suite's instances, one for each reset, and scores what is applied on them.

    `env` is `gym.make("DigitalTwin-v0", ...)`, a `PlainEnv` or the PettingZoo `parallel_env`, with
    the settings of the scenario `suite`. `episodes` plays only so many instances. Put your own
    wrappers around it, play until `remaining` is 0, and call `row()` or `save()`.

    A reset before any step costs nothing, and a seed does not change the order. An episode that is
    left after a step scores 0. Episodes past the last are ordinary draws, and are not counted.
    A subclass of `PlainEnv` may change what is seen or paid, and is refused if it changes more.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if hasattr(env, "possible_agents"):
            from .scored_team import ScoredTeam  # Late: PettingZoo is an extra.

            return ScoredTeam(env, *arguments, **keywords)
        return super().__new__(cls)

    def __init__(self, env: Any, suite: str = "paper", episodes: int | None = None) -> None:
        bare = env.unwrapped if isinstance(env, gym.Env) else env
        self._card = Scorecard(bare, suite, episodes, per_device=False)
        RecordConstructorArgs.__init__(self, suite=suite, episodes=episodes)
        gym.Wrapper.__init__(self, env)
        while isinstance(env, gym.Wrapper):
            # From in there it is switched off again before a step returns.
            self._card.shield |= isinstance(env, Shield)
            env = env.env

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the suite's next instance."""
        outcome = self.env.reset(seed=seed, options=self._card.before_reset(options))
        self._card.after_reset()
        return outcome

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take a step as the environment does."""
        self._card.before_step()
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._card.after_step(terminated, info)
        return observation, reward, terminated, truncated, info
