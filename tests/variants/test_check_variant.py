"""`check_variant` finds the mistakes that need no problem, and passes a sound class."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete

from dt_gym import BadInput, PlainEnv, check_variant

SMALL = {"devices": 2, "blocks": 1, "slots": 3, "loss": "sampled"}


def showing(feature):
    class Showing(PlainEnv):
        features_per_device = 15
        calls = 0

        def draw_episode(self, rng):
            return {"wind": rng.random(self.instance.slots)}

        def features(self):
            self.calls += 1
            return super().features() | {"mine": feature(self, min(self.slot, 2))}

    return Showing


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (lambda env, n: np.log10(env.instance.gain[min(n + 1, 2)]) / 9, "future: in slot 0"),
        (lambda env, n: env.drawn["wind"].mean(), "future: in slot 0, the feature 'mine'"),
        (lambda env, n: env.instance.loss_draws[n], "future"),
        (lambda env, n: np.random.default_rng().random(), "does not repeat"),
        (lambda env, n: env.calls / 9, "carries state"),
        (lambda env, n: np.nan if n == 1 else 0, "slot 1 of Showing, the feature 'mine' is NaN"),
    ],
)
def test_a_faulty_observation_is_refused(feature, message):
    with pytest.raises(BadInput, match=message):
        check_variant(showing(feature), **SMALL)


def test_a_sound_class_passes_without_a_word(capsys):
    check_variant(showing(lambda env, n: env.drawn["wind"][n] + env.np_random.random()), **SMALL)
    assert not capsys.readouterr().err


def test_an_episode_that_ends_early_is_refused():
    class Early(PlainEnv):
        def step(self, action):
            observation, reward, _, cut, info = super().step(action)
            return observation, reward, self.slot == 2, cut, info

    with pytest.raises(BadInput, match="slot 1 says terminated=True"):
        check_variant(Early, **SMALL)


def test_what_is_seldom_meant_gets_a_note(capsys):
    class Careless(PlainEnv):
        alpha = 0.9

        def __init__(self, **keywords):
            super().__init__(**{"area_m": 50} | keywords)

        def reveal(self):
            super().reveal()
            self.backlog_bits = np.minimum(self.backlog_bits, 5e5)

        def account(self, decision, sent):
            return super().account(decision, sent) | {"objective": 1.0}

    check_variant(Careless, **SMALL)
    notes = capsys.readouterr().err
    assert "in slot 1, 100000 bits leave the backlog of device 0" in notes
    assert "Careless.alpha has the name of a built-in setting" in notes
    assert "__init__ sets area_m" in notes
    assert "its reward still pays for the delay" in notes


@pytest.mark.parametrize(("unit_j", "is_noted"), [(1, True), (1e-6, False)])
def test_a_limit_in_joules_that_passes_for_rounding_gets_a_note(capsys, unit_j, is_noted):
    class Capped(PlainEnv):
        def violations(self, sent, delivered_share):
            return super().violations(sent, delivered_share) | {"cap": 3e-6 / unit_j}

    check_variant(Capped, **SMALL)
    assert ("'cap' the amount 3e-06, which counts as 0" in capsys.readouterr().err) == is_noted


def test_a_class_with_spaces_of_its_own_and_a_fixed_size_passes():
    class Choosing(PlainEnv):
        weights = np.array([1.0, 2.0])

        def __init__(self, **keywords):
            super().__init__(**keywords)
            self.action_space = Discrete(2)
            self.observation_space = Dict(spent=Box(0, 1, (2,)))

        def step(self, action):
            return super().step(np.append(np.eye(2)[action], np.zeros(4)))

        def observe(self):
            return {"spent": (self.weights * self.spent_j).astype(np.float32)}

        def violations(self, sent, delivered_share):
            return super().violations(sent, delivered_share) | {"mine": 0}

    check_variant(Choosing, penalty_mine=1, **SMALL)
    with pytest.raises(BadInput, match="did you mean 'penalty_mine'"):
        check_variant(Choosing, penalty_mein=1, **SMALL)
