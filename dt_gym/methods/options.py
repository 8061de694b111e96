"""The options for playing a method, and the description of one that has been loaded."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from ..envs.setup import ACTIONS
from ..errors import BadInput, unknown


def check_time_limit(time_limit_s: float | None, name: str = "time limit") -> None:
    """Refuse a time limit that is not a positive number."""
    if time_limit_s is not None and not (
        isinstance(time_limit_s, int | float) and time_limit_s > 0
    ):
        raise BadInput(f"the {name} is {time_limit_s!r}; give a positive number of seconds")


def with_grace(limit_s: float | None) -> float:
    """Return when a method is stopped. One that watches the clock needs time to wind up."""
    return math.inf if limit_s is None else 1.05 * limit_s + 0.85


class Description(NamedTuple):
    """What a loaded method is, as plain values that can leave its process."""

    name: str | None = None
    foresight: bool = False
    observes: bool = False
    """Whether it takes observations, as opposed to a `Slot` or an instance."""
    physical: bool = False
    """Whether its actions reach the environment as (x, p, d)."""
    shield: bool = False
    actions: str = "raw"
    per_device: bool = False
    samples: bool = False
    """Whether it can be told `deterministic=False`."""
    needs_fitting: bool = False
    """Whether there are spaces, wrappers or statistics to hold against the environment."""
    recipe: Any = None
    """A training run's settings but for its seed."""
    digests: tuple[str | None, ...] = (None, None, None)
    """Of the files of the method, of `wrap` and of `normalize`."""


@dataclass(frozen=True)
class Options:
    """The keywords that `evaluate`, `compare`, `run`, `solve` and datasets share."""

    shield: bool = False
    time_limit_s: float | None = None
    actions: str | None = None
    wrap: Any = None
    normalize: Any = None
    per_device: bool | None = None
    step_limit_s: float | None = None
    sealed: bool = False
    penalties: dict[str, Any] = field(default_factory=dict)
    """They set the rewards that wrappers see, and no score."""
    deterministic: bool = True
    seed: int | None = None

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit_s)
        check_time_limit(self.step_limit_s, "step limit")
        if self.actions not in (None, *ACTIONS):
            raise unknown("kind of actions", self.actions, ACTIONS)
        if self.seed is not None:
            if isinstance(self.seed, bool) or not isinstance(self.seed, Integral) or self.seed < 0:
                raise BadInput(f"seed is {self.seed!r}; give a whole number from 0")
            object.__setattr__(self, "seed", int(self.seed))
        if self.deterministic not in (True, False):
            raise BadInput(f"deterministic is {self.deterministic!r}; give True or False")
        for name in ("per_device", "sealed"):
            if getattr(self, name) not in (None, True, False):
                raise BadInput(f"{name} is {getattr(self, name)!r}; give True or False")
        for name in ("wrap", "normalize"):
            if isinstance(getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(getattr(self, name)))

    def require_used(self, methods: Sequence[Description]) -> None:
        """Refuse an option that none of the methods can use, or that cannot suit them all."""
        observers = sum(method.observes for method in methods)
        given = {
            "actions": self.actions not in (None, "raw"),
            "wrap": self.wrap is not None,
            "normalize": self.normalize is not None and self.normalize is not False,
            "per_device": self.per_device,
        }
        for name in filter(given.get, () if observers else given):
            raise BadInput(
                f"{name} is for a policy that takes observations, not for one with plan() or "
                "act(); leave it out"
            )
        if not self.deterministic and not any(method.samples for method in methods):
            raise BadInput(
                "deterministic=False is for a model with predict(), or a function with a "
                "parameter of that name; leave it out"
            )
        if given["normalize"] and observers > 1:
            raise BadInput(
                "normalize holds the statistics of one model; evaluate the models one at a time, "
                "or give each its own with model.set_env(VecNormalize.load(path, env))"
            )
        if self.step_limit_s is not None and all(method.foresight for method in methods):
            raise BadInput("the step limit is for causal methods; give planners a time limit")
