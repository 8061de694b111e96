"""The variants of docs/extending.md change what they say, and nothing else."""

import runpy

import numpy as np
import pytest
from cases import ROOT

import dt_gym
from dt_gym import PlainEnv


def variant(file, name):
    return runpy.run_path(str(ROOT / f"examples/{file}.py"))[name]


def test_stale_knowledge_shows_the_gains_of_the_slot_before():
    stale, plain = variant("stale_channel", "StaleChannel")(), PlainEnv()
    ours, theirs = (env.reset(seed=0)[0].reshape(10, 14) for env in (stale, plain))
    assert not ours[:, 1].any()
    for _ in range(9):
        before, steps = theirs, [env.step(np.full(30, -0.2)) for env in (stale, plain)]
        ours, theirs = (step[0].reshape(10, 14) for step in steps)
        assert np.array_equal(ours[:, :3], before[:, :3])
        assert np.array_equal(ours[:, 3:], theirs[:, 3:])
        assert steps[0][1:] == steps[1][1:]


def test_the_age_reward_charges_the_checkers_age():
    aged, plain = variant("age_reward", "AgeReward")(), PlainEnv()
    returns = []
    for env in (aged, plain):
        env.reset(seed=0)
        returns.append(
            sum(env.step(a)[1] for a in np.random.default_rng(0).uniform(-1, 1, (10, 30)))
        )
    age_slots = dt_gym.check(aged.instance, aged.plan()).indicators.age_slots
    assert returns[1] - returns[0] == pytest.approx(0.1 * 10 * age_slots)


@pytest.mark.parametrize("loss", ["expected", "sampled"])
@pytest.mark.parametrize(("value", "size"), [(-1, 1), (0, 0.75), (1, 0.5)])
def test_compression_trades_energy_for_airtime(value, size, loss):
    compressing, plain = variant("compression", "Compression")(loss=loss), PlainEnv(loss=loss)
    compressing.reset(seed=0)
    plain.reset(seed=0)
    action = np.repeat([0, 0, -0.6], 10)
    ours, theirs = compressing.step(np.append(action, [value] * 10))[4], plain.step(action)[4]
    computing_j = 5e-11 * (1 - size) * plain.decision.bits.sum()
    assert ours["delay_s"] == pytest.approx(size * theirs["delay_s"])
    assert ours["energy_j"] == pytest.approx(size * theirs["energy_j"] + computing_j)
    assert ours["accuracy"] == pytest.approx(theirs["accuracy"])


@pytest.mark.parametrize("file", ["stale_channel", "age_reward", "compression"])
def test_a_variant_trains_for_a_moment(file):
    # No slot earns more than 0, and none of these loses more than its penalties can be.
    assert -500 < variant(file, "main")(steps=1, episodes=2) < 0


def test_only_what_is_seen_or_paid_may_change_under_the_bound():
    def score(env):
        env = dt_gym.Scored(env, episodes=1)
        env.reset()
        while not env.step(np.full(env.action_space.shape, 0.0))[2]:
            pass
        return env.row().mean_return

    plain = score(PlainEnv())
    assert score(variant("stale_channel", "StaleChannel")()) == plain
    assert score(variant("age_reward", "AgeReward")()) == plain
    with pytest.raises(dt_gym.BadInput):
        score(variant("compression", "Compression")())
