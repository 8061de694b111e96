import gymnasium as gym
import numpy as np
import pytest
from cases import wide_csv
from gymnasium.wrappers import vector as wrappers

import dt_gym
from dt_gym.envs.vector import DigitalTwinVectorEnv

ID = "dt_gym:DigitalTwin-v0"


def assert_same_episodes(first, second, steps):
    assert np.array_equal(first.reset(seed=3)[0], second.reset(seed=3)[0])
    first.action_space.seed(0)
    for _ in range(steps):
        actions = first.action_space.sample()
        (*ours, info), (*theirs, expected) = first.step(actions), second.step(actions)
        assert info.keys() == expected.keys()
        for a, b in zip([*ours, *info.values()], [*theirs, *map(expected.get, info)], strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"shield": True, "scenario": "lossy"},
        {"scenario": "long", "slots": 4},
        {"trace": "t.csv"},
    ],
)
def test_a_batch_equals_single_environments_across_episode_ends(settings, tmp_path):
    wide_csv(tmp_path / "t.csv", np.random.default_rng(0).uniform(-90, -70, (60, 3)))
    batch = gym.make_vec(ID, 3, **settings)
    assert isinstance(batch, DigitalTwinVectorEnv)
    assert_same_episodes(batch, gym.make_vec(ID, 3, "sync", **settings), 36)


def test_spawned_workers_play_the_same():
    spawned = gym.make_vec(ID, 2, "async", vector_kwargs={"context": "spawn"})
    assert_same_episodes(gym.make_vec(ID, 2), spawned, 13)
    spawned.close()


def test_standard_wrappers():
    env = wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 4, shield=True))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(env)))
    env.reset(seed=0)
    infos = [env.step(np.zeros((4, 30), np.float32))[4] for _ in range(21)][11:]
    expected = -sum(info["delay_s"] * 10 + info["cost"] for info in infos)
    assert infos[-1]["episode"]["r"] == pytest.approx(expected)
    listed = wrappers.DictInfoToList(gym.make_vec(ID, 4))
    listed.reset()
    assert [info["accuracy"] for info in listed.step(-np.ones((4, 30)))[4]] == [0] * 4


def test_returns_share_no_memory():
    env = gym.make_vec(ID, 2)
    env.reset(seed=0)
    first, second = ([*s[:4], *s[4].values()] for s in map(env.step, np.zeros((2, 2, 30))))
    assert not any(np.shares_memory(a, b) for a in first for b in second)


def test_given_instances_must_share_their_limits():
    env, instances = gym.make_vec(ID, 2), [dt_gym.draw(seed=seed) for seed in range(2)]
    env.reset(options={"instances": instances})
    assert env.instances == instances
    with pytest.raises(dt_gym.BadInput, match="same limits"):
        env.reset(options={"instances": [instances[0], dt_gym.draw("frugal")]})
