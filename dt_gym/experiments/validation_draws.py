"""The record of which draws a run was validated on, from which they can be drawn again."""

import json
import math
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..benchmark.sources import bounded
from ..benchmark.suites import Suite
from ..digests import code_digest
from ..envs.setup import sampler_for
from ..errors import BadInput
from ..model.fields import Validated
from ..model.instance import Instance
from ..variants.variant import Variant
from .stored_code import OwnSettings, stored_settings

_SAME_CHECKSUM = 1e-4
"""Processors round a draw's last digits differently, so an exact hash would not do."""
_SAME_BOUND = 1e-3


class Draws(Validated):
    """A record of one environment's validation episodes: the first so many of a fixed series."""

    environment: dict[str, Any]
    """The keyword arguments of `DigitalTwin-v0`."""
    not_stored: list[str] = Field(default_factory=list)
    """The keywords that JSON cannot hold, such as a channel that is a function."""
    slot_s: Annotated[float, Field(gt=0)]
    """The length of a slot, which turns a delay into a return."""
    checksums: list[float]
    """A number for each draw, by which it is recognised."""
    bounds_s: list[Annotated[float, Field(ge=0)] | None]
    """Each draw's lower bound, or None if it is infeasible or the variant states no problem."""
    env_class: str | None = None
    """The stored name of the variant's class."""
    env_class_code: str | None = None
    """A hash of that class's code."""
    own_settings: OwnSettings | None = None
    """The values of the settings that the class adds."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.checksums) != len(self.bounds_s) or not (self.feasible or self.env_class):
            raise ValueError("give a checksum and a bound for each draw")
        return self

    @property
    def feasible(self) -> dict[int, float]:
        """The lower bound of each draw that has one, by the draw's number."""
        return {i: bound_s for i, bound_s in enumerate(self.bounds_s) if bound_s is not None}

    @property
    def has_own_bound(self) -> bool:
        """Whether the bounds are those of a variant's problem."""
        return bool(self.env_class and self.feasible)

    def agrees(self, checksums: Sequence[float]) -> bool:
        """Return whether other draws are the same as these, as far as both go."""
        pairs = zip(self.checksums, checksums, strict=False)
        return all(abs(own - other) < _SAME_CHECKSUM for own, other in pairs)

    def suite(
        self, keywords: Mapping[str, Any] | None = None, variant: Variant | None = None
    ) -> Suite:
        """Draw the instances again, from `keywords` if given, and refuse any that differ."""
        remedy = "give the keywords that the run was trained with to dt_gym.curves(environment=...)"
        if keywords is None and self.not_stored:
            raise BadInput(f"the run's {self.not_stored[0]} could not be stored with it; {remedy}")
        sampler = sampler_for(dict(self.environment if keywords is None else keywords))
        instances = sampler.instances(len(self.checksums), "validation")
        if not self.agrees(list(map(checksum, instances))):
            raise BadInput(
                "the environment no longer gives the draws that the run was validated on; "
                f"restore its trace or settings, or {remedy}"
            )
        numbers = list(self.feasible)
        kept = [instances[number] for number in numbers]
        if (variant is None and not self.env_class) or (self.has_own_bound and self.is_in(variant)):
            bounds_s: list[float | None] = [*self.feasible.values()]
            return Suite("validation", kept, bounds_s, variant=variant, numbers=numbers)
        has_problem = variant is not None and variant.has_problem
        if not self.env_class and not has_problem:
            # The run left out the draws that the paper's model proves infeasible. Do so in the
            # variant too, or the means would be over other draws.
            return Suite("validation", kept, [None] * len(kept), variant=variant, numbers=numbers)
        suite = bounded("validation", instances, show=False, variant=variant)
        bounds = dict(zip(suite.numbers, suite.bounds_s, strict=True))
        if has_problem != self.has_own_bound or (
            has_problem and not same_bounds(bounds, self.feasible)
        ):
            raise BadInput(
                "env_class now gives other lower bounds than the run was validated against; give "
                "the class and its settings as they were then, or train again"
            )
        return suite

    def is_in(self, variant: Variant | None) -> bool:
        """Return whether the draws were played in this model: the same code and settings."""
        if variant is None:
            return self.env_class is None
        code = code_digest(variant.env_class)
        return (code, stored_settings(variant)) == (self.env_class_code, self.own_settings)


def same_bounds(bounds: Mapping[int, Any], others: Mapping[int, Any]) -> bool:
    """Return whether the same draws have the same lower bounds, up to a solver's precision."""
    return bounds.keys() == others.keys() and all(
        math.isclose(bound, others[number], rel_tol=_SAME_BOUND) for number, bound in bounds.items()
    )


def checksum(instance: Instance) -> float:
    """Return a number that changes with any limit or table, but not with rounding errors."""
    total = 0.0
    for name, table in instance:
        if table is not None and name != "positions_m":  # which are only for pictures
            # Signed logarithms, so that a gain of 1e-12 weighs as much as 1e6 bits.
            sizes = np.arcsinh(1e30 * np.ravel(table).astype(float))
            # Unequal weights, so that swapping two values or two limits shows.
            weights = np.linspace(1, 2, sizes.size) + zlib.crc32(name.encode()) / 2**32
            total += float(np.mean(weights * sizes))
    return total


def storable(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that JSON can hold, with arrays as lists and a trace's full path."""
    stored = {}
    for name, value in keywords.items():
        if name == "trace" and value is not None:
            if isinstance(value, str | os.PathLike):
                stored[name] = os.path.abspath(value)
        elif not callable(value):
            text = json.dumps(value, default=_as_list)
            stored[name] = json.loads(text, parse_constant=lambda _: "inf")
    return stored


def _as_list(value: Any) -> Any:
    array = np.asarray(value)
    return array.astype(float if array.dtype == object else array.dtype).tolist()
