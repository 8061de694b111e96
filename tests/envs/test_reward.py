"""`reward="delay"`, and what the last step's `info` tells."""

import gymnasium as gym
import numpy as np
import pytest

import dt_gym
from dt_gym.envs.parallel import parallel_env

ID = "dt_gym:DigitalTwin-v0"
STARVED = {"energy_j": 1e-7, "slots": 4, "blocks": 1, "slot_s": 0.2}
MAKERS = {
    "plain": dt_gym.PlainEnv,
    "raw": lambda **keywords: gym.make(ID, **keywords),
    "shielded": lambda **keywords: gym.make(ID, shield=True, **keywords),
    "targets": lambda **keywords: gym.make(ID, actions="targets", **keywords),
    "pick": lambda **keywords: gym.make(ID, actions="pick", **keywords),
    "batch": lambda **keywords: gym.make_vec(ID, 3, **keywords),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_the_reward_is_the_delay_alone_and_the_info_is_unchanged(kind):
    envs = usual, given, assigned = [
        MAKERS[kind](**STARVED, **k) for k in ({}, {"reward": "delay"}, {})
    ]
    assigned.unwrapped.reward = "delay"
    for env in envs:
        env.reset(seed=0)
    usual.action_space.seed(0)
    for _ in range(4):
        action = usual.action_space.sample()
        _, penalised, *_, info = usual.step(action)
        assert np.all(info["cost"] > 0)
        assert penalised == pytest.approx(-info["delay_s"] / 0.2 - info["cost"])
        for env in (given, assigned):
            _, reward, *_, same = env.step(action)
            assert np.array_equal(reward, -info["delay_s"] / 0.2)
            np.testing.assert_equal(same, info)


def test_a_team_is_paid_the_delay_alone():
    team = parallel_env(reward="delay", **STARVED)
    team.reset(seed=0)
    _, rewards, *_, infos = team.step(dict.fromkeys(team.agents, np.zeros(3)))
    assert infos["device_0"]["cost"] > 0
    assert set(rewards.values()) == {-infos["device_0"]["delay_s"] / 0.2}


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
def test_the_last_info_tells_what_the_episode_broke(mode):
    envs = gym.make_vec(ID, 3, slots=4, autoreset_mode=mode)
    envs.set_attr("accuracy", [0.6, 0, 0.6])
    envs.set_attr("slots", [4, 2, 5])
    envs.reset(seed=0)
    for _ in range(4):
        *_, ended, _, info = envs.step(-np.ones((3, 30)))
    last = info.get("final_info", info)
    assert ended[0]
    assert [last[f"broke_{kind}"][0] for kind in ("energy", "accuracy", "regularity")] == [0, 1, 1]
    assert not last["broke_accuracy"][1]
