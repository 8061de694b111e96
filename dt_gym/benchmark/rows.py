"""From checked results to the ranked rows of a table."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ..model.validation import Floats
from .results import Result
from .scoring import Score, summarise
from .statistics import Interval, interval, rank_ranges

EXPERT = "alternating"


class Checked(NamedTuple):
    """A result with the checker's scores of its plans."""

    result: Result
    scores: list[Score]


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

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def make_rows(checked: Sequence[Checked], expert: Checked | None) -> list[Row]:
    """Return a row for each method, best first. The training seeds of an agent share one."""
    groups: dict[Any, list[Checked]] = defaultdict(list)
    for number, one in enumerate(checked):
        groups[one.result.agent or number, one.result.foresight, one.result.shield].append(one)
    tables = [_table(group) for group in groups.values()]
    baseline = None if expert is None else _table([expert])[:, : tables[0].shape[1]]
    rows = [
        _row(group, table, baseline, rank)
        for group, table, rank in zip(groups.values(), tables, rank_ranges(tables), strict=True)
    ]
    seen: Counter[tuple[str, bool]] = Counter()
    for index, row in enumerate(rows):
        seen[row.method, row.shield] += 1
        if (count := seen[row.method, row.shield]) > 1:
            rows[index] = replace(row, method=f"{row.method} ({count})")
    return sorted(rows, key=lambda row: -row.score)


def zero_scores(row: Row, most: int = 3) -> list[str]:
    """Return the commonest reasons for which episodes scored 0, with their counts."""
    total = row.episodes * row.seeds
    reasons = list(row.reasons.items())[:most]
    return [f"{count} of {total} episodes scored 0: {reason}" for reason, count in reasons]


def _table(group: list[Checked]) -> Floats:
    return np.array([[score.score for score in one.scores] for one in group])


def _row(
    group: list[Checked], table: Floats, baseline: Floats | None, rank: tuple[int, int]
) -> Row:
    names = sorted({one.result.method for one in group})
    shared = os.path.commonprefix(names)  # noqa: RUF071
    episodes = [episode for one in group for episode in one.result.episodes]
    limits_s = [one.result.time_limit_s for one in group]
    return Row(
        method=names[0] if len(names) == 1 else f"{shared}*" if shared else ", ".join(names),
        foresight=group[0].result.foresight,
        shield=group[0].result.shield,
        **summarise([score for one in group for score in one.scores]),
        score_ci=interval(table),
        seconds=fmean(episode.seconds for episode in episodes),
        difference=None if baseline is None else float(table.mean() - baseline.mean()),
        difference_ci=None if baseline is None else interval(table, baseline),
        rank=rank,
        episodes=table.shape[1],
        seeds=len(group),
        reasons=dict(Counter(e.reason for e in episodes if e.reason).most_common()),
        time_limit_s=max(filter(None, limits_s), default=None),
    )
