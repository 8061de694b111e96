import numpy as np
import pytest
from scipy import stats

import dt_gym
from dt_gym.benchmark.metrics import average, episode_metrics
from dt_gym.benchmark.statistics import (
    interquartile_mean,
    interval,
    intervals,
    rank_ranges,
    stratified,
)

SCORES = np.random.default_rng(0).normal(0.8, 0.1, (1, 400))


def test_the_interval_is_seeded_and_matches_the_normal_formula():
    half = 1.96 * SCORES.std() / 20
    assert interval(SCORES) == interval(SCORES)
    assert interval(SCORES) == pytest.approx(SCORES.mean() + np.array([-half, half]), abs=1e-3)


def test_pairing_cancels_the_luck_of_the_instances():
    assert interval(SCORES + 0.001, SCORES) == pytest.approx((0.001, 0.001))


def test_training_seeds_widen_the_interval():
    assert np.ptp(interval(SCORES + np.array([[-0.1], [0], [0.1]]))) > 5 * np.ptp(interval(SCORES))


def test_ranks_that_cannot_be_separated_overlap():
    assert rank_ranges([SCORES, SCORES[:, ::-1], SCORES - 0.1]) == [(1, 2), (1, 2), (3, 3)]


def test_an_idle_episode_scores_one_if_feasible_and_zero_if_not():
    idle = dt_gym.Plan([[0]], [[0]], [[0]])
    scores = [
        episode_metrics(dt_gym.Instance(gain=[[1e-9]], accuracy=a), 0, idle) for a in (0, 0.6)
    ]
    means = average(scores)
    assert [means[name] for name in ("score", "feasible", "gap", "delay_s")] == [0.5, 0.5, 0, 0]
    assert average(scores[1:])["gap"] is None


@pytest.mark.parametrize("seeds", [(1, 1), (3, 1), (2, 3)])
def test_the_interval_is_scipys(seeds):
    own, other = (np.random.default_rng(n).random((n, 30)) ** (1 + i) for i, n in enumerate(seeds))

    def difference(episodes, first, second):
        return own[first][:, episodes].mean() - other[second][:, episodes].mean()

    samples = [np.arange(max(n, 2)) % n for n in (30, *seeds)]
    options = {"n_resamples": 2000, "batch": 200, "method": "percentile", "rng": 0}
    expected = stats.bootstrap(samples, difference, **options).confidence_interval
    assert interval(own, other) == pytest.approx(expected, abs=1e-12)
    assert intervals([other, own], other)[1] == pytest.approx(expected, abs=1e-12)


def test_the_interquartile_mean_trims_a_quarter_at_each_end_of_equally_heavy_suites():
    large, small = SCORES[:, :40], SCORES[:, 40:50] ** 3
    expected = stats.trim_mean(np.hstack([large, *[small] * 4]), 0.25, axis=None)
    assert interquartile_mean([large, small]) == pytest.approx(expected)


def test_the_stratified_intervals_match_the_normal_formula_and_scipy():
    large, small = SCORES[:, :300], SCORES[:, 300:] * 2 - 1
    (found,) = stratified([[large, small]])
    half = 1.96 * np.sqrt(large.var() / 300 + small.var() / 100) / 2
    mean = (large.mean() + small.mean()) / 2
    assert found.mean_ci == pytest.approx((mean - half, mean + half), abs=1.5e-3)

    def middle(first, second, axis):
        return stats.trim_mean(np.concatenate([first, *[second] * 3], axis), 0.25, axis)

    options = {"n_resamples": 2000, "method": "percentile", "rng": 1}
    expected = stats.bootstrap([large[0], small[0]], middle, **options).confidence_interval
    assert found.interquartile_mean_ci == pytest.approx(expected, abs=2e-3)


def test_overall_ranks_are_paired_and_a_lucky_seed_is_lucky_on_every_suite():
    seeds = SCORES + np.array([[-0.1], [0], [0.1]])
    found = stratified([[table] * 4 for table in (SCORES + 1e-4, SCORES, seeds)])
    assert [one.rank for one in found] == [(1, 2), (2, 3), (1, 3)]
    assert np.ptp(found[2].mean_ci) > 0.8 * np.ptp(interval(seeds))
