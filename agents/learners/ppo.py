"""PPO (Schulman et al., 2017) from Stable-Baselines3. Each draw is played several times at once."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from dt_gym.envs.prices import PriceRule
from dt_gym.errors import BadInput
from dt_gym.model.fields import NOT_BOOL
from dt_gym.model.settings import Settings

from ..config import Config
from .base import Count, NotNegative, Positive, Share
from .sb3.base import Sb3Algorithm, peak_rate


class Ppo(PriceRule, Sb3Algorithm):
    """`--algo ppo`. With `--prices`, the fields of `PriceRule` are hyperparameters too."""

    learning_rate: Positive = 6e-3
    """Adam's step size, or its peak if it falls."""
    schedule: Literal["constant", "falling"] = "falling"
    """The course of the learning rate: constant, or falling to 0 after a short rise."""
    gae_lambda: Share = 0.95
    """The decay of generalised advantage estimation."""
    draws: Count | None = None
    """The episodes that are played side by side; by default 8 to 64, by devices and steps."""
    plays: Count = 8
    """How often each draw is played. Comparing its plays cancels a good or bad channel."""
    n_steps: Annotated[Count, Field(ge=2)] = 10
    """The steps that each environment takes between two updates."""
    n_epochs: Count = 1
    """The passes over those steps. New steps take less time here than a second pass."""
    batch_size: Annotated[Count, Field(ge=2)] | None = None
    """The steps in a minibatch; by default one for each environment."""
    clip_range: Positive = 0.2
    """How far an action's probability may move in one update, as a ratio."""
    ent_coef: NotNegative = 0.0
    """The weight of the policy's entropy."""
    log_std_init: Annotated[float, NOT_BOOL, Field(ge=-20, le=2)] = -0.8
    """The logarithm of the exploration noise at the start."""

    STEPS = 4_000_000
    OPTIONS: ClassVar = Sb3Algorithm.OPTIONS | {"prices"}
    SQUASHED = False

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Lower the learning rate after imitation, as large steps would undo it."""
        return {"learning_rate": peak_rate(config) / (6 if config.imitate else 1)}

    def require_usable(self, config: Config) -> None:
        """Refuse a price's hyperparameter where there are no prices."""
        names = config.hyperparameters.keys() & PriceRule.model_fields.keys()
        if names and not config.prices:
            raise BadInput(f"{min(names)} is for adaptive prices; add --prices, or leave it out")

    def layout(self, config: Config, devices: int) -> tuple[int, int]:
        """Play fewer draws in a short run, which needs more updates, and with many devices."""
        by_devices = (80 if config.actions == "raw" else 48) // devices
        size = min(by_devices, config.total_steps // 250_000, 8)
        return self.draws or 8 * max(size, 1), self.plays

    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the model."""
        from stable_baselines3 import PPO

        from ..networks.sb3_policies import PpoPolicy
        from .sb3.subclasses import SameDrawBuffer

        shared["policy_kwargs"]["log_std_init"] = self.log_std_init
        return PPO(
            PpoPolicy,
            n_steps=self.n_steps,
            batch_size=self.batch_size or max(shared["env"].num_envs, 2),
            n_epochs=self.n_epochs,
            gae_lambda=self.gae_lambda,
            clip_range=self.clip_range,
            ent_coef=self.ent_coef,
            rollout_buffer_class=SameDrawBuffer,
            # Without the shield, penalties are the only way to learn the limits: never cap them.
            rollout_buffer_kwargs={"plays": self.plays, "capped": config.shield},
            **shared,
        )
