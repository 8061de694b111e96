"""What a training run is told. The same definition is saved in its folder."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from dt_gym.model.validation import Validated

from .network import Actions, Kind

DEFAULT_STEPS = {
    "es": 10_000_000,
    "reinforce": 10_000_000,
    "ppo": 4_000_000,
    "sac": 200_000,
    "td3": 200_000,
    "ddpg": 200_000,
    "dqn": 1_000_000,
}
IMITATED_EPISODES = 300
DIRECT = ("es", "reinforce")
_ONLY_ACTIONS = {"es": "targets", "reinforce": "targets", "dqn": "pick"}
_DIRECT_WIDTH = 32


class Config(Validated):
    """The settings of one training run."""

    algo: Literal["ppo", "sac", "td3", "ddpg", "dqn", "es", "reinforce"] = "ppo"
    actions: Actions = "raw"
    """Unless given, "targets" for es and reinforce, and "pick" for dqn, which take no others."""
    policy: Kind = "shared"
    shield: bool = True
    """Whether raw actions pass the shield. The other kinds have the decoder in its place."""
    steps: Annotated[int, Field(ge=1)] | None = None
    """Environment steps in all; `DEFAULT_STEPS` if None."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    width: Annotated[int, Field(ge=1, le=1024)] = 48
    """The number of hidden units for each device; 32 for es and reinforce unless given."""
    imitate: str | None = None
    """A method to imitate before learning from rewards."""
    imitate_episodes: Annotated[int, Field(ge=1)] = IMITATED_EPISODES
    vary: bool = False
    """Whether some episodes have less energy, fewer blocks or more slots."""
    mix: bool = False
    """Whether es or reinforce trains and validates on a broad mix of settings."""
    across: list[str] = Field(default_factory=list)
    """Scenarios that share the episodes evenly, each with the changes in `environment`."""
    environment: dict[str, JsonValue] = Field(default_factory=dict)
    """Keyword arguments of `DigitalTwin-v0`, as plain JSON values."""

    if TYPE_CHECKING:

        def __init__(self, **values: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: dict[str, Any]) -> dict[str, Any]:
        algo, environment = str(values.get("algo")), values.get("environment")
        if isinstance(environment, dict) and str(environment.get("rician_k")) == "inf":
            # JSON has no infinity.
            values = values | {"environment": environment | {"rician_k": "inf"}}
        own: dict[str, Any] = {"actions": _ONLY_ACTIONS.get(algo, "raw")}
        return own | ({"width": _DIRECT_WIDTH} if algo in DIRECT else {}) | values

    @model_validator(mode="after")
    def _refuse_what_cannot_be_used(self) -> Self:
        algo, actions, direct = self.algo, self.actions, self.direct
        only, decoded = _ONLY_ACTIONS.get(algo), actions != "raw"
        flaws = {
            f"{algo} takes only the actions {only}; leave out --actions": only and actions != only,
            f"{algo} cannot pick; use --algo dqn, or --actions targets": (
                actions == "pick" and not only
            ),
            f"{algo} has a shared network of its own; leave out --policy": (
                direct and self.policy != "shared"
            ),
            "dqn makes one pick for all devices; use --policy shared or mlp": (
                algo == "dqn" and self.policy == "independent"
            ),
            f"the actions {actions} always pass the decoder; leave out --no-shield": (
                decoded and not self.shield
            ),
            f"a plan cannot be turned into the actions {actions}; leave out --imitate, or use "
            "ppo, sac, td3 or ddpg with --actions raw": (
                decoded and (self.imitate or self.imitate_episodes != IMITATED_EPISODES)
            ),
            f"--vary and --across are not for {algo}; use --mix": direct
            and (self.vary or self.across),
            f"--mix is for es and reinforce; give {algo} --vary or --across": self.mix
            and not direct,
            "--mix draws its own settings; leave out --scenario, --set and --trace": (
                self.mix and self.environment
            ),
            "--imitate takes one scenario; leave out --across": self.across and self.imitate,
            "--across names the scenarios; leave out --scenario and --vary": (
                self.across and (self.vary or "scenario" in self.environment)
            ),
        }
        for message in filter(flaws.get, flaws):
            raise ValueError(message)
        return self

    @property
    def direct(self) -> bool:
        """Whether the learner is one of the project's own, which train the compact network."""
        return self.algo in DIRECT

    @property
    def total_steps(self) -> int:
        """The number of steps to train for."""
        # With targets, a learner that replays takes far more steps for each update.
        replays = self.actions == "targets" and self.algo in ("sac", "td3", "ddpg")
        return self.steps or DEFAULT_STEPS[self.algo] * (5 if replays else 1)

    @property
    def environments(self) -> list[dict[str, Any]]:
        """The keyword arguments of each environment that the run is for, `mix` aside."""
        return [self.environment | {"scenario": name} for name in self.across] or [self.environment]

    @property
    def playing(self) -> dict[str, Any]:
        """The keyword arguments that make an environment take this run's actions."""
        return {"shield": self.shield} if self.actions == "raw" else {"actions": self.actions}

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values. Their hash names an agent, so unused additions are left out."""
        unused: list[tuple[str, Any]] = [("actions", "raw"), ("mix", False), ("across", [])]
        return dict(item for item in super().to_dict().items() if item not in unused)
