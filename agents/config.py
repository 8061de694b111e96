"""What a training run is told. The same definition is saved in its folder."""

from typing import Annotated, Literal

from pydantic import Field, JsonValue

from dt_gym.model.validation import Validated

from .network import Kind

DEFAULT_STEPS = {"ppo": 4_000_000, "sac": 200_000, "td3": 200_000}


class Config(Validated):
    """The settings of one training run."""

    algo: Literal["ppo", "sac", "td3"] = "ppo"
    policy: Kind = "shared"
    shield: bool = True
    steps: Annotated[int, Field(ge=1)] | None = None
    """Environment steps in all; `DEFAULT_STEPS` if None."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    width: Annotated[int, Field(ge=1, le=1024)] = 48
    """The number of hidden units for each device."""
    imitate: str | None = None
    """A method to imitate before learning from rewards."""
    imitate_episodes: Annotated[int, Field(ge=1)] = 300
    vary: bool = False
    """Whether some episodes have less energy, fewer blocks or more slots."""
    environment: dict[str, JsonValue] = Field(default_factory=dict)
    """Keyword arguments of `DigitalTwin-v0`, as plain JSON values."""

    @property
    def total_steps(self) -> int:
        """The number of steps to train for."""
        return self.steps or DEFAULT_STEPS[self.algo]
