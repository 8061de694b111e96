"""Comparisons and sweeps agree on what a method is, and on which results are its seeds."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import DATA

import dt_gym
from dt_gym.files import claim_folder

SMALL = {"devices": 3, "slots": 4, "blocks": 2, "episodes": 2, "shield": True}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """Writing a sweep's figure would take most of these tests' time."""
    monkeypatch.setattr("dt_gym.experiments.sweeps.write_experiment", lambda *_: None)


def constant(level):
    return lambda observation: np.full(9, level)


def test_overwriting_with_fewer_seeds_leaves_none_of_the_old_ones():
    dt_gym.evaluate([constant(level) for level in (-0.5, 0, 0.5)], out="out", **SMALL)
    dt_gym.evaluate(constant(0.1), name="other", out="out", **SMALL)
    row = dt_gym.evaluate([constant(-0.6), constant(-0.4)], out="out", overwrite=True, **SMALL)
    stored = dt_gym.load_result(*Path("out").glob("*agent*"))
    assert (stored.seeds, stored.score) == (2, pytest.approx(row.score))
    assert len(list(Path("out").glob("*other*"))) == 1


def test_one_run_is_not_two_seeds():
    for copy in ("a", "b"):
        shutil.copytree(DATA / "format_1" / "run_lagrangian", copy)
    policy = constant(0)
    for twice in (["a", "./a"], ["a", "b"], [policy, policy]):
        with pytest.raises(dt_gym.BadInput, match="two seeds"):
            dt_gym.evaluate(twice, **SMALL)
        with pytest.raises(dt_gym.BadInput, match="two seeds"):
            dt_gym.sweep({"ours": twice}, "energy_j", [1e-4], **SMALL)
    with pytest.raises(dt_gym.BadInput, match="two seeds"):
        dt_gym.compare(["a", "b"], **SMALL)


def test_a_seed_that_always_raises_scores_0_in_a_sweep_as_in_evaluate():
    good, seeds = constant(0), [constant(0), lambda _: 1 / 0]
    alone = dt_gym.evaluate(good, energy_j=1e-3, **SMALL).score
    line = dt_gym.sweep({"ours": seeds}, "energy_j", [1e-3], **SMALL).iloc[0]
    assert alone > 0
    assert (line["seeds"], line["score"]) == (2, pytest.approx(alone / 2))
    assert dt_gym.evaluate(seeds, energy_j=1e-3, **SMALL).score == pytest.approx(alone / 2)


def test_a_gap_is_still_a_gap_when_the_sweep_resumes():
    for _ in range(2):
        frame = dt_gym.sweep(["single_device"], "energy_j", [1e-3], out="out", **SMALL)
        assert (frame["seeds"][0], np.isnan(frame["score"][0])) == (0, True)


def test_a_built_in_agent_whose_weights_changed_does_not_resume(monkeypatch):
    from dt_agents.shipped import PpoAgent

    first = dt_gym.evaluate("ppo", out="out", **SMALL)
    assert dt_gym.evaluate("ppo", out="out", **SMALL).seconds == first.seconds
    retrained = PpoAgent().identity._replace(weights="others")
    monkeypatch.setattr(PpoAgent, "identity", property(lambda _: retrained, lambda *_: None))
    with pytest.raises(dt_gym.BadInput, match="--overwrite"):
        dt_gym.evaluate("ppo", out="out", **SMALL)


def test_a_penalty_is_swept_only_over_agents_that_were_trained_with_it():
    for over, values in (("penalty_flat", [0, 1]), ("reward", ["delay"])):
        with pytest.raises(dt_gym.BadInput, match="no score depends"):
            dt_gym.sweep(["round_robin"], over, values, **SMALL)
    agents = {"ours": {0: constant(-0.5), 1: constant(0.5)}}
    scores = dt_gym.sweep(agents, "penalty_flat", [0, 1], **SMALL)["score"]
    assert scores[0] != scores[1]


def test_a_second_run_into_a_folder_that_is_in_use_is_refused():
    with claim_folder("out"), pytest.raises(dt_gym.BadInput, match="another run"):
        dt_gym.evaluate("round_robin", out="out", **SMALL)
    refusals = []

    def starts_another_sweep(observation):
        try:
            dt_gym.sweep(["round_robin"], "energy_j", [1e-3], out="out", **SMALL)
        except dt_gym.BadInput as error:
            refusals.append(str(error))
        return np.zeros(9)

    dt_gym.sweep([starts_another_sweep], "energy_j", [1e-3], out="out", **SMALL | {"episodes": 1})
    assert ["another run" in text for text in refusals] == [True] * 4


def test_seeds_that_act_alike_are_as_many_when_their_files_are_loaded(capsys):
    row = dt_gym.evaluate([constant(0), constant(0), constant(0.5)], out="out", **SMALL)
    files = sorted(Path("out").glob("*.json"))
    stored = dt_gym.load_result(*files)
    assert (stored.seeds, stored.score) == (3, pytest.approx(row.score))
    assert "the same delay in every episode" in capsys.readouterr().err
    with pytest.raises(dt_gym.BadInput, match="repeats another"):
        dt_gym.load_result(files[0], shutil.copy(files[0], "copy.json"))
