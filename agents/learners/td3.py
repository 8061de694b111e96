"""Twin delayed DDPG (Fujimoto et al., 2018) from Stable-Baselines3."""

from typing import Any

from .base import Count, NotNegative
from .ddpg import Ddpg


class Td3(Ddpg):
    """`--algo td3`. It also has the hyperparameters of `Ddpg`."""

    policy_delay: Count = 2
    """The critic's updates for each of the actor's."""
    target_noise: NotNegative = 0.05
    """The standard deviation of the noise on the actions that the critics' target judges."""

    CAREFUL_PACE = 0.2

    def td3_additions(self) -> tuple[int, dict[str, Any]]:
        """Return two critics, the delay and the target noise."""
        return 2, {"policy_delay": self.policy_delay, "target_policy_noise": self.target_noise}
