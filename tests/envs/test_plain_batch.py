"""A class with `batched = True` plays as its copies would in turn, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from dt_gym import BadInput, PlainEnv
from dt_gym.envs.plain_batch import PlainBatch

ID = "DigitalTwin-v0"
SMALL = {"devices": 3, "blocks": 2, "slots": 3, "tau": 1}


class Taxed(PlainEnv):
    batched, tax = True, 0.1

    def draw_episode(self, rng):
        return {"price": rng.random(self.instance.gain.shape) * self.instance.gain * 1e9}

    def violations(self, sent, delivered_share):
        bill = (self.tax * self.drawn["price"][self.slot] * (sent.airtime_s > 0.02)).sum(axis=0)
        return super().violations(sent, delivered_share) | {"bill": bill}

    def account(self, decision, sent):
        return super().account(decision, sent) | {"each_j": sent.energy_j, "slot": self.slot}


def sometimes_known(rng, settings):
    """As in a trace, whose first window has no earlier rows to take a mean from."""
    return 1e-9 * rng.random((3, 3)), 5e-10 if rng.random() < 0.5 else None


def assert_close(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = ([info[name] for name in ours] for info in (ours, theirs))
    if isinstance(ours, tuple | list) or ours.dtype == object:
        for pair in zip(ours, theirs, strict=True):
            assert_close(*pair)
    else:
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        np.testing.assert_allclose(ours, theirs, 1e-6, 1e-6 * (ours.dtype == np.float32) + 1e-13)


@pytest.mark.parametrize(
    ("mode", "keywords"),
    [
        (AutoresetMode.NEXT_STEP, {"loss": "sampled", "max_power_dbm": [0, 3, 6], "tax": 2}),
        (AutoresetMode.SAME_STEP, {"shield": True, "arrivals": "bursty", "min_update": 0.2}),
        (AutoresetMode.DISABLED, {"channel": sometimes_known}),
        (AutoresetMode.SAME_STEP, {"max_episode_steps": 2}),
        (AutoresetMode.NEXT_STEP, {"actions": "targets"}),
    ],
)
def test_a_batch_equals_its_copies_in_turn(mode, keywords):
    # As many copies as devices and slots, so that no mistaken axis is caught by its length.
    keywords = {"env_class": Taxed, **SMALL, **keywords}
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, **keywords)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert isinstance(ours, PlainBatch)
    assert_close(ours.reset(seed=5), theirs.reset(seed=5))
    for actions in np.random.default_rng(0).uniform(-1, 0.5, (6, 3, 9)):
        step = ours.step(actions)
        assert_close(step, theirs.step(actions))
        if mode is AutoresetMode.DISABLED and step[2].all():
            for envs in (ours, theirs):
                envs.set_attr("energy_j", 1e-6)
            assert_close(ours.reset(), theirs.reset())
    assert ours.get_attr("instance") == theirs.get_attr("instance")
    for name in ("drawn", "backlog_bits"):
        assert_close(ours.get_attr(name), theirs.get_attr(name))


class SumsOverCopies(Taxed):
    def pay(self, info):
        return super().pay(info) - self.spent_j.sum()


class DrawsInASlot(Taxed):
    def reveal(self):
        super().reveal()
        self.gain = self.gain * self.np_random.random(self.gain.shape)


class Branches(Taxed):
    def pay(self, info):
        return 0 if info["feasible"] else -1


@pytest.mark.parametrize(
    ("env_class", "message"),
    [
        (SumsOverCopies, "slot 0 its method pay"),
        (DrawsInASlot, "its method reveal gives 'gain'"),
        (Branches, r'in pay: return 0 if info\["feasible"\](.|\n)*np.where'),
    ],
)
def test_a_class_that_differs_in_a_batch_is_refused_but_can_step_in_turn(env_class, message):
    with pytest.raises(BadInput, match=message):
        gym.make_vec(ID, 2, env_class=env_class, **SMALL)
    in_turn = type("InTurn", (env_class,), {"batched": False})
    assert isinstance(gym.make_vec(ID, 2, env_class=in_turn, **SMALL), SyncVectorEnv)


def test_what_would_set_the_copies_apart_is_refused():
    envs = gym.make_vec(ID, 2, env_class=Taxed, **SMALL)
    envs.reset(seed=0)
    for misuse in (
        lambda: envs.reset(options={"reset_mask": np.array([True, False])}),
        lambda: envs.set_attr("tax", [1, 2]),
    ):
        with pytest.raises(BadInput, match='vectorization_mode="sync"'):
            misuse()
    with pytest.raises(BadInput, match="did you mean 'tax'"):
        envs.set_attr("taxx", 1)
