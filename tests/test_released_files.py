"""Runs, histories and sweeps that the latest release wrote still open, resume and agree."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import DATA
from dt_agents.agent import Agent
from dt_agents.training import train

import dt_gym

SAMPLES = DATA / "format_1"
SMALL = {"devices": 3, "slots": 4}


def assert_has_the_numbers_of(frame, file):
    stored = pd.read_csv(file)
    assert list(frame["method"]) == list(stored["method"])
    for column in stored.select_dtypes("number"):
        now = frame[column].to_numpy(float, na_value=np.nan)
        assert now == pytest.approx(stored[column].to_numpy(), rel=1e-4, nan_ok=True), column


def test_a_lagrangian_run_plays_and_resumes():
    shutil.copytree(SAMPLES / "run_lagrangian", "run")
    recorded = json.loads(Path("run/action.json").read_text())
    assert Agent("run")(recorded["observation"]) == pytest.approx(recorded["action"], abs=1e-5)
    before = json.loads(Path("run/history.json").read_text())["history"]
    assert train("run", resume=True, steps=before[-1]["steps"] + 1)["steps"] > before[-1]["steps"]
    after = json.loads(Path("run/history.json").read_text())["history"]
    assert [point["score"] for point in after[: len(before)]] == [p["score"] for p in before]


def test_a_recorded_history_gives_its_curve_and_resumes():
    shutil.copytree(SAMPLES / "recorded", "run")
    frame = dt_gym.curves("run", against=["aea"])
    assert_has_the_numbers_of(frame, SAMPLES / "recorded_curves.csv")
    record = dt_gym.curve_recorder(
        "run", name="mine", episodes=3, shield=True, resume=True, blocks=2, **SMALL
    )
    record(2000, lambda observation: np.zeros(9))
    at_1000, at_2000 = dt_gym.curves("run").query("steps >= 1000")["score"]
    assert at_2000 == pytest.approx(at_1000)  # The release recorded the same policy at 1000.


def test_a_sweep_s_folder_resumes_with_its_stored_results():
    shutil.copytree(SAMPLES / "sweep", "sweep")
    frame = dt_gym.sweep(["aea", "round_robin"], "blocks", [2, 3], episodes=2, out="sweep", **SMALL)
    # The times for a decision agree only if nothing was played again.
    assert_has_the_numbers_of(frame, SAMPLES / "sweep" / "blocks.csv")
