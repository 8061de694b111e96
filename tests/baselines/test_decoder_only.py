import gymnasium as gym
import numpy as np
from dt_baselines.decoder_only import RandomTargets, ZeroTargets
from scipy.stats import kstest

import dt_gym


def test_zero_targets_is_the_decoder_with_zeros():
    own = dt_gym.evaluate(lambda _: np.zeros(42), "crowded", actions="targets", episodes=3)
    row = dt_gym.evaluate("zero_targets", "crowded", episodes=3)
    assert (row.score, row.actions) == (own.score, "targets")


def test_random_targets_are_uniform_and_repeat():
    env = gym.make_vec("dt_gym:DigitalTwin-v0", 50, actions="targets", devices=7)
    seen = env.reset(seed=0)[0]
    actions = np.array([RandomTargets()(one) for one in seen])
    assert actions in env.action_space
    assert kstest(actions.ravel(), "uniform", (-1, 2)).pvalue > 0.001
    assert np.array_equal(RandomTargets()(seen[3]), actions[3])
    assert not ZeroTargets()(seen[0]).any()
