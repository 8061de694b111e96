"""Hyperparameters, prices and wraps: used, stored, and needed again where they matter."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from dt_agents.agent import Agent
from dt_agents.config import LEARNERS, Config, algorithms
from dt_agents.environments import demonstrations
from dt_agents.learners.lagrangian import Lagrangian
from dt_agents.learners.sb3.base import build
from dt_agents.run_folder import RunFolder
from dt_agents.training import train

import dt_gym
from dt_gym.experiments import stored_code

SMALL = {"devices": 4, "blocks": 2, "slots": 5}
SETS = [f"--set={name}={value}" for name, value in SMALL.items()]
WRAPS = """
import gymnasium as gym

def fewer(env):
    devices = env.unwrapped.settings.devices
    space = gym.spaces.Box(-5, 5, (env.observation_space.shape[0] - 2 * devices,))
    return gym.wrappers.TransformObservation(
        env, lambda seen: seen.reshape(devices, -1)[:, 2:].ravel(), space
    )
"""


def stored(folder):
    return json.loads(Path(folder, "run.json").read_text())


def halved(env):
    return gym.wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)


@pytest.mark.parametrize("algo", LEARNERS)
def test_the_learning_rate_is_used_and_stored(cli, algo):
    replays = ["--learning-starts=6", "--draws=2"] if algo in ("sac", "td3", "ddpg", "dqn") else []
    for out, rate in (("slow", "1e-4"), ("fast", "1/100")):
        own = [f"--algo={algo}", f"--learning-rate={rate}", "--width=4", "--steps=30", *replays]
        assert cli("train", f"--out={out}", *own, *SETS).status == 0
    slow, fast = (RunFolder(out).checkpoint()[0] for out in ("slow", "fast"))
    assert any(not np.array_equal(slow[n], fast[n]) for n in slow if slow[n].dtype == np.float32)
    every = stored("fast")["hyperparameters"]
    assert len(every) > 5
    assert every["learning_rate"] == Agent("fast").config.algorithm.learning_rate == 0.01
    assert Agent("slow").recipe != Agent("fast").recipe


def test_hyperparameters_reach_stable_baselines3():
    given = {"gamma": 0.7, "gae_lambda": 0.6, "n_steps": 4, "n_epochs": 3, "batch_size": 6}
    model = build(Config(hyperparameters=given | {"draws": 2, "plays": 3}, environment=SMALL), 0)
    assert ({name: getattr(model, name) for name in given}, model.n_envs) == (given, 6)


def test_a_default_that_is_spelled_out_makes_no_other_agent():
    assert Config(hyperparameters={"gamma": 1}, seed=1).recipe == Config().recipe


def test_resuming_keeps_the_hyperparameters():
    train("run", algo="lagrangian", steps=1, learning_rate=0.02, width=4, **SMALL)
    with pytest.raises(dt_gym.BadInput, match=r"learning_rate = 0\.02, not 0\.03"):
        train("run", resume=True, learning_rate=0.03)
    assert train("run", resume=True, steps=1500)["steps"] >= 1500
    assert stored("run")["hyperparameters"]["learning_rate"] == 0.02


def test_a_run_keeps_a_default_that_has_since_changed(monkeypatch):
    train("run", algo="lagrangian", steps=1, width=4, **SMALL)
    monkeypatch.setattr(Lagrangian, "defaults_for", lambda config: {"plays": 3})
    assert (Config(algo="lagrangian").algorithm.plays, Agent("run").config.algorithm.plays) == (
        3,
        8,
    )


def test_the_help_is_short_and_a_flag_lists_every_hyperparameter(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    text = cli("train", "--help").out
    assert len(text.splitlines()) < 50
    assert text.index("--scenario") < text.index("--policy")
    for algo, kind in algorithms().items():
        listed = cli("train", "--hyperparameters", f"--algo={algo}").out.splitlines()[1:]
        for line, (name, field) in zip(listed, kind.model_fields.items(), strict=True):
            assert line.split()[0] == f"--{name.replace('_', '-')}"
            assert line.endswith(field.description)


class Eager(Lagrangian):
    haste: float = 2.0
    """A hyperparameter of its own."""


def test_a_new_learner_needs_one_line_in_the_registry(monkeypatch):
    monkeypatch.setitem(LEARNERS, "eager", f"{__name__}:Eager")
    train("run", algo="eager", hyperparameters={"haste": 3}, steps=1, width=4, **SMALL)
    assert Agent("run").config.algorithm.haste == 3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("algo", ["ppo", "lagrangian", "reinforce"])
def test_divergence_is_named_and_keeps_the_best_weights(algo):
    with pytest.raises(dt_gym.DtGymError, match="smaller --learning-rate"):
        train("run", algo=algo, learning_rate=1e30, steps=30_000, width=4, **SMALL)
    assert all(np.isfinite(layer).all() for layer in Agent("run").weights.values())


def test_ppos_prices_rise_with_its_failures_and_survive_resuming():
    train("run", shield=False, prices=True, steps=3000, width=4, energy_j=3e-5, **SMALL)
    before = RunFolder("run").checkpoint()[1][-1]
    assert (before["failures_energy"] > 0.02, before["price_energy"] > 0.1) == (True, True)
    train("run", resume=True, steps=before["steps"] + 1)
    assert RunFolder("run").checkpoint()[1][-1]["price_energy"] >= before["price_energy"]


@pytest.mark.parametrize(
    "options",
    [
        "--algo=lagrangian",
        "--actions=targets --policy=independent --draws=1",
        "--policy=mlp --draws=1",
    ],
)
def test_a_run_is_scored_inside_its_wrap_and_refused_in_another(cli, options):
    Path("wraps.py").write_text(WRAPS)
    own = ["--wrap=wraps.py:fewer", "--steps=1", "--width=4", *options.split(), *SETS]
    best = cli("train", "--out=run", "--json", *own).json
    draws = gym.make("DigitalTwin-v0", **SMALL).unwrapped.sampler.instances(20, "validation")
    assert dt_gym.evaluate("run", instances=draws).mean_return == pytest.approx(best["return"])
    with pytest.raises(dt_gym.BadInput, match="other observations"):
        dt_gym.evaluate("run", instances=draws, wrap=halved)
    Path("wraps.py").write_text(WRAPS.replace("2:]", ":-2]"))
    assert "other observations" in cli("evaluate", "run", "--episodes=1", *SETS).err
    assert "other observations" in cli("train", "--out=run", "--resume").err


def test_a_wrap_that_no_file_names_must_be_given_again(monkeypatch):
    def wrap(env):
        return halved(env)

    train("run", algo="lagrangian", wrap=wrap, steps=1, width=4, **SMALL)
    score = dt_gym.evaluate("run", episodes=2, **SMALL).mean_return
    monkeypatch.setattr(stored_code, "_GIVEN", {})  # As in another process.
    with pytest.raises(dt_gym.BadInput, match="give that function"):
        dt_gym.evaluate("run", episodes=2, **SMALL)
    with pytest.raises(dt_gym.BadInput, match="same wrap again"):
        train("run", resume=True)
    assert dt_gym.evaluate("run", episodes=2, wrap=halved, **SMALL).mean_return == score
    assert train("run", resume=True, wrap=halved, steps=400)["steps"] >= 400
    assert stored("run")["config"]["wrap"].startswith("wrap#")


def test_a_wrapped_reward_is_learned_from_and_not_needed_for_scoring(monkeypatch):
    for out, sign in (("plus", 1), ("minus", -1)):

        def wrap(env, sign=sign):
            return gym.wrappers.TransformReward(env, lambda reward: sign * reward)

        train(out, algo="lagrangian", wrap=wrap, steps=600, width=4, **SMALL)
    plus, minus = (RunFolder(out).checkpoint() for out in ("plus", "minus"))
    assert not np.allclose(plus[0]["airtime"], minus[0]["airtime"])
    assert plus[1][0]["return"] == minus[1][0]["return"] < 0
    assert Agent("plus").recipe != Agent("minus").recipe
    monkeypatch.setattr(stored_code, "_GIVEN", {})
    assert Agent("minus").training_wrap() is None


@pytest.mark.parametrize(
    ("option", "code"),
    [
        ("wrap", "def own(env):\n    return gym.wrappers.ClipReward(env, -1e8, 1)"),
        ("env_class", "class own(PlainEnv):\n    def pay(s, i): return max(-i['delay_s'], -1e8)"),
    ],
)
def test_runs_between_which_the_code_was_edited_are_two_agents(option, code):
    for seed, text in enumerate((code, f"# A comment.\n{code}", code.replace("1e8", "1e9"))):
        Path("own.py").write_text(f"import gymnasium as gym\nfrom dt_gym import PlainEnv\n{text}")
        own = {option: "own.py:own", "hyperparameters": {"draws": 1, "plays": 2}}
        train(f"r{seed}", algo="lagrangian", seed=seed, steps=1, width=4, **own, **SMALL)
    runs = ["r0", "r1", "r2"]
    assert sorted(row.seeds for row in dt_gym.compare(runs, episodes=1, **SMALL)) == [1, 2]
    assert dt_gym.curves(runs).groupby("method")["seeds"].first().dropna().tolist() == [2, 1]


def test_imitation_sees_the_wrapped_observations_and_the_row_says_wrapped():
    Path("wraps.py").write_text(WRAPS)
    own = {"imitate": "aea", "imitate_episodes": 2, "environment": SMALL}
    plain, actions = demonstrations(Config(**own))
    seen, same_actions = demonstrations(Config(wrap="wraps.py:fewer", **own))
    np.testing.assert_array_equal(seen, plain.reshape(10, 4, 14)[..., 2:].reshape(10, -1))
    np.testing.assert_array_equal(same_actions, actions)
    train("run", wrap="wraps.py:fewer", steps=1, width=4, hyperparameters={"draws": 1}, **own)
    assert dt_gym.evaluate("run", episodes=1, **SMALL).wrapped


def test_a_folder_brings_no_code_of_its_own():
    Path("wraps.py").write_text(WRAPS)
    train("run", algo="lagrangian", wrap="wraps.py:fewer", steps=1, width=4, **SMALL)
    shutil.copy("wraps.py", "run/inside.py")
    for name in (
        f"{Path('run/inside.py').resolve()}:fewer",
        "run/inside.py:fewer",
        "run.inside:fewer",
    ):
        content = stored("run")
        content["config"]["wrap"] = name
        Path("run/run.json").write_text(json.dumps(content))
        with pytest.raises(dt_gym.BadInput, match="give that function"):
            Agent("run").training_wrap()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrap": lambda env: None}, "returned a NoneType"),
        ({"wrap": gym.wrappers.NormalizeObservation}, "learns statistics"),
        ({"wrap": lambda env: gym.wrappers.FrameStackObservation(env, 2)}, "one flat Box"),
        ({"wrap": lambda env: gym.wrappers.TimeLimit(env, 2)}, "last slot"),
        ({"wrap": lambda env: gym.wrappers.RescaleAction(env, 0, 1)}, "action space"),
        ({"wrap": halved, "algo": "es"}, "leave out --wrap"),
        ({"env_class": dict}, "subclass of dt_gym.PlainEnv"),
        ({"gamma": 0.9}, "is a hyperparameter"),
        ({"lerning_rate": 0.1}, "did you mean 'learning_rate'"),
        ({"learning_rate": -1}, "greater than 0"),
        ({"learning_rate": 1, "hyperparameters": {"learning_rate": 2}}, "given twice"),
        ({"hyperparameters": {"polyak": 0.1}}, "hyperparameter of sac"),
        ({"hyperparameters": {"max_price": 1}}, "add --prices"),
        ({"prices": True}, "add --no-shield"),
        ({"algo": "lagrangian", "shield": True}, "leave out --shield"),
        ({"algo": "lagrangian", "prices": True}, "leave out --prices"),
        ({"algo": "lagrangian", "penalty_flat": 1}, "leave out penalty_flat"),
        ({"algo": "lagrangian", "actions": "targets"}, "leave out --actions"),
    ],
)
def test_what_cannot_be_used_is_refused_before_a_folder_is_made(options, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        train("run", steps=1, **options, **SMALL)
    assert not Path("run").exists()
