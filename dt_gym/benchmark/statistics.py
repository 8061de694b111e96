"""Seeded bootstrap intervals. Scores are `[training seed, episode]`."""

import warnings
from typing import Any

import numpy as np
from scipy import stats

from ..model.validation import Floats

RESAMPLES = 2000
Interval = tuple[float, float]


def interval(scores: Floats, baseline: Floats | None = None) -> Interval:
    """Return the 95% interval of the mean score, or of its paired difference from `baseline`.

    Episodes are resampled for both together; each side's training seeds are resampled apart.
    """
    scores = np.atleast_2d(scores)
    tables = (scores, np.zeros_like(scores[:1]) if baseline is None else np.atleast_2d(baseline))
    # SciPy wants two or more of whatever it resamples.
    samples = [np.arange(max(n, 2)) % n for n in (scores.shape[1], *map(len, tables))]

    def difference(episodes: Any, *seeds: Any, axis: int) -> Any:
        own, other = (
            table[rows[..., :, None], episodes[..., None, :]].mean(axis=(-2, -1))
            for table, rows in zip(tables, seeds, strict=True)
        )
        return own - other

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)
        low, high = stats.bootstrap(
            samples, difference, n_resamples=RESAMPLES, batch=200, method="percentile", rng=0
        ).confidence_interval
    return float(low), float(high)


def rank_ranges(scores: list[Floats]) -> list[tuple[int, int]]:
    """Return each method's best and worst rank, given whom the paired intervals put above it."""
    count = len(scores)
    beats = np.zeros((count, count), bool)
    for a in range(count):
        for b in range(a):
            low, high = interval(scores[a], scores[b])
            beats[a, b], beats[b, a] = low > 0, high < 0
    return [(1 + int(beats[:, i].sum()), count - int(beats[i].sum())) for i in range(count)]
