import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import DATA

import dt_gym
from dt_gym.envs.setup import sampler_for
from dt_gym.experiments.history import read_history

SMALL = {"devices": 3, "slots": 4, "blocks": 2}
BOUND = "lower bound"


def constant(level):
    return lambda observation: np.full(9, level)


def run(folder, levels, name="ours", episodes=3, **keywords):
    """Record a constant policy at each step, and return the points."""
    options = {"name": name, "episodes": episodes, "shield": True} | SMALL | keywords
    record = dt_gym.curve_recorder(folder, **options)
    return [
        record(steps, constant(level), loss=np.float32(level)) for steps, level in levels.items()
    ]


def on_validation_draws(method, count, **options):
    return dt_gym.evaluate(
        method, instances=sampler_for(SMALL).instances(count, "validation"), **options
    )


def edit(folder, change):
    file = Path(folder, "history.json")
    content = json.loads(file.read_text())
    change(content)
    file.write_text(json.dumps(content))


def test_a_curve_its_baseline_and_the_bound_are_on_the_same_draws(cli):
    run("a", {0: -0.5, 100: 0.5})
    done = cli("curves", "a", "--against", "round_robin,max_age", "--out", "out", "--json")
    assert done.json["files"] == [f"out/curves.{ending}" for ending in ("csv", "pdf", "png")]
    frame = pd.read_csv("out/curves.csv")
    assert frame["method"].tolist() == ["ours", "ours", "round_robin", "max_age", BOUND]
    assert frame["steps"].fillna(-1).tolist() == [0, 100, -1, -1, -1]
    for place, method in ((1, constant(0.5)), (2, "round_robin")):
        row = on_validation_draws(method, 3, shield=True)
        expected = [row.score, row.feasible, row.delay_s, row.mean_return]
        assert frame.loc[
            place, ["score", "feasible", "delay_s", "return"]
        ].tolist() == pytest.approx(expected)
    bound_s = row.to_frame()["bound_s"].mean()
    assert frame.loc[4, ["delay_s", "return"]].tolist() == pytest.approx([bound_s, -bound_s / 0.1])
    (axes,) = dt_gym.plot_curves(frame, y="delay_s").axes
    levels = [line.get_ydata()[0] for line in axes.lines[-3:]]
    assert levels == pytest.approx(1e3 * frame["delay_s"][2:])


def test_seeds_make_a_mean_with_a_band_and_agents_an_ablation(capsys):
    a, b = run("a", {0: 0, 100: 1, 200: 1}), run("b", {0: -1, 50: 0, 100: -1})
    run("c", {0: 0}, name="other")
    frame = dt_gym.curves(["a", "c", "b"])
    assert "ends with its shortest seed, at step 100" in capsys.readouterr().err
    ours = frame[frame["method"] == "ours"]
    assert ours[["steps", "loss", "loss_low", "loss_high"]].values.tolist() == [
        [0, -0.5, -1, 0],
        [50, 0.25, 0, 0.5],
        [100, 0, -1, 1],
    ]
    assert ours["score"].iloc[-1] == pytest.approx((a[1]["score"] + b[2]["score"]) / 2)
    assert frame["seeds"].tolist()[:4] == [2, 2, 2, 1]
    assert (np.diff(ours["seconds"]) > 0).all()
    (axes,) = dt_gym.plot_curves(frame, y="loss").axes
    assert {*axes.collections[0].get_paths()[0].vertices[:, 1]} == {-1, 0, 0.5, 1}


def test_the_command_names_and_groups_runs(cli):
    run("a", {0: 0}, name=None)
    shutil.copytree("a", "x=b")
    assert dt_gym.curves(["a", "x=b"])["method"].tolist() == ["a", "x=b", BOUND]
    done = cli("curves", "w=8=a", "w=8=x=b", "--x", "seconds", "--y", "score,loss")
    assert done.out.splitlines()[2].split()[:2] == ["w=8", "2"]
    assert Path("curves/curves-score-loss-seconds.pdf").exists()
    assert cli("curves", "w=a", "x=b").status == 2


def test_runs_on_more_draws_are_scored_on_the_common_ones_and_others_refused():
    (few,), (many,) = run("few", {0: 0}, "few", 2), run("many", {0: 0}, "many", 4)
    assert many["delay_s"] != pytest.approx(few["delay_s"])
    assert dt_gym.curves(["many", "few"])["delay_s"][:2].tolist() == pytest.approx(
        [few["delay_s"]] * 2
    )
    run("tighter", {0: 0}, episodes=2, energy_j=9e-5)
    with pytest.raises(dt_gym.BadInput, match="tighter: shares no validation draws"):
        dt_gym.curves(["few", "tighter"])


def test_a_released_run_is_plotted_unless_its_history_does_not_fit():
    shutil.copytree(DATA / "format_1" / "run_reinforce", "old")
    stored = json.loads(Path("old/history.json").read_text())["history"]
    frame = dt_gym.curves("old")
    assert frame["method"].unique().tolist() == ["reinforce", BOUND]
    assert frame["delay_s"][:-1].tolist() == [point["delay_s"] for point in stored]
    with pytest.raises(dt_gym.BadInput, match="training time was not recorded"):
        dt_gym.plot_curves(frame, x="seconds")
    edit("old", lambda content: content["history"][0].update(score=0.999))
    with pytest.raises(dt_gym.BadInput, match="does not fit those of its run"):
        dt_gym.curves("old")


def test_a_channel_that_is_a_function_must_be_given_again_for_baselines():
    def channel(rng, settings):
        return 1e-9 * (1 + rng.random((settings.slots, settings.devices)))

    run("a", {0: 0}, episodes=1, channel=channel)
    with pytest.raises(dt_gym.BadInput, match="channel could not be stored"):
        dt_gym.curves("a", ["round_robin"])
    with pytest.raises(dt_gym.BadInput, match="no longer gives the draws"):
        dt_gym.curves("a", ["round_robin"], environment=SMALL)
    assert (
        dt_gym.curves("a", ["round_robin"], environment=SMALL | {"channel": channel})["score"][1]
        > 0
    )


def test_a_class_with_its_own_reward_or_dynamics_gets_no_false_levels():
    run("a", {0: 0}, episodes=1)
    edit("a", lambda content: content.update(agent={"algo": "ppo", "env_class": "own.py:Env"}))
    assert dt_gym.curves("a", ["round_robin"])["return"].isna().tolist() == [False, True, True]
    edit("a", lambda content: content["history"][0].update(score=None))
    assert dt_gym.curves("a", y="return")["method"].tolist() == ["ppo"]
    with pytest.raises(dt_gym.BadInput, match="other dynamics"):
        dt_gym.curves("a", ["round_robin"], y="return")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(history=[]), "no validations"),
        (lambda c: c["history"].reverse(), "do not rise"),
        (lambda c: c["history"][1].pop("score"), r"history\[1\]"),
        (lambda c: c["history"][0].update(delay_s="0,15"), r"history\[0\]"),
        (lambda c: c["history"][0]["episodes"][0]["return"].pop(), r"history\[0\]"),
        (lambda c: c["validation"][0]["checksums"].pop(), "a checksum and a bound"),
        (lambda c: c.update(agent=3), "agent"),
    ],
)
def test_a_damaged_history_is_refused(change, message):
    run("a", {0: 0, 1: 0}, episodes=1)
    edit("a", change)
    with pytest.raises(dt_gym.BadInput, match=f"history.json.*{message}"):
        dt_gym.curves("a")


def test_a_recorder_loses_no_history():
    run("a", {0: 0, 5: 0}, episodes=1)
    for options, message in (
        ({"levels": {9: 0}}, "exists"),
        ({"levels": {9: 0}, "resume": True, "energy_j": 1}, "resume with the same"),
        ({"levels": {4: 0}, "resume": True}, "count on from 5"),
        ({"levels": {9: 0}, "resumed": True}, "did you mean 'resume'"),
    ):
        with pytest.raises(dt_gym.BadInput, match=message):
            run("a", episodes=1, **options)
    run("a", {5: 1, 9: 0.5}, episodes=1, resume=True)
    assert [(p["steps"], p["loss"]) for p in read_history("a").points] == [(0, 0), (5, 1), (9, 0.5)]
    with pytest.raises(dt_gym.BadInput, match="given twice"):
        dt_gym.curves(["a", "./a/"])


@pytest.fixture
def learn():
    """Train a small PPO for 64 steps, with a callback if it is given keywords."""
    pytest.importorskip("stable_baselines3")
    from dt_agents.callback import CurveCallback
    from stable_baselines3 import PPO

    def train(env, **keywords):
        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0)
        return model.learn(64, CurveCallback("a", episodes=2, **keywords) if keywords else None)

    return train


def test_the_callback_validates_as_the_model_trains_and_leaves_training_alone(learn):
    from dt_agents.vec_env import SB3VecEnv
    from stable_baselines3.common.vec_env import VecNormalize

    def envs():
        return VecNormalize(SB3VecEnv(gym.make_vec("DigitalTwin-v0", 2, shield=True, **SMALL)))

    model = learn(envs(), name="ppo", every=32)
    points = read_history("a").points
    assert [point["steps"] for point in points] == [32, 64]
    assert points[-1]["return"] == pytest.approx(
        on_validation_draws(model, 2, shield=True).mean_return
    )
    weights = [one.policy.parameters_to_vector() for one in (model, learn(envs()))]
    np.testing.assert_array_equal(*weights)


def test_the_callback_refuses_to_guess_at_wrappers_or_a_subclass(learn):
    def wrap(env):
        return gym.wrappers.TransformObservation(env, np.negative, env.observation_space)

    class Own(dt_gym.PlainEnv):
        pass

    for env, message in ((Own(**SMALL), "not in Own"), (wrap(dt_gym.PlainEnv(**SMALL)), "wrap=")):
        with pytest.raises(dt_gym.BadInput, match=message):
            learn(env, every=64)
    model = learn(wrap(dt_gym.Shield(gym.make("DigitalTwin-v0", **SMALL))), every=64, wrap=wrap)
    expected = on_validation_draws(model, 2, wrap=wrap, shield=True).mean_return
    first, last = read_history("a").points
    assert (first["steps"], last["steps"], last["return"]) == (0, 64, pytest.approx(expected))
