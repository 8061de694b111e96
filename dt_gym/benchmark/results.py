"""Result files: one method's plans on one suite, from which every score can be recomputed."""

import math
import os
import platform
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import BadInput, about
from ..files import PathLike, read_json
from ..model.fields import Validated
from ..model.instance import Instance
from ..model.plan import Plan
from ..versions import versions
from .scoring import Score, score_plan, summarise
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
    score: float
    delay_s: float | None = None
    seconds: Annotated[float, Field(ge=0, le=1e9)]
    """The method's own time."""
    reason: str | None = None
    """Why the score is 0."""
    proven_gap: float | None = None

    @classmethod
    def of(
        cls, plan: Plan, instance: Instance, bound_s: float, seconds: float, proven_gap: Any = None
    ) -> Self:
        """Return the episode with the checker's score of its plan."""
        score = score_plan(instance, bound_s, plan)
        return cls(
            plan=plan,
            score=score.score,
            delay_s=score.delay_s,
            seconds=seconds,
            reason=f"broke {', '.join(score.broken)}" if score.broken else None,
            proven_gap=proven_gap,
        )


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
    fingerprint: str | None = None
    time_limit_s: Annotated[float | None, BeforeValidator(_finite_or_none)] = None
    step_limit_s: Annotated[float | None, BeforeValidator(_finite_or_none)] = None
    suite: str
    suite_version: int | None = None
    suite_hash: str
    score: float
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
        return cls(
            **how_played,
            suite=suite.name,
            suite_version=suite.version,
            suite_hash=suite.hash,
            score=fmean(episode.score for episode in episodes),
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

    def rescore(self, suite: Suite) -> list[Score]:
        """Return the checker's scores of the plans; refuse the result if it states others."""
        if (self.suite, self.suite_hash) != (suite.name, suite.hash):
            raise BadInput(
                f"belongs to another suite than {suite.name} version {suite.version} (its hash is "
                f"{self.suite_hash:.12}, not {suite.hash:.12}); evaluate the method again"
            )
        if len(self.episodes) > len(suite.instances):
            raise BadInput(f"has more episodes than {suite.name}; evaluate the method again")
        scores = []
        for index, episode in enumerate(self.episodes):
            with about(f"episodes[{index}]"):
                score = score_plan(suite.instances[index], suite.bounds_s[index], episode.plan)
                _require_equal("score", episode.score, score.score)
                _require_equal("delay_s", episode.delay_s, score.delay_s)
            scores.append(score)
        _require_equal("mean score", self.score, summarise(scores)["score"])
        return scores


def _require_equal(name: str, stated: float | None, found: float | None) -> None:
    if stated != found and (stated is None or found is None or not math.isclose(stated, found)):
        raise BadInput(
            f"the stated {name} is {stated}, but the checker finds {found} from the plan; "
            "evaluate the method again"
        )
