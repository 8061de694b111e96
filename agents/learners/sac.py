"""Soft actor-critic (Haarnoja et al., 2018) from Stable-Baselines3."""

from typing import Any

from dt_gym.model.settings import Settings

from ..config import Config
from .base import NotNegative, Positive
from .sb3.base import OffPolicy, starts_well


class Sac(OffPolicy):
    """`--algo sac`. It also has the hyperparameters of `OffPolicy`."""

    ent_coef: NotNegative = 2e-4
    """The weight of the policy's entropy."""
    actor_pace: Positive = 1.0
    """The actor's learning rate as a share of the critic's."""

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Slow the actor down if the first policy is good already: the critic must learn first."""
        own = {"actor_pace": 0.2} if starts_well(config) else {}
        own |= {} if config.actions == "raw" else {"ent_coef": 1e-3}
        return super().defaults_for(config) | own

    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the model."""
        from ..networks.sb3_policies import SacPolicy
        from .sb3 import subclasses

        replay = self.replay_keywords(settings, steps, shared["env"].num_envs)
        own = {"ent_coef": self.ent_coef, "actor_pace": self.actor_pace}
        return subclasses.Sac(SacPolicy, noise=0.0, **own, **replay, **shared)
