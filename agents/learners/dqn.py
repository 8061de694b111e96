"""Deep Q-learning (Mnih et al., 2015) from Stable-Baselines3, which picks one device a step."""

from typing import Any, ClassVar

from dt_gym.errors import BadInput
from dt_gym.model.settings import Settings

from ..config import Config
from .base import Share
from .sb3.base import OffPolicy


class Dqn(OffPolicy):
    """`--algo dqn`. It also has the hyperparameters of `OffPolicy`."""

    gamma: Share = 0.64
    """The discount for each slot."""
    epsilon_start: Share = 0.2
    """The share of random picks at the start."""
    epsilon_end: Share = 0.1
    """The share of random picks after the first tenth of the run."""

    ACTIONS = ("pick",)
    STEPS = 1_000_000
    # The mask of allowed picks is read from the observation, which a wrapper could hide.
    OPTIONS: ClassVar = {"policy", "vary", "across"}

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Take the defaults of the other off-policy algorithms, except for the discount."""
        return {name: v for name, v in super().defaults_for(config).items() if name != "gamma"}

    def require_usable(self, config: Config) -> None:
        """Refuse independent devices."""
        if config.policy == "independent":
            raise BadInput("dqn makes one pick for all devices; use --policy shared or mlp")

    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the model."""
        from ..networks.sb3_policies import DqnPolicy
        from .sb3 import subclasses

        picks, envs = min(settings.blocks, settings.devices), shared["env"].num_envs
        return subclasses.Dqn(
            DqnPolicy,
            # A reward comes after a slot's last pick, so a return spans a slot's picks.
            n_steps=picks,
            train_freq=1,
            target_update_interval=envs,
            exploration_initial_eps=self.epsilon_start,
            exploration_final_eps=self.epsilon_end,
            **self.replay_keywords(settings, steps, envs),
            **shared | {"gamma": self.gamma ** (1 / picks)},
        )
