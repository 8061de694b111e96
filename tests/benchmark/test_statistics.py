import numpy as np
import pytest

import dt_gym
from dt_gym.benchmark.scoring import score_plan, summarise
from dt_gym.benchmark.statistics import interval, rank_ranges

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
    scores = [score_plan(dt_gym.Instance(gain=[[1e-9]], accuracy=a), 0, idle) for a in (0, 0.6)]
    assert summarise(scores) == {"score": 0.5, "feasible": 0.5, "gap": 0, "delay_s": 0}
    assert summarise(scores[1:])["gap"] is None
