"""From checked results to the ranked rows of a table."""

import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from math import fsum
from statistics import fmean
from typing import Any

import numpy as np

from .episode_scores import KIND, EpisodeScores, episode_scores
from .episode_scores import Checked as Checked
from .statistics import Interval, interquartile_mean, intervals, rank_ranges

EXPERT = "alternating"


@dataclass(frozen=True)
class Row:
    """One method on one suite. Fields can also be read as `row["score"]`."""

    method: str
    foresight: bool
    shield: bool
    score: float
    """The mean of lower bound / delay, with 0 for an episode that broke a limit."""
    score_ci: Interval
    feasible: float
    gap: float | None
    """The mean of delay / lower bound − 1 over the feasible episodes."""
    delay_s: float | None
    seconds: float
    """The method's own time for an episode."""
    difference: float | None
    """The mean score less that of `alternating` on the same instances."""
    difference_ci: Interval | None
    rank: tuple[int, int]
    """The best and worst rank that the data allow."""
    episodes: int
    seeds: int
    reasons: dict[str, int]
    """Why episodes scored 0, with their counts."""
    time_limit_s: float | None = None
    """The longest time limit that was set for an episode."""
    actions: str = "raw"
    per_device: bool = False
    wrapped: bool = False
    sealed: bool = False
    step_limit_s: float | None = None
    iqm: float | None = None
    """The interquartile mean of the episodes' scores."""
    decision_s: float | None = None
    """The method's own time for a slot, over the episodes for which it made a plan."""
    energy_j: float | None = None
    """This and the next four are the means of the `Indicators` over the feasible episodes."""
    age_slots: float | None = None
    peak_age_slots: float | None = None
    fairness: float | None = None
    silent: float | None = None
    suite_hash: str | None = None
    scores: list[list[float]] = field(default_factory=list, repr=False)
    """Every score, as `[training seed][episode]`."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def make_rows(checked: Sequence[Checked], expert: Checked | None) -> list[Row]:
    """Return a row for each method, best first. The training seeds of an agent share one."""
    groups: dict[Hashable, list[EpisodeScores]] = defaultdict(list)
    for number, one in enumerate(map(episode_scores, checked)):
        groups[one.agent or number, one.kind].append(one)
    named = list(zip(distinct_names(groups).values(), groups.values(), strict=True))
    return ranked(named, None if expert is None else episode_scores(expert))


def distinct_names(groups: Mapping[Hashable, Sequence[EpisodeScores]]) -> dict[Hashable, str]:
    """Name each group of results, with a number if an earlier one would look the same."""
    named, taken = {}, set()
    for key, group in groups.items():
        names = sorted({one.method for one in group})
        shared = os.path.commonprefix(names)  # noqa: RUF071
        name = stem = names[0] if len(names) == 1 else f"{shared}*" if shared else ", ".join(names)
        count, looks = 1, group[0].kind[1:]  # a legend tells foresight only by its colour
        while (name, looks) in taken:
            count += 1
            name = f"{stem} ({count})"
        taken.add((name, looks))
        named[key] = name
    return named


def ranked(
    named: Sequence[tuple[str, Sequence[EpisodeScores]]], expert: EpisodeScores | None
) -> list[Row]:
    """Return a row for each name with its training seeds on the same instances, best first."""
    tables = [np.array([one.scores for one in group]) for _, group in named]
    baseline = None if expert is None else np.array([expert.scores[: tables[0].shape[1]]])
    paired = [None] * len(tables) if baseline is None else intervals(tables, baseline)
    statistics = zip(tables, intervals(tables), paired, rank_ranges(tables), strict=True)
    rows = [
        Row(
            method=name,
            **_pooled(group),
            score=fmean(table.flat),
            score_ci=score_ci,
            iqm=interquartile_mean([table]),
            difference=None if baseline is None else float(table.mean() - baseline.mean()),
            difference_ci=paired_ci,
            rank=rank,
            episodes=table.shape[1],
            seeds=len(table),
            scores=table.tolist(),
        )
        for (name, group), (table, score_ci, paired_ci, rank) in zip(named, statistics, strict=True)
    ]
    return sorted(rows, key=lambda row: -row.score)


def zero_scores(row: Row, most: int = 3) -> list[str]:
    """Return the commonest reasons for which episodes scored 0, with their counts."""
    total = row.episodes * row.seeds
    reasons = list(row.reasons.items())[:most]
    return [f"{count} of {total} episodes scored 0: {reason}" for reason, count in reasons]


def _pooled(group: Sequence[EpisodeScores]) -> dict[str, Any]:
    """Return the fields of a row that need no statistics."""
    fields = {name: getattr(group[0], name) for name in (*KIND, "sealed", "suite_hash")}
    for name in ("time_limit_s", "step_limit_s"):
        fields[name] = max(filter(None, (getattr(one, name) for one in group)), default=None)
    for name in group[0].ratios:
        total, count = map(fsum, zip(*(one.ratios[name] for one in group), strict=True))
        fields[name] = total / count if count else None
    reasons = sum((Counter(one.reasons) for one in group), Counter[str]())
    return fields | {"reasons": dict(reasons.most_common())}
