import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, wide_csv
from dt_agents.agent import Agent
from dt_agents.config import Config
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
        ("ppo", "shared", 15_000),
        ("ppo", "mlp", 30_000),
        ("sac", "shared", 2000),
        ("td3", "shared", 6000),
    ],
)
def test_every_algorithm_learns(algo, policy, steps):
    best = train("run", algo=algo, policy=policy, steps=steps, shield=False, **SMALL)
    assert best["return"] > history("run")[0]["return"] + 0.5
    assert best["score"] == max(point["score"] for point in history("run"))
    assert EventAccumulator("run/tensorboard").Reload().Scalars("validation/feasible")


def test_imitation_alone_beats_an_untrained_policy():
    train("cold", steps=1, **SMALL)
    train("warm", steps=1, imitate="priced", imitate_episodes=60, **SMALL)
    assert history("warm")[0]["gap"] < history("cold")[0]["gap"] - 0.03


def test_a_killed_run_resumes_and_plays_alike_in_a_fresh_process(cli):
    sets = [f"--set={name}={value}" for name, value in SMALL.items()]
    command = [sys.executable, ROOT / "train.py", "--algo=lagrangian", "--width=8"]
    command += ["--steps=100000", "--out=run", *sets]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (
            Path("run/history.json").exists() and len(history("run")) > 2
        ):
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    before = RunFolder("run").checkpoint()[1]
    assert 0 < before[-1]["steps"] < 100_000
    assert "seed = 0" in cli("train", "--out=run", "--resume", "--seed=1").err
    assert cli("train", "--out=run", "--resume", "--json").json["steps"] >= 100_000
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
        train(f"seed{seed}", steps=1, seed=seed, shield=False, vary=True, **SMALL)
    (row,) = dt_gym.compare(["seed0", "seed1"], episodes=2, shield=True, **SMALL)
    assert (row.method, row.seeds, row.shield) == ("seed*", 2, False)


def test_training_on_a_trace(cli):
    wide_csv(Path("t.csv"), np.random.default_rng(0).uniform(-90, -60, (100, 3)))
    assert cli("train", "--trace=t.csv", "--set=slots=4", "--steps=1", "--out=run").status == 0
    assert (
        cli("evaluate", "run", "--trace=t.csv", "--set=slots=4", "--json").json["rows"][0][
            "feasible"
        ]
        == 1
    )


def test_a_model_that_a_run_cannot_store_is_refused():
    with pytest.raises(dt_gym.BadInput, match="SB3VecEnv"):
        train("run", environment={"channel": lambda rng, settings: np.ones((10, 10))})


def test_a_trace_from_memory_is_kept_for_resuming():
    frame = pd.DataFrame(np.random.default_rng(0).uniform(-90, -60, (100, 3)), columns=list("abc"))
    with pytest.raises(dt_gym.Infeasible):
        train("run", steps=1, environment={"trace": frame, "energy_j": 1e-15})
    first = train("run", steps=1, environment={"trace": frame, "slots": 4})["steps"]
    assert train("run", resume=True, steps=first + 1)["steps"] > first


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--algo=es --actions=raw", "leave out --actions"),
        ("--algo=dqn --actions=targets", "leave out --actions"),
        ("--actions=pick", "--algo dqn"),
        ("--algo=es --policy=mlp", "leave out --policy"),
        ("--algo=dqn --policy=independent", "--policy shared"),
        ("--actions=targets --no-shield", "leave out --no-shield"),
        ("--actions=targets --imitate=priced", "--actions raw"),
        ("--algo=dqn --imitate=priced", "is for ppo, sac"),
        ("--algo=es --vary", "use --mix"),
        ("--mix", "is for es"),
        ("--algo=es --mix --scenario=frugal", "leave out --scenario"),
        ("--across=paper,frugal --scenario=paper", "leave out --scenario"),
        ("--across=paper,crowdd", "did you mean 'crowded'"),
        ("--across=paper,crowded --policy=mlp", "--policy shared"),
        ("--jobs=2", "leave out --jobs"),
        ("--algo=es --jobs=0", "-1 for all"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(cli, options, remedy):
    outcome = cli("train", "--out=run", "--steps=1", *options.split())
    assert (outcome.status, remedy in outcome.err, Path("run").exists()) == (2, True, False)


def test_an_infinite_setting_is_stored_as_text():
    assert Config(environment={"rician_k": np.inf}).environment == {"rician_k": "inf"}


def test_the_numpy_learners_need_no_extra_and_es_resumes_on_other_cores():
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "tensorboard"]))
from dt_agents.training import train
first = train("run", algo="es", steps=1, environment={SMALL})["steps"]
train("run", resume=True, steps=first + 1, jobs=2)
train("priced", algo="lagrangian", steps=1, environment={SMALL})
train("other")"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[rl]"' in done.stderr
    assert (len(history("run")), Agent("run").actions) == (3, "targets")
    assert len(history("priced")) == 2
    assert not Path("other").exists()
