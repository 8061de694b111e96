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
from dt_agents.agent import Agent, Policy
from dt_agents.config import Config
from dt_agents.learners.base import Events
from dt_agents.run_folder import RunFolder
from dt_agents.training import train
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dt_gym
from dt_gym.envs.setup import sampler_for
from dt_gym.envs.simulator import Simulator
from dt_gym.experiments.history import read_history
from dt_gym.experiments.validation import Validation
from dt_gym.experiments.validation_draws import checksum
from dt_gym.methods.options import PlayOptions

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
        process.send_signal(signal.SIGSTOP)
        second = cli("train", "--out=run", "--resume")
        process.send_signal(signal.SIGKILL)
    before = RunFolder("run").checkpoint()[1]
    assert 0 < before[-1]["steps"] < 100_000
    assert (second.status, "another run is writing there" in second.err) == (2, True)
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


@pytest.mark.parametrize("algo", ["ppo", "dqn", "lagrangian", "reinforce"])
def test_seeds_share_no_episode_with_each_other_or_with_validation(algo, monkeypatch):
    load, played = Simulator.load, []

    def noting(self, episodes, *rest):
        played[-1].update(episodes.gain[:, 0, 0].tolist())
        return load(self, episodes, *rest)

    monkeypatch.setattr(Simulator, "load", noting)
    for seed, steps in ((0, 0), (1, 0), (0, 1000)):  # The last one is resumed.
        played.append(set())
        config = Config(algo=algo, seed=seed, width=4, environment=SMALL)
        config.algorithm.learner(config, steps, 1, Events(Path("log"))).learn(
            steps + 1300, lambda: None
        )
    draws = sampler_for(SMALL).instances(200, "validation")
    played.append({instance.gain[0, 0] for instance in draws})
    assert min(map(len, played)) > 20
    assert len(set().union(*played)) == sum(map(len, played))


@pytest.mark.parametrize(
    "options",
    [{"algo": "lagrangian"}, {"algo": "reinforce"}, {"algo": "dqn"}, {"policy": "independent"}],
)
def test_the_fast_validation_equals_the_grid(options):
    config = Config(width=4, environment=SMALL, **options)
    policy = Policy(config, config.algorithm.learner(config, 0, 1, Events(Path("log"))).weights())
    validation = Validation.drawn([SMALL, SMALL | {"loss": "sampled"}], [3, 2])
    fast = validation.measure_in_batch(policy, **config.playing)
    slow = validation.measure(policy, PlayOptions())
    for ours, theirs in zip(fast.pop("episodes"), slow.pop("episodes"), strict=True):
        assert ours == {name: pytest.approx(column, abs=1e-5) for name, column in theirs.items()}
    assert fast == pytest.approx(slow, abs=1e-4)


class Quiet(dt_gym.PlainEnv):
    """A limit of its own: the devices' energy in one slot."""

    batched = True
    most_j, unused = 1.0, np.inf

    def violations(self, sent, delivered_share):
        excess = np.maximum(sent.energy_j.sum(axis=0) / self.most_j - 1, 0)
        return super().violations(sent, delivered_share) | {"noise": excess}


@pytest.mark.parametrize("options", [{"algo": "lagrangian"}, {"prices": True}])
def test_a_variants_settings_are_stored_and_its_limits_get_prices(options):
    own = {"env_class": Quiet, "most_j": 1e-9, **SMALL}
    train("run", steps=2600, width=4, **options, **own)
    last = history("run")[-1]
    assert (last["feasible"], last["score"], last["failures_noise"]) == (0, None, 1)
    assert last["price_noise"] > 0.1
    assert Agent("run").config.own_settings == {"most_j": 1e-9, "unused": "inf"}
    with pytest.raises(dt_gym.BadInput, match=r"most_j = 1e-09, not 2"):
        train("run", resume=True, most_j=2)
    assert train("run", resume=True, steps=last["steps"] + 1)["feasible"] == 0
    assert history("run")[-1]["price_noise"] >= last["price_noise"]
    assert dt_gym.evaluate("run", episodes=1, **own).feasible == 0


def test_an_error_in_the_users_class_shows_their_line():
    class Faulty(dt_gym.PlainEnv):
        def pay(self, info):
            return info["dealy_s"]

    with pytest.raises(dt_gym.BadInput, match=r'line \d+, in pay: return info\["dealy_s"\]'):
        train("run", algo="lagrangian", env_class=Faulty, **SMALL)
    assert not Path("run").exists()


def test_a_variants_bound_gives_the_score_that_chooses_the_weights(cli):
    name, own = f"{ROOT}/examples/harvesting.py:Harvesting", {"battery_j": 1e-3, "harvest_j": 1e-3}
    sets = [f"--set={key}={value}" for key, value in (SMALL | own).items()]
    options = [f"--env-class={name}", "--shield", "--draws=1", "--steps=1", "--width=4"]
    best = cli("train", "--out=run", "--json", *options, *sets).json
    draws = sampler_for(SMALL).instances(20, "validation")
    row = dt_gym.evaluate("run", instances=draws, env_class=name, **own)
    assert 0.1 < row.score == pytest.approx(best["score"])
    assert best["score"] == max(point["score"] for point in history("run"))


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


class Frugal(dt_gym.PlainEnv):
    """It fixes a built-in setting, and pays a reward that no seed repeats."""

    width = 1.0

    def __init__(self, **keywords):
        super().__init__(energy_j=2e-5, **keywords)

    def pay(self, info):
        return super().pay(info) + 1e-6 * np.random.default_rng().random()


def test_a_class_is_checked_and_validated_at_the_settings_that_it_trains_at(capsys):
    own = {"algo": "lagrangian", "width": 4, "hyperparameters": {"draws": 1, "plays": 2}}
    train("run", env_class=Frugal, steps=1, **own, **SMALL)
    notes = capsys.readouterr().err
    assert "will refuse this env_class: Frugal does not repeat" in notes
    assert "width is taken as the option of train" in notes
    train("run", resume=True, steps=20)
    draws = sampler_for(SMALL | {"energy_j": 2e-5}).instances(20, "validation")
    assert read_history("run").draws[0].checksums == pytest.approx(list(map(checksum, draws)))


def test_a_class_of_fixed_size_keeps_the_weight_of_its_own_limit():
    class Four(dt_gym.PlainEnv):
        def violations(self, sent, delivered_share):
            excess = np.ones(4) + 0 * sent.energy_j
            return super().violations(sent, delivered_share) | {"cap": excess.sum()}

    own = {"env_class": Four, "steps": 1, "width": 4, "hyperparameters": {"draws": 1}, **SMALL}
    for weight in (1, 3):
        train(f"run{weight}", penalty_cap=weight, **own)
    light, heavy = (history(f"run{weight}")[0]["return"] for weight in (1, 3))
    assert light - heavy == pytest.approx((3 - 1) * 4 * SMALL["slots"])
