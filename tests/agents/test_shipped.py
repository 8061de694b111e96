import shlex

import gymnasium as gym
import numpy as np
import pytest
from dt_agents import mix, shipped
from dt_agents.agent import Agent
from dt_agents.config import Config

import dt_gym
from dt_gym.benchmark.suites import SIZES

ID = "dt_gym:DigitalTwin-v0"
CAMERAS = {"arrival_bits": [1e3] * 8 + [1e6] * 2}


def first_slot(seed=0, **settings):
    env = gym.make(ID, **settings)
    env.reset(seed=seed)
    return env.unwrapped.present()


@pytest.mark.parametrize("scenario", SIZES)
def test_the_scenarios_are_within_the_training_ranges(scenario):
    slot = first_slot(scenario=scenario)
    assert shipped.PretrainedAgent().prepare(slot) is None
    assert shipped.LagrangianAgent().prepare(slot) is None


@pytest.mark.parametrize(
    ("agent", "draw"),
    [
        (shipped.PretrainedV1Agent, mix.draw_settings),
        (shipped.PretrainedAgent, mix.draw_wide_settings),
    ],
)
def test_the_stated_ranges_cover_nearly_all_that_training_drew(agent, draw):
    rng, agent = np.random.default_rng(0), agent()
    notes = [agent.prepare(first_slot(seed, **draw(rng).to_dict())) for seed in range(60)]
    assert notes.count(None) >= 54


def test_the_note_names_what_is_outside_and_its_command_trains_for_the_episode(cli):
    settings = {"devices": 3, "slots": 4, "arrival_bits": [1e4, 1e4, 1e5], "loss": "sampled"}
    note = shipped.PretrainedAgent().prepare(first_slot(max_power_dbm=40, **settings))
    assert "max_power_dbm: 40, against -10 to 30" in note
    words = shlex.split(note.partition(": dt-gym ")[2])
    assert cli(*words, "--steps=1", "--group-size=100", "--out=run").status == 0
    assert Agent("run").config.environment == settings | {"max_power_dbm": 40}


def test_the_note_is_shown_once(cli):
    sets = ["--set=max_power_dbm=23", "--set=arrivals=bursty", "--episodes=3"]
    assert cli("evaluate", "lagrangian", *sets).err.count("trained for other settings") == 1


def test_lagrangian_chooses_its_weights_by_min_update_and_keeps_its_identity():
    agent, seen = shipped.LagrangianAgent(), gym.make(ID).reset(seed=0)[0]
    identity = agent.identity
    for min_update, folder in ((0.25, "lagrangian_min_update"), (0, "lagrangian")):
        agent.prepare(first_slot(min_update=min_update))
        np.testing.assert_array_equal(agent(seen), Agent(shipped.DATA / folder)(seen))
        assert agent.identity == identity
    assert dt_gym.evaluate("lagrangian", "fresh", episodes=10).score > 0.5


def test_pretrained_serves_a_few_cameras_among_sensors_where_its_first_weights_failed():
    rows = dt_gym.compare(["pretrained", "pretrained_v1"], episodes=8, **CAMERAS)
    scores = {row.method: row.score for row in rows}
    assert (scores["pretrained"] > 0.6, scores["pretrained_v1"] < 0.4) == (True, True)


@pytest.mark.parametrize(("method", "published"), [("pretrained", 0.962), ("lagrangian", 0.950)])
def test_the_first_weights_repeat_their_published_scores(method, published):
    assert dt_gym.evaluate(f"{method}_v1").score == pytest.approx(published, abs=6e-4)


@pytest.mark.parametrize(
    ("algo", "start", "width"), [("es", "pretrained", 40), ("lagrangian", "lagrangian", 32)]
)
def test_a_run_starts_from_trained_weights(algo, start, width):
    config = Config(algo=algo, start=start, width=width)
    learner = config.algorithm.learner(config, 0, 1, None)
    np.testing.assert_equal(dict(learner.weights()), dict(Agent(shipped.DATA / start).weights))


@pytest.mark.parametrize(
    ("start", "remedy"),
    [
        ("pretrained", "--algo reinforce --width 40"),
        ("lagrangian", "--algo lagrangian --width 32"),
        ("mpc", "no trained weights"),
        ("missing", "no trained weights"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(start, remedy):
    config = Config(algo="reinforce", start=start)
    with pytest.raises(dt_gym.BadInput, match=remedy):
        config.algorithm.learner(config, 0, 1, None)
