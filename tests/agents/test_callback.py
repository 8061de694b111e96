"""`CurveCallback` validates a model as it trains, or refuses."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from dt_agents.callback import CurveCallback
from dt_agents.vec_env import SB3VecEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecNormalize,
)

import dt_gym
from dt_gym.envs.setup import sampler_for
from dt_gym.experiments.history import read_history

SMALL = {"devices": 3, "slots": 4, "blocks": 2}


def make(**keywords):
    return gym.make("DigitalTwin-v0", **SMALL, **keywords)


def batch(**keywords):
    return SB3VecEnv(gym.make_vec("DigitalTwin-v0", 2, **SMALL, **keywords))


def learn(env, callback=True, **keywords):
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0)
    options = {"episodes": 2, "every": 32} | keywords
    return model.learn(64, CurveCallback("a", **options) if callback else None)


def assert_ends_as_evaluate_does(model, **options):
    draws = sampler_for(SMALL).instances(2, "validation")
    expected = dt_gym.evaluate(model, instances=draws, **options).mean_return
    assert read_history("a").points[-1]["return"] == pytest.approx(expected)


class Negated(gym.Wrapper):
    """It changes observations without being an `ObservationWrapper`."""

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return -observation, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return -observation, *rest


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


def noisy(env):
    rng = np.random.default_rng()
    return gym.wrappers.TransformObservation(
        env, lambda seen: seen + rng.normal(0, 0.1, seen.shape), env.observation_space
    )


class Lucky(dt_gym.PlainEnv):
    luck = 1.0

    def draw_episode(self, rng):
        return {"factor": rng.uniform(1, 9, self.instance.gain.shape)}

    def reveal(self):
        super().reveal()
        self.gain = self.gain * self.luck * self.drawn["factor"][self.slot]


def test_it_validates_as_the_model_trains_and_leaves_training_alone():
    model = learn(VecNormalize(batch(shield=True)))
    assert [point["steps"] for point in read_history("a").points] == [32, 64]
    assert_ends_as_evaluate_does(model, shield=True)
    without = learn(VecNormalize(batch(shield=True)), callback=False)
    np.testing.assert_array_equal(*(one.policy.parameters_to_vector() for one in (model, without)))


def test_wrappers_in_another_process_are_found_by_what_they_do():
    envs = SubprocVecEnv([lambda: Negated(dt_gym.Shield(make()))], "fork")
    try:
        with pytest.raises(dt_gym.BadInput, match=r"in training and .* in validation.*wrap="):
            learn(envs)
        assert not Path("a/history.json").exists()
        assert_ends_as_evaluate_does(learn(envs, wrap=Negated), wrap=Negated, shield=True)
        assert [point["steps"] for point in read_history("a").points] == [0, 32, 64]
    finally:
        envs.close()


@pytest.mark.parametrize(
    ("env", "options"),
    [
        (lambda: Halved(make()), {}),
        (lambda: make(), {"wrap": Halved}),
        (lambda: VecNormalize(DummyVecEnv([lambda: Negated(make())])), {}),
        (lambda: VecNormalize(batch()), {"normalize": False}),
        (lambda: Negated(noisy(make())), {"wrap": noisy}),
        (lambda: Negated(Lucky(**SMALL)), {}),
    ],
)
def test_a_validation_that_differs_from_training_is_refused(env, options):
    with pytest.raises(dt_gym.BadInput, match="would not show the model what training does"):
        learn(env(), **options)
    assert not Path("a/history.json").exists()


def test_wrappers_that_change_nothing_for_the_model_need_no_wrap():
    same = gym.wrappers.TransformObservation(make(), lambda seen: seen, None)
    assert_ends_as_evaluate_does(learn(gym.wrappers.NormalizeReward(same)))


def test_frames_that_are_stacked_after_normalising_are_accepted():
    def stacked(env):
        return VecFrameStack(DummyVecEnv([lambda: env]), 2)

    model = learn(VecFrameStack(VecNormalize(batch()), 2), wrap=stacked)
    assert_ends_as_evaluate_does(model, wrap=stacked)


def test_gymnasiums_normaliser_is_accepted_when_it_is_given():
    env = gym.wrappers.NormalizeObservation(make())
    assert_ends_as_evaluate_does(learn(env, normalize=env), normalize=env)


def test_a_random_wrapper_and_another_shield_are_accepted_with_a_note(capsys):
    learn(noisy(make()), wrap=noisy)
    assert "compared roughly" in capsys.readouterr().err
    assert_ends_as_evaluate_does(learn(make(), shield=True, overwrite=True), shield=True)
    assert "shield=True, unlike in training" in capsys.readouterr().err


@pytest.mark.parametrize(
    "env", [lambda: Lucky(luck=3, **SMALL), lambda: batch(env_class=Lucky, luck=3)]
)
def test_the_class_and_its_settings_come_from_the_environment(env, capsys):
    assert_ends_as_evaluate_does(learn(env()), env_class=Lucky, luck=3)
    assert read_history("a").draws[0].own_settings == {"luck": 3}
    assert "roughly" not in capsys.readouterr().err


def test_a_model_that_goes_on_in_the_middle_of_an_episode_is_checked_too():
    model = SAC("MlpPolicy", Halved(make()), buffer_size=99, seed=0).learn(2)
    with pytest.raises(dt_gym.BadInput, match="would not show"):
        model.learn(12, CurveCallback("a", episodes=1, every=99), reset_num_timesteps=False)
    model.learn(
        12, CurveCallback("a", episodes=1, every=99, wrap=Halved), reset_num_timesteps=False
    )
    steps = [point["steps"] for point in read_history("a").points]
    assert steps == [model.num_timesteps - 12, model.num_timesteps]


def test_a_class_whose_argument_the_validation_would_lose_is_refused():
    class Weighted(dt_gym.PlainEnv):
        def __init__(self, weight=1, **keywords):
            super().__init__(**keywords)
            self._weight = weight

        def pay(self, info):
            return self._weight * super().pay(info)

    with pytest.raises(dt_gym.BadInput, match="would not get your value of weight"):
        learn(Weighted(5, **SMALL))
