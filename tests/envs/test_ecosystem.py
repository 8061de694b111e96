import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from cases import ROOT
from gymnasium.vector import AutoresetMode
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import dt_gym
from dt_gym.envs.parallel import parallel_env

ID = "dt_gym:DigitalTwin-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", ["raw", "targets"])
def test_pettingzoo_accepts_it(actions):
    parallel_api_test(parallel_env(actions=actions), num_cycles=30)
    parallel_seed_test(lambda: parallel_env(actions=actions))


def test_pettingzoo_accepts_it_turn_by_turn():
    api_test(parallel_to_aec(parallel_env(devices=3, blocks=2)), num_cycles=12)


@pytest.mark.parametrize("actions", ["raw", "targets"])
def test_the_agents_play_the_single_episode(actions):
    settings = {"devices": 3, "blocks": 2, "actions": actions}
    many, one = parallel_env(**settings), gym.make(ID, **settings)
    many.reset(seed=4)
    one.reset(seed=4)
    for action in np.random.default_rng(0).uniform(-1, 1, (10, 3, 3)):
        observations, rewards, ended, *_ = many.step(dict(zip(many.agents, action.T, strict=True)))
        observation, reward, done, *_ = one.step(action.ravel())
        assert np.array_equal(np.concatenate(list(observations.values())), observation)
        assert (set(rewards.values()), set(ended.values())) == ({reward}, {done})
    assert many.agents == []
    with pytest.raises(gym.error.ResetNeeded):
        many.step({})


def test_a_team_cannot_pick():
    with pytest.raises(dt_gym.BadInput, match="no team"):
        parallel_env(actions="pick")


@pytest.mark.parametrize(
    "change",
    [
        lambda team: team.set_settings(slots=3),
        lambda team: supersuit.clip_reward_v0(team).unwrapped.set_settings(slots=3),
        lambda team: setattr(team, "slots", 3),
        lambda team: setattr(team, "settings", team.settings.replace(slots=3)),
    ],
)
def test_a_teams_settings_change_at_the_next_reset(change):
    def length():
        idle = dict.fromkeys(team.agents, np.zeros(3))
        return next(n for n in range(1, 99) if team.step(idle)[2]["device_0"])

    team = parallel_env()
    team.reset(seed=0)
    change(team)
    assert length() == 10
    team.reset()
    assert length() == 3
    with pytest.raises(dt_gym.BadInput, match="10 devices"):
        team.set_settings(devices=4)


def test_supersuit_copies_play_the_seeded_episodes():
    team = parallel_env(devices=3, blocks=2)
    team.reset(seed=9)  # The copies are pickled from a running episode.
    copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(team), 2)
    batch = gym.make_vec(ID, 2, devices=3, blocks=2, autoreset_mode=AutoresetMode.SAME_STEP)
    assert np.array_equal(copies.reset(seed=1)[0].ravel(), batch.reset(seed=1)[0].ravel())
    for actions in np.random.default_rng(0).uniform(-1, 1, (12, 2, 3, 3)).astype(np.float32):
        got = copies.step(actions.reshape(6, 3))
        expected = batch.step(actions.swapaxes(1, 2).reshape(2, 9))
        assert got[0].ravel() == pytest.approx(expected[0].ravel(), abs=1e-6)
        assert got[1] == pytest.approx(expected[1].repeat(3))


def replayed(played, seed, **settings):
    """The observations and rewards of a single environment that is reset whenever it ends."""
    env = gym.make(ID, **settings)
    env.reset(seed=seed)
    steps = []
    for action in played:
        observation, reward, ended, *_ = env.step(action)
        steps.append((observation, reward))
        if ended:
            env.reset()
    return [np.array(column) for column in zip(*steps, strict=True)]


def assert_replays(rollout, seed, **settings):
    observations, rewards = replayed(rollout["action"].numpy(), seed, **settings)
    assert rollout["next", "observation"].numpy() == pytest.approx(observations, abs=1e-6)
    assert rollout["next", "reward"].numpy().ravel() == pytest.approx(rewards, rel=1e-6)


@pytest.mark.parametrize("actions", ["raw", "targets", "pick"])
def test_torchrl_makes_it_by_name(actions):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(ID, actions=actions, slots=4, categorical_action_encoding=True)
    check_env_specs(env)
    rollout = env.rollout(
        25, tensordict=env.reset(seed=3), auto_reset=False, break_when_any_done=False
    )
    assert_replays(rollout, 3, actions=actions, slots=4)


@pytest.mark.parametrize("mode", [AutoresetMode.DISABLED, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("actions", ["raw", "pick"])
def test_torchrl_wraps_the_batch(mode, actions):
    from torchrl.envs import GymWrapper, check_env_specs

    batch = gym.make_vec(ID, 2, slots=4, actions=actions, autoreset_mode=mode)
    env = GymWrapper(batch, categorical_action_encoding=True)
    check_env_specs(env)
    # Were both to end at once, TorchRL would reset them again after a same-step reset.
    batch.set_settings(1, slots=7)
    rollout = env.rollout(
        25, tensordict=env.reset(seed=3), auto_reset=False, break_when_any_done=False
    )
    assert_replays(rollout[0], 3, actions=actions, slots=4)
    assert_replays(rollout[1], 4, actions=actions, slots=7)


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
def test_torchrl_wraps_the_team():
    from torchrl.envs import MarlGroupMapType, PettingZooWrapper, check_env_specs

    grouped = MarlGroupMapType.ALL_IN_ONE_GROUP
    env = PettingZooWrapper(parallel_env(), group_map=grouped, return_state=True)
    check_env_specs(env)
    rollout = env.rollout(99, tensordict=env.reset(seed=3), auto_reset=False)
    actions = rollout["agents", "action"].numpy().swapaxes(1, 2).reshape(10, 30)
    observations, rewards = replayed(actions, 3)
    assert np.array_equal(rollout["next", "state"], observations)
    assert rollout["next", "agents", "reward"][:, 7, 0].numpy() == pytest.approx(rewards, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["curriculum", "masked_ppo", "normalised_ppo", "team", "torchrl_ppo"]
)
def test_an_example_ends_with_a_score(name):
    main = runpy.run_path(str(ROOT / f"examples/{name}.py"))["main"]
    assert 0.3 < main(steps=3, episodes=3) < 1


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
