"""The numbers of one result file that a row is made from: scores, delays and sums, no plans."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..model.checker import PENALISED, Indicators
from .results import Result
from .scoring import Score, rewards

KIND = ("foresight", "shield", "actions", "per_device", "wrapped")
"""The fields that say how a method was played."""


class Checked(NamedTuple):
    """A result with the checker's scores of its plans."""

    result: Result
    scores: list[Score]


class EpisodeScores(NamedTuple):
    """One result. The fields up to `suite_hash` are the result's own."""

    method: str
    agent: str | None
    fingerprint: str | None
    foresight: bool
    shield: bool
    actions: str
    per_device: bool
    wrapped: bool
    sealed: bool
    time_limit_s: float | None
    step_limit_s: float | None
    suite: str
    suite_hash: str
    scores: list[float]
    reasons: dict[str, int]
    ratios: dict[str, list[float]]
    """Each mean of a row as its sum and its count, so that training seeds can be pooled."""
    delays_s: Sequence[float | None] = ()
    """Each episode's delay, or None if it was not feasible."""

    @property
    def kind(self) -> tuple[bool | str, ...]:
        """What the training seeds of one row have in common."""
        return tuple(getattr(self, name) for name in KIND)


def episode_scores(checked: Checked) -> EpisodeScores:
    """Return the numbers that a row needs from a checked result."""
    result, scores = checked
    indicators = [score.indicators for score in scores if score.indicators]
    planned = [(e.seconds, len(e.plan.bits)) for e in result.episodes if e.plan is not None]
    verdicts = [score.verdict for score in scores if score.verdict]
    ratios: dict[str, list[float]] = {
        "feasible": _ratio(score.delay_s is not None for score in scores),
        "gap": _ratio(score.gap for score in scores),
        "delay_s": _ratio(score.delay_s for score in scores),
        "seconds": _ratio(episode.seconds for episode in result.episodes),
        "decision_s": [sum(seconds for seconds, _ in planned), sum(n for _, n in planned)],
        "mean_return": _ratio(float(rewards(verdict).sum()) for verdict in verdicts),
    } | {name: _ratio(getattr(one, name) for one in indicators) for name in Indicators._fields}
    for kind in PENALISED:
        amounts = [float(v.violations[kind].sum()) for v in verdicts if kind in v.broken]
        ratios[f"broke_{kind}"] = [len(amounts), len(verdicts)]
        ratios[f"broke_{kind}_by"] = _ratio(amounts)
    return EpisodeScores(
        **{
            name: getattr(result, name)
            for name in EpisodeScores._fields
            if name in Result.model_fields
        },
        scores=[score.score for score in scores],
        reasons=dict(Counter(episode.reason for episode in result.episodes if episode.reason)),
        ratios=ratios,
        delays_s=[score.delay_s for score in scores],
    )


def _ratio(values: Iterable[float | None]) -> list[float]:
    known = [value for value in values if value is not None]
    return [sum(known), len(known)]
