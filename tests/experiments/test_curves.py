import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import DATA, ROOT

import dt_gym
from dt_gym.envs.setup import sampler_for
from dt_gym.experiments.history import read_history
from dt_gym.pictures.style import line_styles
from dt_gym.variants.bound import variant_bound
from dt_gym.variants.variant import split_variant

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
    run("x=b", {0: 0}, name=None)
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


class Slower(dt_gym.PlainEnv):
    """Every transmission takes longer, so the paper's bound says nothing."""

    overhead_s = 0.01

    def transmit(self, decision):
        sent = super().transmit(decision)
        return sent._replace(airtime_s=sent.airtime_s + self.overhead_s)

    def account(self, decision, sent):
        return super().account(decision, sent) | {"overhead": self.overhead_s}


class Paid(dt_gym.PlainEnv):
    def pay(self, info):
        return 1.0


def test_a_variant_without_a_score_has_curves_and_baselines_in_its_own_model():
    (plain,) = run("plain", {0: 0}, episodes=2)
    run("a", {0: 0, 5: 0}, episodes=3, env_class=Slower, overhead_s=0.02)
    run("b", {0: 0, 5: 0}, episodes=2, env_class=Slower, overhead_s=0.02)
    frame = dt_gym.curves(["a", "b"], ["round_robin"], out="out")
    assert frame["method"].tolist() == ["ours", "ours", "round_robin"]
    assert (frame["seeds"][0], frame["score"].isna().all()) == (2, True)
    delays_s = [plain["delay_s"], on_validation_draws("round_robin", 2).delay_s]
    assert frame["objective"][1:].tolist() == pytest.approx(np.add(delays_s, 4 * 0.02))
    assert frame["overhead"].tolist() == pytest.approx([4 * 0.02] * 3)
    assert "return" in dt_gym.plot_curves(frame).axes[0].get_ylabel()
    (never_feasible,) = run("c", {0: -1}, episodes=1, shield=False, env_class=Slower)
    assert (never_feasible["feasible"], never_feasible["overhead"]) == (0, None)
    with pytest.raises(dt_gym.BadInput, match="have no score"):
        dt_gym.curves("a", y="score")
    with pytest.raises(dt_gym.BadInput, match="not the class of all runs"):
        dt_gym.curves(["plain", "b"], ["round_robin"])


def test_a_variant_that_only_pays_otherwise_shares_the_papers_bound_but_no_return():
    run("a", {0: 0}, "plain", episodes=2)
    run("b", {0: 0}, "paid", episodes=2, env_class=Paid)
    for runs in (["a", "b"], ["b", "a"]):
        frame = dt_gym.curves(runs, ["round_robin"]).set_index("method")
        assert frame["score"]["paid"] == pytest.approx(frame["score"]["plain"])
        assert frame["score"]["round_robin"] == on_validation_draws("round_robin", 2).score
        assert frame["return"][["paid", "round_robin", BOUND]].fillna(0).tolist() == [4, 0, 0]
    assert dt_gym.curves("b", ["round_robin"])["return"][1] == 4


def test_a_variants_problem_gives_the_score_and_the_bounds_line():
    name, own = f"{ROOT}/examples/harvesting.py:Harvesting", {"battery_j": 2e-5}
    record = dt_gym.curve_recorder("a", episodes=2, env_class=name, **own, **SMALL)
    point = record(0, "convex")
    bounds_s = [
        variant_bound(split_variant({"env_class": name, **own})[0], instance, number)
        for number, instance in enumerate(sampler_for(SMALL).instances(2, "validation"))
    ]
    delays_s = read_history("a").points[0]["episodes"][0]["delay_s"]
    assert point["score"] == pytest.approx(np.mean(np.divide(bounds_s, delays_s)))
    frame = dt_gym.curves("a", ["convex"])
    assert frame["score"].tolist() == pytest.approx([point["score"]] * 2 + [1])
    assert frame["delay_s"][2] == pytest.approx(np.mean(bounds_s))


@pytest.mark.parametrize(
    ("option", "code"),
    [
        ("wrap", "def own(env):\n    return gymnasium.wrappers.TransformReward(env, lambda r: 1)"),
        ("env_class", "class own(dt_gym.PlainEnv):\n    def pay(self, info):\n        return 1"),
    ],
)
def test_runs_between_which_the_code_was_edited_are_not_seeds(option, code):
    for folder, text in (
        ("a", code),
        ("b", f"# A comment.\n{code}"),
        ("c", code.replace("1", "2")),
    ):
        Path("own.py").write_text(f"import dt_gym, gymnasium\n{text}")
        run(folder, {0: 0}, episodes=1, **{option: "own.py:own"})
    frame = dt_gym.curves(["a", "b", "c"])
    assert frame[["method", "seeds"]].values.tolist()[:2] == [["ours", 2], ["ours (2)", 1]]
    with pytest.raises(dt_gym.BadInput, match=f"code of their {option} was changed"):
        dt_gym.curves({"ours": ["a", "c"]})
    with pytest.raises(dt_gym.BadInput, match=f"other values of {option}"):
        run("a", {1: 0}, episodes=1, resume=True, **{option: "own.py:own"})


def test_a_run_given_twice_or_copied_is_not_two_seeds_but_an_equal_score_is():
    run("a", {0: 0}, episodes=1)
    run("b", {0: 0}, episodes=1)
    assert dt_gym.curves(["a", "b"])["seeds"][0] == 2
    shutil.copytree("a", "copy")
    run("copy", {5: 1}, episodes=1, resume=True)
    for sample in ("recorded", "run_lagrangian"):
        for folder in (sample, f"{sample}_copy"):
            shutil.copytree(DATA / "format_1" / sample, folder)
    for runs in (
        ["a", "./a/"],
        ["a", "b", "copy"],
        {"ours": ["a", "a/history.json"]},
        ["recorded", "recorded_copy"],
        ["run_lagrangian", "run_lagrangian_copy"],
    ):
        with pytest.raises(dt_gym.BadInput, match="count as two seeds"):
            dt_gym.curves(runs)


def test_a_policy_in_a_file_is_loaded_anew_for_each_point():
    Path("mine.py").write_text(
        "import numpy as np\nweights = np.load('model.npy')\ndef act(seen): return weights"
    )
    record, returns = dt_gym.curve_recorder("a", episodes=2, shield=True, **SMALL), []
    for steps, level in enumerate((-0.5, 0.5)):
        np.save("model.npy", np.full(9, level))
        returns.append(record(steps, "mine.py:act")["return"])
        expected = on_validation_draws(constant(level), 2, shield=True).mean_return
        assert returns[-1] == pytest.approx(expected)
    assert returns[0] != pytest.approx(returns[1])


def test_the_second_of_two_recorders_in_one_folder_is_refused():
    first, second = (dt_gym.curve_recorder("a", episodes=1, **SMALL) for _ in range(2))
    first(0, constant(0), loss=1)
    with pytest.raises(dt_gym.BadInput, match="another run has written there"):
        second(0, constant(0), loss=2)
    first(1, constant(0), loss=1)
    assert [point["loss"] for point in read_history("a").points] == [1, 1]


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
        ({"levels": {9: 0}, "resume": True, "energy_j": 1}, "other values of environment"),
        ({"levels": {9: 0}, "resume": True, "shield": False}, "other values of shield"),
        ({"levels": {9: 0}, "resume": True, "actions": "targets"}, "other values of actions"),
        ({"levels": {4: 0}, "resume": True}, "count on from 5"),
        ({"levels": {9: 0}, "resumed": True}, "did you mean 'resume'"),
    ):
        with pytest.raises(dt_gym.BadInput, match=message):
            run("a", episodes=1, **options)
    run("a", {5: 1, 9: 0.5}, episodes=1, resume=True)
    assert [(p["steps"], p["loss"]) for p in read_history("a").points] == [(0, 0), (5, 1), (9, 0.5)]


def test_a_curve_is_told_from_the_shipped_agent_of_its_name(capsys):
    run("a", {0: 0}, "lagrangian", episodes=1)
    frame = dt_gym.curves("a", ["lagrangian"])
    assert "lagrangian (2) the method of against" in capsys.readouterr().err
    colour = dt_gym.plot_curves(frame).axes[0].lines[0].get_color()
    assert colour == line_styles(["runs/mine"])["runs/mine"]["color"]


def test_baselines_in_another_class_keep_the_runs_draws_and_get_a_note(capsys):
    run("a", {0: 0}, episodes=3)
    edit("a", lambda content: content["validation"][0]["bounds_s"].__setitem__(2, None))
    edit("a", lambda content: content["history"][0].pop("episodes"))
    frame = dt_gym.curves("a", ["round_robin"], env_class=Slower)
    assert "may not be the model that a was validated in" in capsys.readouterr().err
    expected_s = on_validation_draws("round_robin", 2).delay_s + 4 * Slower.overhead_s
    assert frame["delay_s"][1] == pytest.approx(expected_s)


def test_a_recorder_shows_the_notes_of_check_variant_and_a_missing_score_is_named(capsys):
    class Unpaid(dt_gym.PlainEnv):
        def account(self, decision, sent):
            return super().account(decision, sent) | {"objective": 1.0}

    run("a", {0: 0}, "plain", episodes=1)
    run("b", {0: 0}, "unpaid", episodes=1, env_class=Unpaid)
    assert "its reward still pays for the delay" in capsys.readouterr().err
    dt_gym.curves(["a", "b"], y="score")
    assert "unpaid lacks scores" in capsys.readouterr().err


def test_means_over_unequal_draws_get_a_note(capsys):
    def channel(rng, settings):
        return np.full((settings.slots, settings.devices), rng.choice([1e-9, 1e-19]))

    own = {"episodes": 6, "channel": channel}
    (plain,), (slower,) = run("a", {0: 0}, **own), run("b", {0: 0}, "b", env_class=Slower, **own)
    feasible = len(read_history("a").draws[0].feasible)
    assert (plain["feasible"], slower["feasible"]) == (1, pytest.approx(feasible / 6))
    dt_gym.curves("a")
    assert "same draws" not in capsys.readouterr().err
    dt_gym.curves(["a", "b"])
    assert f"not all over the same draws ({feasible} to 6 of them)" in capsys.readouterr().err
