"""Deep deterministic policy gradient (Lillicrap et al., 2016) from Stable-Baselines3."""

from typing import Any, ClassVar

from dt_gym.model.settings import Settings

from ..config import Config
from .base import NotNegative, Positive
from .sb3.base import OffPolicy, starts_well


class Ddpg(OffPolicy):
    """`--algo ddpg`. It also has the hyperparameters of `OffPolicy`."""

    action_noise: NotNegative = 0.15
    """The standard deviation of the exploration noise, on actions from −1 to 1."""
    actor_pace: Positive = 1.0
    """The actor's learning rate as a share of the critic's."""

    CAREFUL_PACE: ClassVar[float] = 0.1
    """The default `actor_pace` of a good first policy, which waits for its critic."""

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Targets bear more noise than raw actions do."""
        own = {"actor_pace": cls.CAREFUL_PACE} if starts_well(config) else {}
        own |= {} if config.actions == "raw" else {"action_noise": 0.2}
        return super().defaults_for(config) | own

    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the model. In Stable-Baselines3, DDPG is TD3 with its additions switched off."""
        from ..networks.sb3_policies import Td3Policy
        from .sb3 import off_policy

        critics, additions = self.td3_additions()
        shared["policy_kwargs"]["n_critics"] = critics
        replay = self.replay_keywords(settings, steps, shared["env"].num_envs)
        model = off_policy.Td3(Td3Policy, **additions, **replay, **shared)
        model.spread, model.actor_pace = self.action_noise, self.actor_pace
        return model

    def td3_additions(self) -> tuple[int, dict[str, Any]]:
        """Return the number of critics, and TD3's keywords for no delay and no target noise."""
        return 1, {"policy_delay": 1, "target_noise_clip": 0}
