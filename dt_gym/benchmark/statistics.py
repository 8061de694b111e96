"""Statistics of scores, with seeded bootstrap intervals. A table is `[training seed, episode]`.

A resample is a row of weights, so that one product of matrices resamples a whole table. The
resamples of `interval` are those of `scipy.stats.bootstrap`, which is too slow for the thousand
pairs of a leaderboard.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..model.fields import Floats

RESAMPLES = 2000
_BATCH = 200
_ROUNDING = 1e-12
Interval = tuple[float, float]
Rank = tuple[int, int]


def interval(scores: Floats, baseline: Floats | None = None) -> Interval:
    """Return the 95% interval of the mean score, or of its paired difference from `baseline`.

    Episodes are resampled for both together; each side's training seeds are resampled apart.
    """
    return intervals([np.atleast_2d(scores)], baseline)[0]


def intervals(tables: Sequence[Floats], baseline: Floats | None = None) -> list[Interval]:
    """Return the `interval` of each table."""
    other = np.zeros_like(tables[0][:1]) if baseline is None else np.atleast_2d(baseline)
    return [(float(low), float(high)) for low, high in _paired(tables, [other])[..., 0].T]


def interval_of_known(table: Floats) -> Interval | None:
    """Return the 95% interval of the mean of a table's values that are not NaN.

    It is None unless at least two episodes have a value, as one says nothing about the spread.
    """
    known = ~np.isnan(table)
    if np.count_nonzero(known.any(axis=0)) < 2:
        return None
    episodes, seeds = _resamples(table.shape[1], 0), _resamples(len(table), 1)
    total, count = (
        (seeds * (episodes @ part.T)).sum(axis=1) for part in (np.where(known, table, 0), known)
    )
    low, high = _ends(total[count > 0] / count[count > 0])
    return float(low), float(high)


def rank_ranges(scores: list[Floats]) -> list[tuple[int, int]]:
    """Return each method's best and worst rank, given whom the paired intervals put above it."""
    tables = [np.atleast_2d(table) for table in scores]
    return _ranks(_paired(tables, tables))


def ranks_in_groups(tables: Sequence[Floats], groups: Sequence[str]) -> list[tuple[Rank, Rank]]:
    """Return each method's `rank_ranges` among all, and among those of its own group."""
    ends = _paired(tables, tables)
    return list(zip(_ranks(ends), _ranks(ends, groups), strict=True))


def interquartile_mean(tables: Sequence[Floats]) -> float:
    """Return the mean of the middle half of all scores, in which each table weighs the same."""
    return float(_middle_half(*_pooled(tables)))


def profile(tables: Sequence[Floats], levels: Floats) -> Floats:
    """Return the share of episodes that score at least each level; each table weighs the same."""
    scores, weights = _pooled(tables)
    return np.asarray((scores >= levels[:, None]) @ weights)


class Stratified(NamedTuple):
    """One method's intervals over several suites."""

    mean_ci: Interval
    interquartile_mean_ci: Interval
    rank: Rank
    group_rank: Rank
    """Among the methods of its own group."""


def stratified(methods: Sequence[Sequence[Floats]], groups: Sequence[str] = ()) -> list[Stratified]:
    """Resample methods that each have a table for every suite, where suites weigh the same.

    Episodes are resampled within their suite, for all methods together. A method's seeds are
    resampled for all suites together, as one trained policy may have played them all.
    """
    rng = np.random.default_rng(0)
    episodes = [_weights(rng, table.shape[1], RESAMPLES) / len(methods[0]) for table in methods[0]]
    means, middles = [], []
    for tables in methods:
        # Seeds are resampled with a separate generator, so that a method's interval does not depend
        # on which other methods are on the board.
        seeds = {n: _resamples(n, 1) for n in map(len, tables)}
        weights = np.hstack(
            [
                (seeds[len(table)][:, :, None] * drawn[:, None, :]).reshape(RESAMPLES, -1)
                for table, drawn in zip(tables, episodes, strict=True)
            ]
        )
        scores = _pooled(tables)[0]
        means.append(weights @ scores)
        middles.append(_middle_half(scores, weights))
    resampled = np.array(means)
    ends = _ends(resampled[:, None] - resampled)
    ranks = zip(_ranks(ends), _ranks(ends, groups), strict=True)
    return [
        Stratified(tuple(_ends(mean).tolist()), tuple(_ends(middle).tolist()), *rank)
        for mean, middle, rank in zip(means, middles, ranks, strict=True)
    ]


def _pooled(tables: Sequence[Floats]) -> tuple[Floats, Floats]:
    weights = [np.full(table.size, 1 / (table.size * len(tables))) for table in tables]
    return np.concatenate(tables, axis=None), np.concatenate(weights)


def _middle_half(scores: Floats, weights: Floats) -> Floats:
    order = np.argsort(scores)
    below = weights.take(order, axis=-1).cumsum(axis=-1).clip(0.25, 0.75)
    return np.asarray(2 * (np.diff(below, prepend=0.25) @ scores[order]))


def _weights(rng: np.random.Generator, size: int, resamples: int) -> Floats:
    """Return `[resample, item]`: the share of each resample that each item makes up."""
    drawn = max(size, 2)  # SciPy needs two items. Drawing as it does gives the same resamples.
    items = rng.integers(0, drawn, (resamples, drawn)) % size + size * np.arange(resamples)[:, None]
    return np.bincount(items.ravel(), minlength=resamples * size).reshape(resamples, size) / drawn


@lru_cache(maxsize=4)
def _resamples(size: int, seed: int) -> Floats:
    return _weights(np.random.default_rng(seed), size, RESAMPLES)


def _paired(firsts: Sequence[Floats], seconds: Sequence[Floats]) -> Floats:
    """Return `[end, first, second]`: the interval of each difference of two tables' means."""
    ends = np.empty((2, len(firsts), len(seconds)))
    for these, those in product(_by_seeds(firsts), _by_seeds(seconds)):
        batches = _differences([firsts[i] for i in these], [seconds[i] for i in those])
        ends[:, np.array(these)[:, None], those] = _ends(np.concatenate(list(batches), axis=-1))
    return ends


def _by_seeds(tables: Sequence[Floats]) -> list[list[int]]:
    places = defaultdict(list)
    for place, table in enumerate(tables):
        places[len(table)].append(place)
    return list(places.values())


def _differences(*sides: list[Floats]) -> Iterator[Floats]:
    """Yield batches of `[first, second, resample]`, for two sides of tables of one shape each."""
    rng, stacks = np.random.default_rng(0), [np.array(side) for side in sides]
    for _ in range(RESAMPLES // _BATCH):
        episodes = _weights(rng, stacks[0].shape[2], _BATCH).T
        own, other = (
            (stack @ episodes * _weights(rng, stack.shape[1], _BATCH).T).sum(axis=1)
            for stack in stacks
        )
        yield own[:, None] - other


def _ends(resampled: Floats) -> Floats:
    # Sorting first is several times faster than the selection that `quantile` does alone.
    return np.asarray(np.quantile(np.sort(resampled), (0.025, 0.975), axis=-1))


def _ranks(ends: Floats, groups: Sequence[str] = ()) -> list[Rank]:
    """Return ranges of ranks from the intervals `[end, method, method]` of all differences."""
    beats = np.tril(ends[0] > _ROUNDING, -1) | np.tril(ends[1] < -_ROUNDING, -1).T
    group = np.array(groups or [""] * len(beats))
    rivals = group[:, None] == group
    beats &= rivals
    return [
        (1 + int(beats[:, i].sum()), int(own.sum() - beats[i].sum()))
        for i, own in enumerate(rivals)
    ]
