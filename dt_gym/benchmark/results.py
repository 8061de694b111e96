"""Result files: one method's plans on one suite, from which every score can be recomputed."""

import math
import os
import platform
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..errors import BadInput, about
from ..files import PathLike, read_json
from ..methods.options import web_address
from ..model.fields import Validated
from ..model.instance import Instance
from ..model.plan import Plan
from ..variants.record import EpisodeRecord
from ..versions import versions
from .metrics import EpisodeMetrics, average, episode_metrics, metrics_from
from .suites import Suite


def _object_for(kind: type[Validated]) -> BeforeValidator:
    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return kind(**{key: item for key, item in value.items() if key != "format"})
        return value

    return BeforeValidator(convert)


def _finite_or_none(value: Any) -> Any:
    return None if value == math.inf else value


class Episode(Validated):
    """One episode: its plan, or the reason that there is none."""

    plan: Annotated[Plan | None, _object_for(Plan)] = None
    score: float | None = None
    """None in a variant that has no lower bound."""
    delay_s: float | None = None
    seconds: Annotated[float, Field(ge=0, le=1e9)]
    """The method's own time."""
    reason: str | None = None
    """Why the episode is not feasible."""
    proven_gap: float | None = None

    # Only an episode of a variant has the rest, as the checker cannot work them out again.
    record: dict[str, Any] | None = None
    """What the variant's environment reported, as `EpisodeRecord.to_dict` gives it."""
    number: int | None = None
    """The number of the draw, on which the variant's own random numbers depend."""
    bound_s: float | None = None
    refitted: bool | None = None
    """Whether the method's powers and bits were taken from the variant's problem."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        instance: Instance,
        bound_s: float | None,
        seconds: float,
        record: EpisodeRecord | None = None,
        **reported: Any,
    ) -> Self:
        """Return the episode with the score of its plan, or of a variant's `record`."""
        metrics = episode_metrics(instance, bound_s, plan, record)
        return cls(
            plan=plan,
            score=metrics.score,
            delay_s=metrics.delay_s,
            seconds=seconds,
            reason=f"broke {', '.join(metrics.broken)}" if metrics.broken else None,
            record=None if record is None else record.to_dict(),
            **reported,
        )

    def stated_metrics(self, instance: Instance | None = None) -> EpisodeMetrics:
        """Return the numbers that the episode states, for one that the checker cannot confirm."""
        if self.record is not None:
            record = EpisodeRecord.from_dict(self.record)
            return episode_metrics(instance, self.bound_s, self.plan, record)
        if self.number is not None:
            return metrics_from(self.bound_s, None)
        if self.score is None or self.delay_s is None:
            return EpisodeMetrics()
        return metrics_from(self.score * self.delay_s, self.delay_s)


class Result(Validated):
    """One method on one suite."""

    method: Annotated[str, Field(min_length=1)]
    foresight: bool
    shield: bool
    actions: Literal["raw", "targets", "pick"] = "raw"
    per_device: bool = False
    """Whether each device was played on its own features alone."""
    wrapped: bool = False
    """Whether the policy played inside its author's wrappers."""
    sealed: bool = False
    """Whether the instances were drawn for this run, and kept from causal policies."""
    agent: str | None = None
    """Results that share this are training seeds of one agent."""
    run: str | None = None
    """Results that share this are of the same trained weights. None if those are not known."""
    fingerprint: str | None = None
    """A hash of the method and its options, by which an interrupted evaluation is recognised."""
    author: Annotated[str | None, Field(min_length=1, max_length=200)] = None
    link: Annotated[str | None, Field(max_length=2000), AfterValidator(web_address)] = None
    notes: list[str] | None = None
    """What a reader must know in order to judge the numbers."""
    env_class: str | None = None
    """The name of the variant that was played, if any."""
    own_settings: dict[str, Any] | None = None
    """The values of the settings that this variant adds."""
    time_limit_s: Annotated[float | None, BeforeValidator(_finite_or_none)] = None
    step_limit_s: Annotated[float | None, BeforeValidator(_finite_or_none)] = None
    suite: str
    suite_version: int | None = None
    suite_hash: str
    score: float | None = None
    versions: dict[str, str]
    machine: str = ""
    episodes: Annotated[list[Annotated[Episode, _object_for(Episode)]], Field(min_length=1)]
    instances: list[Annotated[Instance, _object_for(Instance)]] | None = None
    """A sealed run's instances, which exist nowhere else."""
    bounds_s: list[Annotated[float, Field(ge=0)]] | None = None
    """Their lower bounds."""

    @model_validator(mode="after")
    def _sealed_is_whole(self) -> Self:
        counts = {None if part is None else len(part) for part in (self.instances, self.bounds_s)}
        if counts != {len(self.episodes) if self.sealed else None}:
            raise ValueError(
                "a sealed result, and no other, holds an instance and a bound for each episode; "
                "evaluate the method again"
            )
        return self

    @classmethod
    def of(cls, suite: Suite, episodes: list[Episode], **how_played: Any) -> Self:
        """Return the result of episodes that were played on a suite, on this machine."""
        if suite.variant is not None:
            how_played |= {"env_class": suite.variant.name, "own_settings": suite.variant.settings}
        return cls(
            **how_played,
            suite=suite.name,
            suite_version=suite.version,
            suite_hash=suite.hash,
            score=average(EpisodeMetrics(episode.score) for episode in episodes)["score"],
            versions=versions(),
            machine=f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            episodes=episodes,
        )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a result file, telling it from the other JSON files that may lie beside it."""
        content = read_json(path)
        with about(path):
            if content.keys().isdisjoint({"episodes", "suite_hash"}):
                raise BadInput("is not a result file; give only what dt-gym evaluate --out wrote")
            return cls(**content)

    def rescore(self, suite: Suite) -> list[EpisodeMetrics]:
        """Return the checker's numbers for the plans; refuse the result if it states others."""
        if (self.suite, self.suite_hash) != (suite.name, suite.hash):
            raise BadInput(
                f"belongs to another suite than {suite.name} version {suite.version} (its hash is "
                f"{self.suite_hash:.12}, not {suite.hash:.12}); evaluate the method again"
            )
        if len(self.episodes) > len(suite.instances):
            raise BadInput(f"has more episodes than {suite.name}; evaluate the method again")
        found = []
        for index, episode in enumerate(self.episodes):
            with about(f"episodes[{index}]"):
                one = episode_metrics(suite.instances[index], suite.bounds_s[index], episode.plan)
                _require_equal("score", episode.score, one.score)
                _require_equal("delay_s", episode.delay_s, one.delay_s)
            found.append(one)
        _require_equal("mean score", self.score, average(found)["score"])
        return found

    def checked(self, suite: Suite | None) -> "Checked":
        """Return the result with each episode's numbers. Without its suite they are as stated."""
        if suite is not None and suite.variant is None:
            return Checked(self, self.rescore(suite))
        # A variant's file also holds the episodes that were proven infeasible only after playing.
        counted = [one for one in self.episodes if self.score is None or one.score is not None]
        instances = {} if suite is None else dict(zip(suite.numbers, suite.instances, strict=True))
        metrics = [one.stated_metrics(instances.get(one.number or 0)) for one in counted]
        return Checked(self.replace(episodes=counted), metrics)


class Checked(NamedTuple):
    """A result with the numbers of each of its episodes."""

    result: Result
    metrics: list[EpisodeMetrics]


def with_bounds(
    episodes: Sequence[Episode], numbers: Sequence[int], bounds_s: Sequence[float | None]
) -> list[Episode]:
    """Return a variant's episodes with their numbers, their bounds and the scores against those."""
    scored = []
    for episode, number, bound_s in zip(episodes, numbers, bounds_s, strict=False):
        placed = episode.replace(number=number, bound_s=bound_s)
        scored.append(placed.replace(score=placed.stated_metrics().score))
    return scored


def _require_equal(name: str, stated: float | None, found: float | None) -> None:
    if stated != found and (stated is None or found is None or not math.isclose(stated, found)):
        raise BadInput(
            f"the stated {name} is {stated}, but the checker finds {found} from the plan; "
            "evaluate the method again"
        )
