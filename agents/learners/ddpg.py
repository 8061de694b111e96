"""DDPG (Lillicrap et al., 2016) and TD3 (Fujimoto et al., 2018) from Stable-Baselines3."""

from typing import Any, ClassVar

from dt_gym.model.settings import Settings

from ..config import Config
from .base import Count, NotNegative, Positive
from .sb3.base import OffPolicy, starts_well


class Ddpg(OffPolicy):
    """`--algo ddpg`. It also has the hyperparameters of `OffPolicy`."""

    action_noise: NotNegative = 0.15
    """The standard deviation of the exploration noise, on actions from −1 to 1."""
    actor_pace: Positive = 1.0
    """The actor's learning rate as a share of the critic's."""

    CAREFUL_PACE: ClassVar[float] = 0.1
    """The default `actor_pace` if the first policy is good already: the critic must learn first."""

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Explore with more noise on targets, which the decoder keeps within the limits."""
        own = {"actor_pace": cls.CAREFUL_PACE} if starts_well(config) else {}
        own |= {} if config.actions == "raw" else {"action_noise": 0.2}
        return super().defaults_for(config) | own

    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the model. In Stable-Baselines3, DDPG is TD3 with its additions switched off."""
        from ..networks.sb3_policies import Td3Policy
        from .sb3 import subclasses

        critics, additions = self.td3_additions()
        shared["policy_kwargs"]["n_critics"] = critics
        replay = self.replay_keywords(settings, steps, shared["env"].num_envs)
        own = {"noise": self.action_noise, "actor_pace": self.actor_pace}
        return subclasses.Td3(Td3Policy, **own, **additions, **replay, **shared)

    def td3_additions(self) -> tuple[int, dict[str, Any]]:
        """Return the number of critics, and TD3's keywords for no delay and no target noise."""
        return 1, {"policy_delay": 1, "target_noise_clip": 0}


class Td3(Ddpg):
    """`--algo td3`. It also has the hyperparameters of `Ddpg`."""

    policy_delay: Count = 2
    """The critic's updates for each of the actor's."""
    target_noise: NotNegative = 0.05
    """The standard deviation of the noise on the next action, in the critics' target."""

    CAREFUL_PACE = 0.2

    def td3_additions(self) -> tuple[int, dict[str, Any]]:
        """Return two critics, the delay and the target noise."""
        return 2, {"policy_delay": self.policy_delay, "target_policy_noise": self.target_noise}
