import gymnasium as gym
import numpy as np
import pytest
from dt_agents.vec_env import SB3VecEnv
from gymnasium.vector import AutoresetMode
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import dt_gym

ID = "dt_gym:DigitalTwin-v0"


def adapter(*sizes, **settings):
    return SB3VecEnv(*(gym.make_vec(ID, size, **settings) for size in sizes))


def first_lengths(envs):
    envs.reset()
    idle = np.zeros((envs.num_envs, 30))
    return (np.argmax([envs.step(idle)[2] for _ in range(10)], axis=0) + 1).tolist()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("actions", ["raw", "pick"])
def test_it_equals_single_environments_when_some_change_their_settings(mode, actions):
    ours = adapter(2, 1, actions=actions, slots=3, autoreset_mode=mode)
    theirs = make_vec_env(ID, 3, env_kwargs={"actions": actions, "slots": 3})
    for envs in (ours, theirs):
        envs.seed(5)
        envs.reset()
        envs.env_method("set_settings", slots=2, accuracy=0.3, indices=[1, 2])
    ours.action_space.seed(0)
    for _ in range(40):
        if actions == "pick":
            assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        chosen = np.array([ours.action_space.sample() for _ in range(3)])
        (*got, infos), (*expected, references) = ours.step(chosen), theirs.step(chosen)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-6)
        for info, reference in zip(infos, references, strict=True):
            assert reference.keys() - info.keys() <= {"episode", "TimeLimit.truncated"}
            for name, value in info.items():
                assert value == pytest.approx(reference[name], abs=1e-6)


def test_a_batch_inside_prices_pays_them_and_keeps_its_settings():
    priced = dt_gym.AdaptivePricesVector(gym.make_vec(ID, 2, slots=1), dt_gym.Prices(episodes=2))
    envs = SB3VecEnv(priced)
    envs.reset()
    _, rewards, _, infos = envs.step(-np.ones((2, 30)))
    assert rewards[0] == pytest.approx(-0.1 * (0.5 + np.log1p(infos[0]["cost_accuracy"])))
    assert (priced.prices.shares[1], envs.get_attr("slots")) == (1, [1, 1])


@pytest.mark.parametrize(
    "change",
    [
        lambda envs, at: envs.set_attr("slots", 4, at),
        lambda envs, at: envs.set_attr("settings", dt_gym.Settings(slots=4), at),
        lambda envs, at: envs.env_method("set_settings", slots=4, indices=at),
        lambda envs, at: envs.env_method("set_wrapper_attr", "slots", 4, indices=at),
    ],
)
@pytest.mark.parametrize(
    ("indices", "lengths"), [(None, [4, 4, 4, 4]), (3, [10, 10, 10, 4]), ([1, 2], [10, 4, 4, 10])]
)
def test_settings_reach_the_chosen_through_wrappers(change, indices, lengths):
    envs = VecNormalize(VecMonitor(adapter(2, 2)))
    change(envs, indices)
    assert envs.get_attr("slots") == first_lengths(envs) == lengths


def test_a_list_is_one_value_for_every_environment():
    envs = adapter(2, devices=2, blocks=1)
    envs.set_attr("energy_j", [1.0, 2.0])
    envs.reset()
    assert [x.energy_j.tolist() for x in envs.get_attr("instance")] == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("devices", 4), "10 devices"),
        (("accuracy", 60), "accuracy is 60"),
        (("acuracy", 0.3), "did you mean 'accuracy'"),
        (("accuracy", [0.3] * 10), "one for each slot"),
        (("accuracy", 0.3, 4), "from 0 to 3"),
        (("shield", True, [0, 1, 2]), "whole batch"),
        (("actions", "pick"), "new environment"),
    ],
)
def test_what_cannot_take_effect_raises_and_changes_nothing(arguments, message):
    envs = adapter(2, 2)
    envs.set_attr("slots", 5, 3)
    before = envs.get_attr("settings")
    with pytest.raises(dt_gym.BadInput, match=message):
        envs.set_attr(*arguments)
    assert (envs.get_attr("settings"), envs.get_attr("shield")) == (before, [False] * 4)


def test_only_picking_has_masks():
    assert is_masking_supported(VecMonitor(adapter(2, actions="pick")))
    assert not is_masking_supported(adapter(2))


def test_given_instances_and_bad_input():
    envs, instance = adapter(1, 1), dt_gym.draw(seed=3, slots=2)
    envs.set_options({"instance": instance})
    assert first_lengths(envs) == [2, 2]
    envs.set_options({"instanse": instance})
    with pytest.raises(dt_gym.BadInput, match="did you mean 'instance'"):
        envs.reset()
    with pytest.raises(dt_gym.BadInput, match="got 3 actions"):
        envs.step(np.zeros((3, 30)))
    with pytest.raises(dt_gym.BadInput, match="differ in their spaces"):
        SB3VecEnv(gym.make_vec(ID, 1), gym.make_vec(ID, 1, devices=3))


@pytest.mark.parametrize("batched", [False, True])
def test_a_variants_batch_plays_as_its_single_environments_and_takes_its_own_settings(batched):
    def pay(self, info):
        return self.bonus - info["delay_s"]

    own = type("Own", (dt_gym.PlainEnv,), {"batched": batched, "bonus": 1.0, "pay": pay})
    keywords = {"env_class": own, "devices": 2, "slots": 3, "max_episode_steps": 2}
    ours = SB3VecEnv(gym.make_vec(ID, 2, **keywords))
    theirs = DummyVecEnv([lambda: gym.make(ID, **keywords)] * 2)
    for envs in (ours, theirs):
        envs.seed(3)
        envs.reset()
    ours.set_attr("bonus", 5)
    theirs.env_method("set_settings", bonus=5)
    for actions in np.random.default_rng(0).uniform(-1, 1, (4, 2, 6)).astype(np.float32):
        (*got, infos), (*expected, _) = ours.step(actions), theirs.step(actions)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-6)
    assert (got[1].min() > 4, infos[0]["TimeLimit.truncated"]) == (True, True)
    with pytest.raises(dt_gym.BadInput, match="whole batch"):
        ours.set_attr("bonus", 2, [0])
