"""The settings of a training run: `Config` has its options, and an `Algorithm` its hyperparameters.

`train` takes them and `run.json` stores them.
"""

from abc import abstractmethod
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from numpy.typing import NDArray
from pydantic import Field, JsonValue, model_validator

from dt_gym.envs.penalties import Penalties
from dt_gym.envs.prices import PriceRule
from dt_gym.errors import BadInput, unknown
from dt_gym.model.fields import NOT_BOOL, Validated

from .learners.base import Events, Learner, Shapes, Tensors
from .networks.actor import Actions, Architecture

LEARNERS = {
    "ppo": "dt_agents.learners.ppo:Ppo",
    "sac": "dt_agents.learners.sac:Sac",
    "td3": "dt_agents.learners.ddpg:Td3",
    "ddpg": "dt_agents.learners.ddpg:Ddpg",
    "dqn": "dt_agents.learners.dqn:Dqn",
    "es": "dt_agents.learners.evolution:EsAlgorithm",
    "reinforce": "dt_agents.learners.reinforce:ReinforceAlgorithm",
    "lagrangian": "dt_agents.learners.lagrangian:Lagrangian",
}
"""The values of `--algo`. A new learner is one file with an `Algorithm`, and one line here."""

IMITATED_EPISODES = 300
OPTIONAL = (
    *("policy", "imitate", "start", "vary", "mix", "wide"),
    *("across", "prices", "wrap", "env_class"),
)
"""The options that an algorithm takes only if it lists them in its `OPTIONS`."""


class Algorithm(Validated):
    """A learning algorithm. A subclass's fields are its hyperparameters.

    Each field becomes a flag of `dt-gym train`, with its docstring as help, and is stored in
    `run.json`. Playing a run imports the algorithm's file too, so the file must import PyTorch only
    inside the methods that train.
    """

    ACTIONS: ClassVar[tuple[str, ...]] = ("raw",)
    """The kinds of actions that it can learn. The first is the default."""
    SHIELD: ClassVar[bool] = True
    """Whether its raw actions may pass the shield, which they then do by default."""
    PRICES: ClassVar[bool] = False
    """Whether adaptive prices always take the place of the fixed penalties."""
    LIBRARIES: ClassVar[tuple[str, ...]] = ()
    """The packages whose versions a run records, beside the usual ones."""
    STEPS: ClassVar[int]
    """The default length of a run."""
    WIDTH: ClassVar[int] = 48
    """The default number of hidden units for each device."""
    OPTIONS: ClassVar[set[str]] = set()
    """Which of the `OPTIONAL` options it takes, and "jobs" if it can use several cores."""

    @classmethod
    def defaults_for(cls, config: "Config") -> dict[str, Any]:
        """Return the hyperparameters whose default for this run is not the field's own."""
        return {}

    @classmethod
    def default_steps(cls, config: "Config") -> int:
        """Return the length of this run, if `steps` is not given."""
        return cls.STEPS

    def require_usable(self, config: "Config") -> None:
        """Raise `BadInput` for options that this algorithm cannot use together."""

    @abstractmethod
    def learner(self, config: "Config", steps: int, jobs: int, events: Events) -> Learner:
        """Return a new learner that counts on from `steps`. It may log its losses to `events`."""

    @abstractmethod
    def act(self, config: "Config", weights: Tensors, observations: NDArray[Any]) -> NDArray[Any]:
        """Return the actions without noise for `[episode, feature]` observations, in NumPy."""

    @abstractmethod
    def weight_shapes(self, config: "Config", weights: Tensors) -> Shapes:
        """Return the shapes that a file of `weights` must have, to refuse one that is damaged."""


def algorithm_class(name: object) -> type[Algorithm]:
    """Return the algorithm that has this name."""
    if not isinstance(name, str) or name not in LEARNERS:
        raise unknown("algo", name, LEARNERS)
    found: type[Algorithm] = resolve_name(LEARNERS[name])
    return found


def algorithms() -> dict[str, type[Algorithm]]:
    """Return every algorithm, by name."""
    return {name: algorithm_class(name) for name in LEARNERS}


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
    start: str | None = None
    vary: bool = False
    mix: bool = False
    wide: Annotated[float, NOT_BOOL, Field(ge=0, le=1)] = 0
    across: list[str] = Field(default_factory=list)
    prices: bool = False
    wrap: str | None = None
    env_class: str | None = None
    own_settings: dict[str, int | float | str] = Field(default_factory=dict)
    """The values of all the settings that `env_class` adds."""
    batched: bool = False
    """Whether `env_class` can play many copies at once."""
    hyperparameters: dict[str, Any] = Field(default_factory=dict)
    """Only those that were given. The property `algorithm` has the value of every one."""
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
        # In a variant the shield knows only the paper's limits, so it must be asked for.
        shield = kind.SHIELD and not (
            values.get("env_class") and values.get("actions", "raw") == "raw"
        )
        return {"actions": kind.ACTIONS[0], "width": kind.WIDTH, "shield": shield} | values

    @model_validator(mode="after")
    def _refuse_what_cannot_be_used(self) -> Self:
        kind = algorithm_class(self.algo)
        self._refuse_for_the_algorithm(kind)
        self._refuse_conflicts(kind)
        algorithm = self.algorithm
        algorithm.require_usable(self)
        # Store the validated values, so that the text of a flag becomes a number.
        self.hyperparameters.update({n: getattr(algorithm, n) for n in self.hyperparameters})
        return self

    def _refuse_conflicts(self, kind: type[Algorithm]) -> None:
        if self.actions != "raw":
            actions = f"the actions {self.actions}"
            if not self.shield:
                raise BadInput(f"{actions} always pass the decoder; leave out --no-shield")
            if self.imitate or self.imitate_episodes != IMITATED_EPISODES:
                raise BadInput(
                    f"a plan cannot be turned into {actions}; leave out --imitate, or use ppo, "
                    "sac, td3 or ddpg with --actions raw"
                )
        if self.prices and self.shield:
            raise BadInput("--prices is for raw actions that can break the limits; add --no-shield")
        penalties = ", ".join(sorted(self.environment.keys() & Penalties.model_fields.keys()))
        if penalties and (self.prices or kind.PRICES):
            raise BadInput(f"prices take the place of the penalties; leave out {penalties}")
        if self.mix and (self.environment or self.across):
            raise BadInput(
                "--mix draws its own settings; leave out --scenario, --set, --trace and --across"
            )
        if self.wide and self.has_user_code:
            raise BadInput("--wide draws settings of its own; leave out --wrap and --env-class")
        if self.imitate and self.across:
            raise BadInput("--imitate takes one scenario; leave out --across")
        if self.imitate and self.env_class:
            raise BadInput("--imitate shows plans for the paper's model; leave out --env-class")
        if self.imitate and self.start:
            raise BadInput("--imitate and --start both set the first weights; leave out one")
        if self.across and (self.vary or "scenario" in self.environment):
            raise BadInput("--across names the scenarios; leave out --scenario and --vary")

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
    def steps_one_by_one(self) -> bool:
        """Whether the run's environments step in turn, which is far slower than a batch."""
        return bool(self.wrap or (self.env_class and not self.batched))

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
        """Return plain JSON values.

        Their hash identifies an agent in stored results. Options that were added after the first
        release are therefore left out while they have their default.
        """
        values = super().to_dict()
        added = ("start", "mix", "wide", "across", "prices", "own_settings", "batched")
        for name in (*added, "hyperparameters"):
            if not getattr(self, name):
                values.pop(name, None)
        if self.actions == "raw":
            del values["actions"]
        return values

    @property
    def recipe(self) -> dict[str, Any]:
        """The settings without the seed. Runs that share them are seeds of one agent."""
        usual = dict(self.replace(hyperparameters={}).algorithm)
        changed = {name: v for name, v in self.hyperparameters.items() if v != usual[name]}
        return self.replace(seed=0, steps=self.total_steps, hyperparameters=changed).to_dict()


def not_for(algo: str, option: str) -> BadInput:
    """Return the error for an option that an algorithm does not list in its `OPTIONS`."""
    flag = f"--{option.replace('_', '-')}"
    others = [name for name, kind in algorithms().items() if option in kind.OPTIONS]
    # These are all ways to train on several settings, so suggest one that the algorithm has.
    several = {"vary", "mix", "across"}
    own = sorted(several & algorithm_class(algo).OPTIONS) if option in several else []
    remedy = f"use {' or '.join(f'--{name}' for name in own)}" if own else f"leave out {flag}"
    return BadInput(f"{flag} is for {', '.join(others)}, not for {algo}; {remedy}")
