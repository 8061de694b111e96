import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import DATA

import dt_gym
from dt_gym.experiments.sweep_draws import RESHAPING, aligned_instances, drawn_at
from dt_gym.model.sampler import Sampler

SMALL = {"devices": 3, "slots": 4, "blocks": 2}
BOUND = "lower bound"


class Planner:
    """Plans as `round_robin` plays, for one number of devices if given, and counts its calls."""

    def __init__(self, devices=None, fails_on=None):
        self.devices, self.fails_on, self.calls = devices, fails_on, 0

    def plan(self, instance):
        self.calls += 1
        if self.devices not in (None, instance.devices):
            raise ValueError(f"made for {self.devices} devices")
        if self.fails_on == "all" or self.calls == self.fails_on:
            raise dt_gym.NoPlanFound("gave up")
        return dt_gym.run(instance, "round_robin").plan


def line_of(frame, method):
    return frame[frame["method"] == method].reset_index()


def test_a_point_equals_evaluate_and_the_default_value_is_no_exception():
    values = [0.999, 1, 1.001]
    frame = dt_gym.sweep(["round_robin"], over="max_power_dbm", values=np.array(values), episodes=3)
    assert frame[["method", "max_power_dbm"]].values.tolist() == [
        [method, value] for method in ("round_robin", BOUND) for value in values
    ]
    own, bound = line_of(frame, "round_robin"), line_of(frame, BOUND)
    assert np.ptp(own["delay_s"]) < 1e-3 * own["delay_s"][1]
    row = dt_gym.evaluate("round_robin", episodes=3, max_power_dbm=0.999)
    for name in ("score", "feasible", "delay_s", "gap", *dt_gym.Indicators._fields):
        assert own[name][0] == pytest.approx(row[name])
    assert (own["delay_low_s"][0], own["delay_high_s"][0]) == row.delay_ci
    assert bound["delay_s"][0] == pytest.approx(row.to_frame()["bound_s"].mean())


def test_more_devices_and_slots_add_to_the_same_draws():
    def draws(**settings):
        moving = {"speed_m_s": 3, "fading_correlation": 0.5}
        return aligned_instances(Sampler(dt_gym.Settings(**moving, **settings)), 2)

    few, many = (
        draws(devices=3, slots=4),
        draws(devices=5, slots=9, arrivals="bursty", loss="sampled"),
    )
    for small, large in zip(few, many, strict=True):
        np.testing.assert_allclose(small.gain, large.gain[:4, :3], rtol=1e-6)
    assert not np.allclose(few[0].gain, few[1].gain, atol=0)


def test_aligned_draws_follow_the_channel_model():
    drawn = aligned_instances(Sampler(dt_gym.Settings(devices=20, slots=20, arrivals="bursty")), 10)
    fades = np.ravel([x.gain / x.mean_gain for x in drawn])
    arrivals = np.ravel([x.arrival_bits / 3e5 for x in drawn])
    for exponential in (fades, arrivals):
        assert (exponential.mean(), exponential.std()) == pytest.approx((1, 1), abs=0.07)
    assert abs(np.corrcoef(fades, arrivals)[0, 1]) < 0.05


@pytest.mark.parametrize("over", sorted({*dt_gym.Settings.model_fields} - {*RESHAPING}))
def test_any_other_setting_keeps_the_fades(over):
    fixed = {"devices": 3, "slots": 4, "loss": "sampled"}
    default = np.ravel(getattr(dt_gym.Settings(), over))[0].item()
    other = default - 1 if isinstance(default, int) else 0.9 * default or 0.01
    a, b = (drawn_at(over, value, 1, fixed)[0] for value in (default, other))
    np.testing.assert_allclose(a.gain[0] / a.mean_gain, b.gain[0] / b.mean_gain, rtol=1e-5)
    np.testing.assert_array_equal(a.loss_draws, b.loss_draws)


def test_failures_and_draws_that_drop_out_are_counted_and_marked():
    easy = dt_gym.draw(seed=0, **SMALL)
    hard = easy.replace(gain=easy.gain * 1e-4, mean_gain=None)
    methods = {"steady": "round_robin", "shaky": Planner(fails_on=1)}
    given = [one.replace(energy_j=10.0) for one in (easy, easy, hard)]
    frame = dt_gym.sweep(methods, "max_power_dbm", [30, -10, -90], instances=given)
    shaky = line_of(frame, "shaky")
    counts = ["draws", "solvable", "feasible_episodes"]
    assert shaky[counts].values.tolist() == [[3, 3, 2], [3, 2, 2], [3, 0, 0]]
    assert shaky["reason"].fillna("").tolist() == ["gave up", "", "every draw is proven infeasible"]
    assert shaky["delay_s"].isna().tolist() == [False, False, True]
    (axes,) = dt_gym.plot_sweep(frame).axes
    hollow = [line for line in axes.lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xdata().tolist() for line in hollow] == [[-90, -10], [-90, -10, 30]]
    assert sorted(text.get_text() for text in axes.texts) == ["0/3", "2/3", "2/3", "all"]


def test_a_method_that_cannot_play_leaves_a_gap_and_one_that_finds_no_plan_scores_0():
    methods = {
        "fixed": Planner(devices=2),
        "each": {2.0: Planner(devices=2), 3: Planner(devices=3)},
        "one": "single_device",
        "none": Planner(fails_on="all"),
    }
    frame = dt_gym.sweep(methods, "devices", [2, 3, 4], episodes=2, slots=4)
    fixed, each, one, none = (line_of(frame, name) for name in methods)
    assert (fixed["seeds"].tolist(), each["seeds"].tolist()) == ([1, 0, 0], [1, 1, 0])
    assert fixed["score"].isna().tolist() == [False, True, True]
    assert fixed["score"][0] == each["score"][0] > 0
    assert fixed["reason"][1] == "ValueError: made for 2 devices"
    assert each["reason"][2] == "no method is given for devices = 4"
    assert one["reason"].str.contains("plans for one device").all()
    assert none["score"].tolist() == [0, 0, 0]


def test_a_machine_that_runs_short_stops_the_sweep_and_leaves_no_gap():
    def policy(observation):
        raise MemoryError

    with pytest.raises(dt_gym.RunFailed, match="ran short"):
        dt_gym.sweep([policy], "slots", [4], episodes=1, devices=3)


def test_seeds_are_pooled_and_a_name_leaves_built_in_methods_alone():
    methods = [Planner(), Planner(fails_on=1), "round_robin"]
    frame = dt_gym.sweep(methods, "energy_j", [1.0], name=BOUND, episodes=2, **SMALL)
    assert frame["method"].tolist() == [f"{BOUND} (2)", "round_robin", BOUND]
    assert (frame["seeds"][0], frame["feasible"][0], frame["feasible_episodes"][0]) == (2, 0.75, 3)
    assert frame["energy_j"][1] == 1 > frame["spent_j"][1]
    (axes,) = dt_gym.plot_sweep(frame, x="spent_j").axes
    assert axes.get_xlabel() == "energy spent (mJ)"
    assert axes.lines[2].get_xydata()[0] == pytest.approx(
        1e3 * frame.loc[1, ["spent_j", "delay_s"]]
    )


def test_the_command_plays_a_file_for_each_value_in_parallel_and_resumes(cli):
    Path("k2.py").write_text("from dt_baselines.equal_power import EqualPower as Own")
    sweep = ["sweep", "k{devices}.py:Own", "--name==own", "--over", "devices=2, 3", "--out", "out"]
    sweep += ["--episodes", 2, "--set", "slots=4"]
    first = cli(*sweep, "--jobs", 2, "--json").json
    assert first["files"] == [f"out/devices.{ending}" for ending in ("csv", "pdf", "png")]
    written = pd.read_csv("out/devices.csv")
    assert written["method"].tolist() == ["'=own", "'=own", BOUND, BOUND]
    assert written["delay_s"][0] == pytest.approx(first["rows"][0]["delay_s"])
    assert "k3.py" in written["reason"][1]
    again = cli(*sweep, "--y", "score")
    assert "resuming with 2" in again.err
    assert "episodes ━" not in again.err
    assert Path("out/devices-score.pdf").exists()


def test_a_trace_is_swept_on_the_windows_that_evaluate_plays():
    trace = {"trace": DATA / "logs" / "pathloss.csv", "slots": 4, "episodes": 2}
    frame = dt_gym.sweep(["round_robin"], "max_power_dbm", [10, 20], **trace)
    row = dt_gym.evaluate("round_robin", max_power_dbm=20, **trace)
    assert frame["delay_s"][1] == pytest.approx(row.delay_s)


def test_values_that_are_no_numbers_get_names_on_the_axis():
    frame = dt_gym.sweep(["round_robin"], "rician_k", [0, "inf"], episodes=1, **SMALL)
    (axes,) = dt_gym.plot_sweep(pd.read_csv(io.StringIO(frame.to_csv(index=False)))).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0", "inf"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"over": "device_s"}, "did you mean 'device"),
        ({"values": []}, "as a list"),
        ({"values": "2,3"}, "as a list"),
        ({"values": [2, 2.0]}, "given twice"),
        ({"values": [2, 0]}, "devices = 0"),
        ({"devices": 3}, "cannot be fixed too"),
        ({"y": "delay"}, "did you mean 'delay_s'"),
        ({"x": "slots"}, "unknown quantity for x"),
        ({"sealed": True}, "leave out sealed"),
        ({"episodes": 0}, "whole number"),
        ({"episode": 1}, "did you mean 'episodes'"),
        ({"suite": "city", "scenario": "long"}, "only one"),
        ({"instances": "."}, "cannot be changed in given instances"),
        ({"methods": "aea"}, "list of methods"),
        ({"methods": {2: "aea"}}, "for one at each value"),
        ({"methods": ["runs/k{devices}"]}, "runs/k2"),
        ({"actions": "targets"}, "leave it out"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(changes, message):
    given = {"methods": ["round_robin"], "over": "devices", "values": [2], "episodes": 1}
    with pytest.raises(dt_gym.BadInput, match=message):
        dt_gym.sweep(**given | changes, out="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("over", "status", "message"),
    [
        (["devices"], 2, "NAME=VALUE"),
        (["devices=2,,3"], 2, "NAME=VALUE"),
        (["energy_j=[1,2"], 2, "as JSON"),
        (["devices=2", "--over", "slots=3"], 2, "one setting"),
        (["max-power-dbm=\u221290,-95"], 3, "at every value"),
    ],
)
def test_the_command_explains_what_it_cannot_sweep(cli, over, status, message):
    done = cli("sweep", "aea", "--episodes", 1, "--over", *over)
    assert (done.status, message in done.err) == (status, True), done.err
