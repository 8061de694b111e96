import json
from pathlib import Path

import numpy as np
import pytest
from dt_agents import mix
from dt_agents.agent import Agent
from dt_agents.config import Config
from dt_agents.learners import direct
from dt_agents.learners.evolution import EsLearner
from dt_agents.learners.reinforce import ReinforceLearner
from dt_agents.networks import compact
from dt_agents.shipped import PRETRAINED_FOLDER, PretrainedAgent
from dt_agents.training import train

import dt_gym
from dt_gym.benchmark.suites import SIZES
from dt_gym.envs.kernel.decoder.targets import OWN, WIDTH


def population(members, width=5):
    size = sum(inputs * outputs for inputs, outputs in compact.shapes(width).values())
    return 0.2 * np.random.default_rng(0).standard_normal((members, size), np.float32)


def observations(episodes, devices):
    blocks = np.random.default_rng(1).standard_normal((episodes, devices, WIDTH), np.float32)
    blocks[:, :, OWN:] = blocks[:, :1, OWN:]
    return blocks


def test_a_population_plays_as_its_members_do_alone():
    parameters, seen = population(3), observations(6, 4).reshape(6, -1)
    together = compact.act(compact.layers(parameters, 5), seen)
    for member, rows in enumerate(np.split(np.arange(6), 3)):
        alone = compact.act(compact.layers(parameters[member], 5), seen[rows])
        np.testing.assert_allclose(together[rows], alone, atol=1e-6)
    assert not np.allclose(together[:2], alone)


@pytest.mark.parametrize("devices", [1, 7, 300])
def test_the_shipped_agent_takes_any_number_and_order_of_devices(devices):
    blocks, order = observations(1, devices)[0], np.random.default_rng(2).permutation(devices)
    action, shuffled = (
        PretrainedAgent()(b.ravel()).reshape(3, -1) for b in (blocks, blocks[order])
    )
    np.testing.assert_allclose(action[:, order], shuffled, atol=1e-5)
    assert np.abs(action).max() <= 1


@pytest.mark.parametrize("devices", [1, 4])
def test_the_gradient_equals_finite_differences(devices):
    (parameters,), seen = population(1), observations(3, devices).reshape(3, -1)
    slopes = np.random.default_rng(3).standard_normal((3, 3, devices), np.float32)

    def total(values):
        return np.sum(slopes * compact.forward(compact.layers(values, 5), seen).outputs)

    steps = 2e-4 * np.eye(len(parameters))
    expected = [(total(parameters + step) - total(parameters - step)) / 4e-4 for step in steps]
    weights = compact.layers(parameters, 5)
    found = compact.backward(weights, compact.forward(weights, seen), slopes)
    np.testing.assert_allclose(found, expected, atol=5e-3)
    assert all(layer.any() for layer in compact.layers(found, 5).values())


@pytest.mark.parametrize("gambles", [False, True])
def test_advantages_prefer_the_feasible_and_then_the_faster_play(gambles):
    delay_s = np.array([[1.0, 1.1, 9.0, 1.0], [1.1, 1.0, 1.0, 9.0]])
    feasible = np.array([[1, 1, 1, 0], [1, 1, 0, 0]], bool)
    expected = np.array([np.log(1.1), -np.log(1.1), 1, 0])
    found = direct.advantages(delay_s, feasible, gambles)
    np.testing.assert_allclose(found / found[0, 0], np.array([expected, -expected]) / expected[0])
    assert found[0, 0] > 0
    alone = direct.advantages(delay_s[:, :2], feasible[:, :2], gambles)
    assert np.allclose(alone, found[:, :2]) == gambles


def test_where_every_play_fails_the_one_with_smaller_penalties_is_preferred():
    delay_s, feasible = np.array([[2.0], [1.0]]), np.zeros((2, 1), bool)
    assert not direct.advantages(delay_s, feasible, True).any()
    found = direct.advantages(delay_s, feasible, True, np.array([[1.0], [np.e**2]]))
    np.testing.assert_allclose(found, np.array([[0.5], [-0.5]]) / 0.15)


@pytest.mark.parametrize(("algo", "learner"), [("es", EsLearner), ("reinforce", ReinforceLearner)])
@pytest.mark.parametrize(
    ("settings", "optimiser"),
    [({"mix": True, "wide": 0.5}, "soap"), ({"environment": {"scenario": "lossy"}}, "adam")],
)
def test_jobs_and_an_interruption_change_nothing(algo, learner, settings, optimiser):
    hyperparameters = {"group_size": 1000, "optimiser": optimiser}
    config = Config(algo=algo, steps=8000, hyperparameters=hyperparameters, **settings)
    whole, first, second = (learner(config, jobs) for jobs in (1, 2, 3))
    whole.learn(8000, lambda: None)
    first.learn(1, lambda: None)
    second.steps = first.steps
    second.restore(first.state())
    second.learn(8000, lambda: None)
    assert first.steps < second.steps == whole.steps
    assert whole.weights()["ahead"].any()
    np.testing.assert_equal(second.weights(), whole.weights())


@pytest.mark.parametrize("algo", ["es", "reinforce"])
def test_a_brief_run_learns_and_resumes(cli, algo):
    small = ["--set=devices=4", "--set=blocks=2", "--set=slots=5", "--group-size=2000"]
    small = small if algo == "es" else small[:-1]
    first = cli("train", f"--algo={algo}", "--steps=30000", "--jobs=2", "--out=run", *small)
    resumed = cli("train", "--resume", "--steps=150000", "--out=run", "--json").json
    assert (first.status, resumed["steps"] >= 150_000) == (0, True)
    idle = json.loads(Path("run/history.json").read_text())["history"][0]
    assert resumed["gap"] < 0.75 * idle["gap"]


def test_penalties_are_refused_as_they_would_be_ignored():
    with pytest.raises(dt_gym.BadInput, match="leave out penalty_flat"):
        train("run", algo="es", environment={"penalty_flat": 1})


def test_the_mix_is_broad_and_leaves_room_for_every_visit():
    rng = np.random.default_rng(0)
    drawn = [mix.draw_settings(rng) for _ in range(300)]
    assert all(s.visits.sum() <= s.blocks * (s.tau + 1) for s in drawn)
    assert all(s.required_share[0] < s.blocks / s.devices for s in drawn)
    for name in ("devices", "blocks", "slots", "tau", "min_update", "fading_correlation"):
        assert len({getattr(s, name) for s in drawn}) > 5
    assert {s.loss for s in drawn} == {"expected", "sampled"}


def test_wide_settings_leave_room_for_every_visit_and_for_the_first_slots_bits():
    rng = np.random.default_rng(0)
    drawn = [mix.draw_wide_settings(rng) for _ in range(200)]
    for s in drawn:
        assert s.visits.sum() <= s.blocks * (s.tau + 1)
        busiest = np.sort(s.arrival_bits)[-s.blocks :]
        assert s.required_share[0] * s.arrival_bits.sum() < busiest.sum()
    assert max(s.arrival_bits.max() / s.arrival_bits.min() for s in drawn) > 1000
    assert max(s.accuracy[0] for s in drawn) > 0.95


@pytest.mark.parametrize(
    ("settings", "hard"),
    [
        ({}, False),
        ({"arrival_bits": [1e3] * 8 + [1e6] * 2}, True),
        ({"accuracy": 0.95}, True),
        ({"beta": 2 / 3}, True),
    ],
)
def test_few_busy_devices_a_strict_accuracy_and_two_visits_are_hard(settings, hard):
    assert mix.is_hard(dt_gym.Settings(**settings)) == hard


def test_training_keeps_a_quarter_of_the_easy_settings():
    rng = np.random.default_rng(0)
    wide, trained = (
        np.mean([mix.is_hard(draw(rng)) for _ in range(400)])
        for draw in (mix.draw_wide_settings, mix.draw_mostly_hard_settings)
    )
    assert trained == pytest.approx(wide / (wide + (1 - wide) / 4), abs=0.06)


def test_the_shipped_agent_was_trained_on_the_mix_alone():
    config = Agent(PRETRAINED_FOLDER).config
    assert (config.algo, config.mix, config.environment) == ("reinforce", True, {})


@pytest.mark.parametrize("suite", SIZES)
def test_the_shipped_agent_beats_the_decoder_alone(suite):
    shipped = dt_gym.evaluate("pretrained", suite, episodes=10)
    assert shipped.actions == "targets"
    assert shipped.score > dt_gym.evaluate("zero_targets", suite, episodes=10).score + 0.03
