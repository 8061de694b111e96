"""Validation during training: a small grid of fixed draws, which no training or suite contains."""

import json
import math
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..benchmark.grid import Cell, play_grid
from ..benchmark.metrics import EpisodeMetrics, average, episode_metrics, metrics_from
from ..benchmark.sources import bounded
from ..benchmark.suites import Suite
from ..console import note
from ..digests import code_digest
from ..envs.setup import sampler_for
from ..errors import BadInput
from ..files import finite
from ..methods.options import PlayOptions
from ..model.fields import Validated
from ..model.instance import Instance
from ..model.plan import Plan
from ..optimum.relaxation import require_plannable
from ..variants.checks import check_on_instance
from ..variants.variant import Variant
from .stored_code import OwnSettings, stored_settings

METRICS = ("score", "feasible", "gap", "delay_s", "return")
"""The means that every validation has. One in a variant adds `objective` and its own measures."""

Outcomes = Mapping[str, Sequence[Any]]
"""One environment's episodes as a history stores them: a list for each column.

The columns are `delay_s`, which is None if a limit was broken, and `return`. A variant adds the
draw's `number`, its `bound_s`, the `objective`, and each own measure after `measure:`.
"""

_MEASURE = "measure:"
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


class Validation:
    """The draws of a run's environments. Each environment counts alike in the means."""

    def __init__(self, draws: Sequence[Draws], suites: Sequence[Suite]) -> None:
        self.draws, self.suites = list(draws), list(suites)

    @classmethod
    def drawn(
        cls,
        environments: Sequence[dict[str, Any]],
        counts: Sequence[int],
        show: bool = True,
        variant: Variant | None = None,
        class_name: str | None = None,
    ) -> Self:
        """Take the first `counts` draws of each environment, and compute their lower bounds.

        `class_name` is the name under which the run stores the variant's class.
        """
        draws, suites = [], list[Suite]()
        model: dict[str, Any] = {}
        if variant is not None:
            model = {"env_class": class_name, "env_class_code": code_digest(variant.env_class)}
            model["own_settings"] = stored_settings(variant)
        for keywords, count in zip(environments, counts, strict=True):
            sampler = sampler_for(keywords)
            require_plannable(sampler.settings)
            instances = sampler.instances(count, "validation")
            if variant is not None and not suites:
                _check(variant, instances[0])
            suite = bounded("validation", instances, show=show, variant=variant)
            bound_of = dict(zip(suite.numbers, suite.bounds_s, strict=True))
            stored = _storable(keywords)
            draws.append(
                Draws(
                    environment=stored,
                    not_stored=sorted(keywords.keys() - stored.keys()),
                    slot_s=sampler.settings.slot_s,
                    checksums=list(map(checksum, instances)),
                    bounds_s=[bound_of.get(number) for number in range(len(instances))],
                    **model,
                )
            )
            suites.append(suite)
        return cls(draws, suites)

    def measure(self, method: Any, playing: PlayOptions) -> dict[str, Any]:
        """Play a method as `evaluate` does. Return its means, and its `Outcomes` as `episodes`."""
        (cells,) = play_grid([method], self.suites, playing, quiet=True, raise_errors=True).values()
        return _point([(cell.suite, metrics_of(cell)) for cell in cells])

    def measure_in_batch(self, policy: Callable[[Any], Any], **playing: Any) -> dict[str, Any]:
        """Return the same as `measure` far faster, for a policy that takes many observations.

        This is for the paper's model. `playing` is the `shield` or the `actions` of the batch.
        """
        played = []
        for suite in self.suites:
            plans = _play_in_batch(policy, suite.instances, playing)
            played.append((suite, [*map(episode_metrics, suite.instances, suite.bounds_s, plans)]))
        return _point(played)


def _check(variant: Variant, instance: Instance) -> None:
    """Run the checks of `check_variant` before the training, and not only when it is scored."""
    try:
        check_on_instance(variant, instance)
    except BadInput as error:
        if variant.has_problem:
            raise  # Its bound would give wrong scores.
        # A class may be meant for training alone, such as one that gets harder with each episode.
        note(f"evaluate and sweep will refuse this env_class: {error}")


def metrics_of(cell: Cell) -> list[EpisodeMetrics]:
    """Return the episodes of all of a cell's seeds. An infeasible one has None for each measure."""
    episodes = []
    for seed in cell.seeds:
        for one in seed.metrics:
            unknown: dict[str, Any] = dict.fromkeys(getattr(one.account, "measures", ()))
            episodes.append(one._replace(measures={**unknown, **one.measures}))
    return episodes


def means(environments: Sequence[Sequence[EpisodeMetrics]], in_variant: bool) -> dict[str, Any]:
    """Average each environment's episodes as a row does, and then the environments."""
    parts = []
    for episodes in environments:
        found = average(episodes)
        found["return"] = found["mean_return"]
        part = {name: found[name] for name in METRICS}
        if in_variant:
            part["objective"] = found["objective"]
            part |= {name: v for name, v in found["measures"].items() if name not in part}
        parts.append(part)
    result = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        known = [part[name] for part in parts if part.get(name) is not None]
        result[name] = finite(fmean(known)) if known else None
    if any(part["score"] is None for part in parts):
        result |= {"score": None, "gap": None}
    return result


def stored_episodes(outcomes: Outcomes, draws: Draws) -> dict[int, EpisodeMetrics]:
    """Return the episodes that a history stores, by the numbers of their draws."""
    numbers = outcomes.get("number", list(draws.feasible))
    columns = {
        "bound_s": list(draws.feasible.values()),
        "objective": outcomes["delay_s"],
        **outcomes,
    }
    episodes = {}
    for place, number in enumerate(numbers):
        row = {name: column[place] for name, column in columns.items()}
        episode = metrics_from(
            row["bound_s"], row["objective"], delay_s=row["delay_s"], total_return=row["return"]
        )
        own = {n.removeprefix(_MEASURE): v for n, v in row.items() if n.startswith(_MEASURE)}
        episodes[int(number)] = episode._replace(measures=own)
    return episodes


def _point(played: Sequence[tuple[Suite, Sequence[EpisodeMetrics]]]) -> dict[str, Any]:
    in_variant, tables = played[0][0].variant is not None, []
    for suite, episodes in played:
        table: dict[str, list[Any]] = {"delay_s": [one.delay_s for one in episodes]}
        table["return"] = [one.total_return for one in episodes]
        if in_variant:
            table |= {"number": suite.numbers, "bound_s": [one.bound_s for one in episodes]}
            table["objective"] = [one.objective for one in episodes]
            for name in dict.fromkeys(name for one in episodes for name in one.measures):
                table[_MEASURE + name] = [one.measures.get(name) for one in episodes]
        tables.append(finite(table))
    return means([episodes for _, episodes in played], in_variant) | {"episodes": tables}


def _play_in_batch(
    policy: Callable[[Any], Any], instances: list[Instance], playing: dict[str, Any]
) -> list[Plan]:
    from ..envs.vector import DigitalTwinVectorEnv

    first = instances[0]
    env = DigitalTwinVectorEnv(len(instances), devices=first.devices, **playing)
    observations, _ = env.reset(options={"instances": instances})
    steps = min(first.blocks, first.devices) if playing.get("actions") == "pick" else 1
    decisions = []
    for _ in range(first.slots):
        for _ in range(steps):
            observations, *_ = env.step(policy(observations))
        decisions.append(env.decision)
    env.close()
    return [Plan(*table) for table in np.array(decisions).transpose(2, 1, 0, 3)]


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


def _storable(keywords: Mapping[str, Any]) -> dict[str, Any]:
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
