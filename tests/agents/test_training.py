import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, wide_csv
from dt_agents import algorithms, checkpoint
from dt_agents.agent import Agent, Policy
from dt_agents.config import Config
from dt_agents.network import to_actions
from dt_agents.run_folder import RunFolder
from dt_agents.training import train
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dt_gym

SMALL = {"devices": 4, "blocks": 2, "slots": 5}
OBSERVATIONS = np.random.default_rng(0).uniform(-1, 1, (3, 56)).astype(np.float32)


def history(folder):
    return json.loads(Path(folder, "history.json").read_text())["history"]


@pytest.mark.parametrize(
    ("algo", "policy", "steps"),
    [
        ("ppo", "shared", 60_000),
        ("ppo", "mlp", 60_000),
        ("sac", "shared", 6000),
        ("td3", "shared", 6000),
    ],
)
def test_every_algorithm_learns(algo, policy, steps):
    best = train("run", algo=algo, policy=policy, steps=steps, shield=False, environment=SMALL)
    assert best["return"] > history("run")[0]["return"] + 0.5
    assert best["score"] == max(point["score"] for point in history("run"))
    assert Path("run/curve.png").exists()
    assert EventAccumulator("run/tensorboard").Reload().Scalars("validation/feasible")


def test_imitation_alone_beats_an_untrained_policy():
    train("cold", steps=1)
    train("warm", steps=1, imitate="priced", imitate_episodes=120)
    assert history("warm")[0]["gap"] < history("cold")[0]["gap"] - 0.03


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
@pytest.mark.parametrize("policy", ["shared", "mlp"])
def test_numpy_plays_as_torch_and_a_checkpoint_holds_everything(algo, policy):
    config = Config(algo=algo, policy=policy, environment=SMALL)
    model = algorithms.build(config, 0).learn(600)
    expected = to_actions(model.predict(OBSERVATIONS, deterministic=True)[0])
    assert Policy(config, checkpoint.actor_weights(model))(OBSERVATIONS) == pytest.approx(
        expected, abs=1e-5
    )
    other, state = algorithms.build(config, 0), checkpoint.learner_state(model)
    checkpoint.restore(other, state)
    np.testing.assert_equal(checkpoint.learner_state(other), state)
    assert any("exp_avg" in name for name in state)


def test_a_killed_run_resumes_and_plays_alike_in_a_fresh_process(cli):
    sets = [f"--set={name}={value}" for name, value in SMALL.items()]
    command = [sys.executable, ROOT / "train.py", "--steps=150000", "--out=run", *sets]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (
            Path("run/history.json").exists() and len(history("run")) > 2
        ):
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    before = RunFolder("run").checkpoint()[1]
    assert 0 < before[-1]["steps"] < 150_000
    assert "seed = 0" in cli("train", "--out=run", "--resume", "--seed=1").err
    assert cli("train", "--out=run", "--resume", "--json").json["steps"] >= 150_000
    assert history("run")[: len(before)] == before
    code = (
        f"from dt_agents.agent import Agent; print(Agent('run')({OBSERVATIONS.tolist()}).tolist())"
    )
    assert (
        json.loads(subprocess.check_output([sys.executable, "-c", code]))
        == Agent("run")(OBSERVATIONS).tolist()
    )


def test_seeds_of_one_agent_make_one_row_and_remember_the_shield():
    for seed in (0, 1):
        train(f"seed{seed}", steps=1, seed=seed, shield=False, vary=True)
    (row,) = dt_gym.compare(["seed0", "seed1"], episodes=2, shield=True)
    assert (row.method, row.seeds, row.shield) == ("seed*", 2, False)


def test_training_on_a_trace(cli):
    wide_csv(Path("t.csv"), np.random.default_rng(0).uniform(-90, -60, (100, 3)))
    assert cli("train", "--trace=t.csv", "--steps=1", "--out=run").status == 0
    assert cli("evaluate", "run", "--trace=t.csv", "--json").json["rows"][0]["feasible"] == 1


def test_a_model_that_a_run_cannot_store_is_refused():
    with pytest.raises(dt_gym.BadInput, match="SB3VecEnv"):
        train("run", environment={"channel": lambda rng, settings: np.ones((10, 10))})
