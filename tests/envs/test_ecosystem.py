from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from dt_gym.envs.parallel import parallel_env

ID = "dt_gym:DigitalTwin-v0"


@pytest.mark.filterwarnings("error")
def test_pettingzoo_accepts_it():
    parallel_api_test(parallel_env(), num_cycles=30)
    parallel_seed_test(parallel_env)


def test_the_agents_play_the_single_episode():
    many, one = parallel_env(devices=3, blocks=2), gym.make(ID, devices=3, blocks=2)
    many.reset(seed=4)
    one.reset(seed=4)
    for action in np.random.default_rng(0).uniform(-1, 1, (10, 3, 3)):
        observations, rewards, ended, *_ = many.step(dict(zip(many.agents, action.T, strict=True)))
        observation, reward, done, *_ = one.step(action.ravel())
        assert np.array_equal(np.concatenate(list(observations.values())), observation)
        assert (set(rewards.values()), set(ended.values())) == ({reward}, {done})
    assert many.agents == []


def test_record_video_gets_changing_frames():
    env = gym.wrappers.RecordVideo(gym.make(ID, slots=2, render_mode="rgb_array"), "videos")
    env.reset(seed=0)
    first = env.render()
    env.step(np.zeros(30))
    assert first.shape == (448, 800, 3)
    assert (first != env.render()).mean() > 0.01
    env.close()
    assert next(Path("videos").glob("*.mp4")).stat().st_size > 1000


def test_human_mode_opens_and_closes_a_figure(capsys):
    from matplotlib import pyplot

    env = gym.make(ID, render_mode="human")
    env.reset(seed=0)
    assert "no window" in capsys.readouterr().err
    env.step(np.zeros(30))
    assert "slot 1 of 10" in pyplot.gcf().texts[0].get_text()
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("name", ["PPO", "SAC", "TD3"])
def test_plain_stable_baselines_trains(name):
    import stable_baselines3
    from stable_baselines3.common.env_util import make_vec_env

    short = {"n_steps": 32} if name == "PPO" else {"learning_starts": 40}
    model = getattr(stable_baselines3, name)("MlpPolicy", make_vec_env(ID, 2), seed=0, **short)
    before = model.policy.parameters_to_vector()
    model.learn(64)
    assert (model.policy.parameters_to_vector() != before).any()


def test_spawned_stable_baselines_workers():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    spawn = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    env = make_vec_env(ID, 1, seed=7, **spawn)
    assert np.array_equal(env.reset()[0], gym.make(ID).reset(seed=7)[0])
    env.close()
