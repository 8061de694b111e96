import gymnasium as gym
import numpy as np
import pytest
from cases import wide_csv

import dt_gym
from dt_gym import BadInput

ID = "dt_gym:DigitalTwin-v0"

WAYS = {
    "method": lambda env: env.unwrapped.set_settings(accuracy=0.3),
    "attribute": lambda env: setattr(env.unwrapped, "accuracy", 0.3),
    "wrapper": lambda env: env.set_wrapper_attr("accuracy", 0.3),
    "settings": lambda env: setattr(env.unwrapped, "settings", dt_gym.Settings(accuracy=0.3)),
    "model_copy": lambda env: setattr(
        env.unwrapped, "settings", env.unwrapped.settings.model_copy(update={"accuracy": 0.3})
    ),
}


def missing(env):
    """What an idle first slot leaves missing: the share that accuracy requires."""
    return env.step(-np.ones(env.action_space.shape))[4]["cost_accuracy"]


@pytest.mark.parametrize("way", WAYS)
def test_a_change_waits_for_the_next_reset_and_keeps_the_seed(way):
    env, unchanged = gym.make(ID), gym.make(ID)
    for each in (env, unchanged):
        each.reset(seed=0)
        each.reset()
    WAYS[way](env)
    assert missing(env) == pytest.approx(0.6**2.5)
    assert env.unwrapped.instance.accuracy[0] == 0.6
    for each in (env, unchanged):
        each.reset()
    assert missing(env) == pytest.approx(0.3**2.5)
    assert env.unwrapped.instance == unchanged.unwrapped.instance.replace(accuracy=0.3)


@pytest.mark.parametrize(
    ("change", "shares"),
    [
        (WAYS["attribute"], [0.3, 0.3]),
        (WAYS["settings"], [0.3, 0.3]),
        (lambda env: env.call("set_settings", accuracy=0.3), [0.3, 0.3]),
        (lambda env: env.set_settings(indices=[1], accuracy=0.3), [0.6, 0.3]),
        (lambda env: env.set_attr("accuracy", [0.2, 0.3]), [0.2, 0.3]),
        (lambda env: env.set_attr("settings", dt_gym.Settings(accuracy=0.3)), [0.3, 0.3]),
    ],
)
def test_each_copy_of_a_batch_has_its_settings(change, shares):
    env = gym.make_vec(ID, 2)
    env.reset(seed=0)
    change(env)
    assert missing(env) == pytest.approx([0.6**2.5] * 2)
    env.reset()
    assert missing(env) == pytest.approx(np.array(shares) ** 2.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devices": 4}, "new environment with devices=4"),
        ({"scenario": "crowded"}, "devices=14"),
        ({"accuracy": 60}, "0.6 for 60%"),
        ({"acuracy": 0.3}, "did you mean 'accuracy'"),
        ({"actions": "pick"}, "new environment"),
        ({"shield": True}, "env.shield"),
        ({"split": "test"}, "give trace="),
        ({"reward": "delays"}, "'penalised' or 'delay'"),
    ],
)
def test_what_cannot_take_effect_raises_and_changes_nothing(changes, message):
    for env in (gym.make(ID).unwrapped, gym.make_vec(ID, 2)):
        with pytest.raises(BadInput, match=message):
            env.set_settings(blocks=2, **changes)
        assert env.settings == dt_gym.Settings()
        with pytest.raises(BadInput, match="spaces"):
            env.actions = "pick"


def test_a_trace_follows_a_new_length(tmp_path):
    trace = wide_csv(tmp_path / "t.csv", np.random.default_rng(0).uniform(-90, -70, (60, 3)))
    env = gym.make(ID, trace=trace).unwrapped
    env.set_settings(slots=4, split="test")
    env.reset(seed=0)
    fresh = gym.make(ID, trace=trace, slots=4, split="test").unwrapped
    fresh.reset(seed=0)
    assert env.instance == fresh.instance


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_also_pythons_own_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(ID, frameskip=1)
    assert isinstance(caught.value, BadInput)


def test_pydantics_copy_is_validated():
    settings = dt_gym.Settings()
    assert settings.model_copy(update={"devices": 3, "slots": 4}) == dt_gym.Settings(
        devices=3, slots=4
    )
    for update, message in [({"accuracy": 60}, "0.6 for 60%"), ({"acuracy": 0.3}, "'accuracy'")]:
        with pytest.raises(BadInput, match=message):
            settings.model_copy(update=update)
