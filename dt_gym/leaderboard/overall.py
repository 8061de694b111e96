"""Each method's overall score and rank, across all frozen suites."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np

from ..benchmark.rows import Row
from ..benchmark.statistics import Interval, interquartile_mean, profile, stratified
from ..benchmark.suites import SIZES
from ..benchmark.summaries import KIND

Boards = Mapping[str, Sequence[Row]]

LEVELS = np.arange(201) / 200
"""The scores at which a performance profile is taken."""


@dataclass(frozen=True)
class Standing:
    """One method across suites. It has an overall score and ranks only if it has every suite."""

    method: str
    foresight: bool
    shield: bool
    actions: str
    per_device: bool
    wrapped: bool
    seeds: int
    """The fewest training seeds that it has on a suite."""
    suites: dict[str, float | None]
    """Its score on each suite."""
    score: float | None = None
    """The mean of those."""
    score_ci: Interval | None = None
    iqm: float | None = None
    """The interquartile mean of all its episodes' scores, in which each suite weighs the same."""
    iqm_ci: Interval | None = None
    rank: tuple[int, int] | None = None
    """The best and worst rank that the data allow, among the methods that see as much."""
    decision_s: float | None = None
    """The geometric mean of its time for a slot, over the suites on which it made a plan."""
    profile: list[float] | None = None
    """The share of its episodes that score at least each of `LEVELS`."""
    help: str = "none"
    """`none`, `shield` or `decoder`, as in its rows."""
    help_rank: tuple[int, int] | None = None
    """Like `rank`, among those of these methods that had the same help."""
    suites_ci: dict[str, Interval | None] = field(default_factory=dict)
    """The 95% interval of its score on each suite."""
    author: str | None = None
    link: str | None = None
    own: bool = False
    """Whether it comes from your results, and not from the shipped ones."""


def standings(boards: Boards) -> list[Standing]:
    """Return the causal methods and then those with foresight, each best first, unranked last."""
    methods: dict[tuple[Any, ...], dict[str, Row]] = defaultdict(dict)
    for suite in SIZES:
        for row in boards.get(suite, ()):
            if not row.sealed:
                methods[_identity(row)][suite] = row
    found = []
    for foresight in (False, True):
        alike = [rows for key, rows in methods.items() if key[1] == foresight]
        whole = [rows for rows in alike if _covers_every_suite(rows)]
        found += sorted(_ranked(whole), key=lambda standing: -(standing.score or 0))
        found += [_unranked(rows) for rows in alike if not _covers_every_suite(rows)]
    return found


def _identity(row: Row) -> tuple[Any, ...]:
    return row.method, *(row[name] for name in KIND)


def _covers_every_suite(rows: dict[str, Row]) -> bool:
    return {suite: row.episodes for suite, row in rows.items()} == SIZES


def _unranked(rows: dict[str, Row]) -> Standing:
    row = min(rows.values(), key=lambda row: row.seeds)
    scores = {suite: rows[suite].score if suite in rows else None for suite in SIZES}
    ends = {suite: rows[suite].score_ci if suite in rows else None for suite in SIZES}
    kind = {name: row[name] for name in KIND}
    return Standing(
        row.method,
        **kind,
        seeds=row.seeds,
        suites=scores,
        help=row.help,
        suites_ci=ends,
        author=next(filter(None, (one.author for one in rows.values())), None),
        link=next(filter(None, (one.link for one in rows.values())), None),
        own=row.own,
    )


def _ranked(methods: Sequence[dict[str, Row]]) -> list[Standing]:
    if not methods:
        return []
    tables = [[np.array(row.scores) for row in rows.values()] for rows in methods]
    helps = [rows["paper"].help for rows in methods]
    found = []
    for rows, own, drawn in zip(methods, tables, stratified(tables, helps), strict=True):
        times_s = [row.decision_s for row in rows.values() if row.decision_s]
        standing = replace(
            _unranked(rows),
            score=fmean(row.score or 0 for row in rows.values()),
            score_ci=drawn.mean_ci,
            iqm=interquartile_mean(own),
            iqm_ci=drawn.interquartile_mean_ci,
            rank=drawn.rank,
            help_rank=drawn.group_rank,
            decision_s=geometric_mean(times_s) if times_s else None,
            profile=profile(own, LEVELS).round(6).tolist(),
        )
        found.append(standing)
    return found
