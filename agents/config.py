"""The settings of a training run, as `train` takes them and `run.json` stores them."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, JsonValue, model_validator

from dt_gym.envs.penalties import Penalties
from dt_gym.envs.prices import PriceRule
from dt_gym.errors import BadInput, unknown
from dt_gym.model.validation import Validated

from .learners.base import Algorithm
from .learners.registry import algorithm_class, algorithms
from .networks.actor import Actions, Architecture

IMITATED_EPISODES = 300
OPTIONAL = ("policy", "imitate", "vary", "mix", "across", "prices", "wrap", "env_class")
"""The settings that an algorithm takes only if it lists them in its `OPTIONS`."""


class Config(Validated):
    """The settings of one training run. `train` explains them."""

    algo: str = "ppo"
    actions: Actions = "raw"
    policy: Architecture = "shared"
    shield: bool = True
    steps: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    width: Annotated[int, Field(ge=1, le=1024)] = 48
    imitate: str | None = None
    imitate_episodes: Annotated[int, Field(ge=1)] = IMITATED_EPISODES
    vary: bool = False
    mix: bool = False
    across: list[str] = Field(default_factory=list)
    prices: bool = False
    wrap: str | None = None
    env_class: str | None = None
    hyperparameters: dict[str, Any] = Field(default_factory=dict)
    """Those that were given. `algorithm` has them all."""
    environment: dict[str, JsonValue] = Field(default_factory=dict)

    if TYPE_CHECKING:

        def __init__(self, **values: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: dict[str, Any]) -> dict[str, Any]:
        kind, environment = algorithm_class(values.get("algo", "ppo")), values.get("environment")
        if isinstance(environment, dict) and str(environment.get("rician_k")) == "inf":
            # JSON has no infinity.
            values = values | {"environment": environment | {"rician_k": "inf"}}
        shield = kind.SHIELD and not values.get("env_class")
        return {"actions": kind.ACTIONS[0], "width": kind.WIDTH, "shield": shield} | values

    @model_validator(mode="after")
    def _refuse_what_cannot_be_used(self) -> Self:
        kind = algorithm_class(self.algo)
        self._refuse_for_the_algorithm(kind)
        actions, decoded = self.actions, self.actions != "raw"
        penalties = sorted(self.environment.keys() & Penalties.model_fields.keys())
        flaws = {
            f"the actions {actions} need the decoder, which a PlainEnv lacks; leave out "
            "--env-class, or learn raw actions": decoded and self.env_class,
            "a PlainEnv has no shield; leave out --shield": self.shield and self.env_class,
            f"the actions {actions} always pass the decoder; leave out --no-shield": (
                decoded and not self.shield
            ),
            f"a plan cannot be turned into the actions {actions}; leave out --imitate, or use "
            "ppo, sac, td3 or ddpg with --actions raw": (
                decoded and (self.imitate or self.imitate_episodes != IMITATED_EPISODES)
            ),
            "--prices is for raw actions that can break the limits; add --no-shield": (
                self.prices and self.shield
            ),
            f"prices take the place of the penalties; leave out {', '.join(penalties)}": (
                (self.prices or kind.PRICES) and penalties
            ),
            "--mix draws its own settings; leave out --scenario, --set and --trace": (
                self.mix and self.environment
            ),
            "--imitate takes one scenario; leave out --across": self.across and self.imitate,
            "--imitate shows plans for the unchanged environment; leave out --env-class": (
                self.imitate and self.env_class
            ),
            "--across names the scenarios; leave out --scenario and --vary": (
                self.across and (self.vary or "scenario" in self.environment)
            ),
        }
        for message in filter(flaws.get, flaws):
            raise BadInput(message)
        algorithm = self.algorithm
        algorithm.require_usable(self)
        # As validated, so that the text of a flag is stored as a number.
        self.hyperparameters.update({n: getattr(algorithm, n) for n in self.hyperparameters})
        return self

    def _refuse_for_the_algorithm(self, kind: type[Algorithm]) -> None:
        algo = self.algo
        if self.actions not in kind.ACTIONS:
            others = [n for n, other in algorithms().items() if self.actions in other.ACTIONS]
            raise BadInput(
                f"{algo} takes the actions {' or '.join(kind.ACTIONS)}; leave out --actions, or "
                f"use --algo {' or '.join(others)}"
            )
        if self.shield and not kind.SHIELD:
            raise BadInput(f"{algo} learns without the shield; leave out --shield")
        for name in OPTIONAL:
            default = type(self).model_fields[name].get_default(call_default_factory=True)
            if getattr(self, name) != default and name not in kind.OPTIONS:
                raise not_for(algo, name)
        for name in self.hyperparameters:
            if name in kind.model_fields:
                continue
            if owners := [n for n, other in algorithms().items() if name in other.model_fields]:
                raise BadInput(
                    f"{name} is a hyperparameter of {', '.join(owners)}; {algo} has "
                    f"{', '.join(kind.model_fields)}"
                )
            raise unknown("hyperparameter", name, kind.model_fields)

    @property
    def algorithm(self) -> Algorithm:
        """The run's algorithm, with all its hyperparameters."""
        kind = algorithm_class(self.algo)
        return kind(**kind.defaults_for(self) | self.hyperparameters)

    @property
    def used_hyperparameters(self) -> dict[str, Any]:
        """The value of each hyperparameter that has an effect in this run."""
        algorithm = self.algorithm
        unused = () if self.prices or algorithm.PRICES else PriceRule.model_fields
        return {name: value for name, value in algorithm if name not in unused}

    @property
    def has_user_code(self) -> bool:
        """Whether the run's environments are inside a `wrap`, or of an `env_class`."""
        return bool(self.wrap or self.env_class)

    @property
    def total_steps(self) -> int:
        """The number of steps to train for."""
        return self.steps or algorithm_class(self.algo).default_steps(self)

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
        added = ("mix", "across", "prices", "hyperparameters")
        unused = [
            ("actions", "raw"),
            *((n, getattr(self, n)) for n in added if not getattr(self, n)),
        ]
        return dict(item for item in super().to_dict().items() if item not in unused)

    @property
    def recipe(self) -> dict[str, Any]:
        """The settings but for the seed. Runs that share them are seeds of one agent."""
        usual = dict(self.replace(hyperparameters={}).algorithm)
        changed = {name: v for name, v in self.hyperparameters.items() if v != usual[name]}
        return self.replace(seed=0, steps=self.total_steps, hyperparameters=changed).to_dict()


def not_for(algo: str, option: str) -> BadInput:
    """Return the error for an option that an algorithm does not list in its `OPTIONS`."""
    flag = f"--{option.replace('_', '-')}"
    others = [name for name, kind in algorithms().items() if option in kind.OPTIONS]
    # Each of these is a way to train on several settings.
    several = {"vary", "mix", "across"}
    own = sorted(several & algorithm_class(algo).OPTIONS) if option in several else []
    remedy = f"use {' or '.join(f'--{name}' for name in own)}" if own else f"leave out {flag}"
    return BadInput(f"{flag} is for {', '.join(others)}, not for {algo}; {remedy}")


def hyperparameter_help() -> dict[str, str]:
    """Return a text for each hyperparameter: who has it, with which default, and what it means."""
    owners: dict[str, dict[str | None, list[str]]] = {}
    for algo, kind in algorithms().items():
        for name, value in Config(algo=algo).algorithm:
            meanings = owners.setdefault(name, {})
            shown = f"{value:g}" if isinstance(value, float) else value
            label = algo if value is None else f"{algo} ({shown})"
            meanings.setdefault(kind.model_fields[name].description, []).append(label)
    return {
        name: " ".join(f"{', '.join(labels)}: {meaning}" for meaning, labels in meanings.items())
        for name, meanings in sorted(owners.items())
    }
