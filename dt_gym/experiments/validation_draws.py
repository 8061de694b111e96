"""Validation during training: scores on fixed episodes that no training and no suite contains."""

import json
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..benchmark.scoring import Score, score_plan, summarise
from ..benchmark.sources import bounded
from ..benchmark.suites import Suite
from ..envs.setup import sampler_for
from ..errors import BadInput
from ..methods.options import Options
from ..methods.player import Player
from ..model.fields import Validated
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision
from ..optimum.relaxation import require_plannable

METRICS = ("score", "feasible", "gap", "delay_s", "return")

Play = Callable[[list[Instance]], tuple[Sequence[Plan | None], Sequence[float] | None]]
"""From instances to the plan applied in each, and their returns (None to have them worked out)."""

Outcomes = Mapping[str, Sequence[float | None]]
"""`delay_s` (None if a limit was broken) and `return`, for each feasible draw."""

_SAME_CHECKSUM = 1e-4
"""Processors round a draw's last digits differently, so an exact hash would not do."""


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
    """Each draw's lower bound, or None if it was left out as infeasible."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.checksums) != len(self.bounds_s) or not self.feasible:
            raise ValueError("give a checksum and a bound for each draw")
        return self

    @property
    def feasible(self) -> dict[int, float]:
        """The lower bound of each draw that is played, by the draw's number."""
        return {i: bound_s for i, bound_s in enumerate(self.bounds_s) if bound_s is not None}

    def agrees(self, checksums: Sequence[float]) -> bool:
        """Return whether other draws are the same as these, as far as both go."""
        pairs = zip(self.checksums, checksums, strict=False)
        return all(abs(own - other) < _SAME_CHECKSUM for own, other in pairs)

    def suite(self, keywords: Mapping[str, Any] | None = None) -> Suite:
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
        feasible = self.feasible
        return Suite("validation", [instances[i] for i in feasible], list(feasible.values()))


class Validation:
    """The draws of a run's environments. Each environment counts alike in the means."""

    def __init__(self, draws: Sequence[Draws], suites: Sequence[Suite]) -> None:
        self.draws, self.suites = list(draws), list(suites)

    @classmethod
    def drawn(
        cls, environments: Sequence[dict[str, Any]], counts: Sequence[int], show: bool = True
    ) -> Self:
        """Take the first `counts` draws of each environment, and compute their lower bounds."""
        draws, suites = [], []
        for keywords, count in zip(environments, counts, strict=True):
            sampler = sampler_for(keywords)
            require_plannable(sampler.settings)
            instances = sampler.instances(count, "validation")
            suite = bounded("validation", instances, show=show)
            bound_of = dict(zip(map(id, suite.instances), suite.bounds_s, strict=True))
            stored = _storable(keywords)
            draws.append(
                Draws(
                    environment=stored,
                    not_stored=sorted(keywords.keys() - stored.keys()),
                    slot_s=sampler.settings.slot_s,
                    checksums=list(map(checksum, instances)),
                    bounds_s=[bound_of.get(id(instance)) for instance in instances],
                )
            )
            suites.append(suite)
        return cls(draws, suites)

    def measure(self, play: Play) -> dict[str, Any]:
        """Return the means of `METRICS`, and as `episodes` each environment's `Outcomes`."""
        episodes = [outcomes(suite, *play(suite.instances)) for suite in self.suites]
        return means([suite.bounds_s for suite in self.suites], episodes) | {"episodes": episodes}


def in_batch(policy: Callable[[Any], Any], **playing: Any) -> Play:
    """Play all draws at once, with a function from a batch of observations to a batch of actions.

    `playing` are the `shield` or the `actions` of the batched environment.
    """
    from ..envs.vector import DigitalTwinVectorEnv

    def play(instances: list[Instance]) -> tuple[list[Plan], list[float]]:
        first = instances[0]
        env = DigitalTwinVectorEnv(len(instances), devices=first.devices, **playing)
        observations, _ = env.reset(options={"instances": instances})
        steps = min(first.blocks, first.devices) if playing.get("actions") == "pick" else 1
        decisions, returns = [], np.zeros(len(instances))
        for _ in range(first.slots):
            for _ in range(steps):
                observations, rewards, *_ = env.step(policy(observations))
                returns += rewards
            decisions.append(env.decision)
        env.close()
        tables = np.array(decisions).transpose(2, 1, 0, 3)
        return [Plan(*table) for table in tables], returns.tolist()

    return play


def one_by_one(method: Any, **options: Any) -> Play:
    """Play any method as `evaluate` does, with its `shield`, `actions`, `wrap` and the like."""
    player = Player(method, Options(**options))
    player.options.require_used([player.description])
    return lambda instances: ([player.attempt(instance).plan for instance in instances], None)


def outcomes(
    suite: Suite, plans: Sequence[Plan | None], returns: Sequence[float] | None = None
) -> Outcomes:
    """Check a plan for each instance. An episode that gave no plan has no return."""
    played = list(zip(suite.instances, suite.bounds_s, plans, strict=True))
    scores = [score_plan(*episode) for episode in played]
    if returns is not None:
        known: list[float | None] = [float(value) for value in returns]
    else:
        known = [
            None if plan is None else _return(instance, plan, score)
            for (instance, _, plan), score in zip(played, scores, strict=True)
        ]
    return {"delay_s": [score.delay_s for score in scores], "return": known}


def means(bounds_s: Sequence[Sequence[float]], episodes: Sequence[Outcomes]) -> dict[str, Any]:
    """Return `METRICS` from each environment's bounds and outcomes."""
    parts: list[dict[str, Any]] = []
    for bounds, played in zip(bounds_s, episodes, strict=True):
        scores = [_score(*pair) for pair in zip(bounds, played["delay_s"], strict=True)]
        returns = [value for value in played["return"] if value is not None]
        whole = len(returns) == len(scores)
        parts.append(summarise(scores) | {"return": fmean(returns) if whole else None})
    known = {name: [part[name] for part in parts if part[name] is not None] for name in METRICS}
    if len(known["return"]) < len(parts):
        known["return"] = []
    return {name: fmean(values) if values else None for name, values in known.items()}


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


def _score(bound_s: float, delay_s: float | None) -> Score:
    if delay_s is None:
        return Score()
    if delay_s == 0:
        return Score(1.0, 0.0, 0.0)
    return Score(bound_s / delay_s, delay_s, delay_s / bound_s - 1 if bound_s else None)


def _return(instance: Instance, plan: Plan, score: Score) -> float:
    """Return what `DigitalTwin-v0` pays for a plan, with its default penalties."""
    if score.delay_s is not None:
        return -score.delay_s / instance.slot_s
    from ..envs.single import DigitalTwinEnv

    env = DigitalTwinEnv(devices=instance.devices)
    env.reset(options={"instance": instance})
    decisions = map(Decision, plan.scheduled, plan.power_w, plan.bits)
    return sum(float(env.step(decision)[1]) for decision in decisions)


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
