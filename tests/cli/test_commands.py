import json
from pathlib import Path

import numpy as np
import pytest
from cases import REFERENCE, reference_instance, reference_plan, wide_csv
from PIL import Image

import dt_gym


def test_draw_solve_check(cli):
    assert (
        cli(
            "draw", "--set", "devices=6", "--set", "beta=1/3", "--seed", 3, "--out", "x.json"
        ).status
        == 0
    )
    assert dt_gym.Instance.load("x.json") == dt_gym.draw(seed=3, devices=6)
    solved = cli(
        "solve", "x.json", "--method", "alternating", "--out", "p.json", "--plot", "p.png", "--json"
    ).json
    assert solved["gap"] == pytest.approx(solved["delay_s"] / solved["bound_s"] - 1)
    assert solved["history_s"][-1] == pytest.approx(solved["delay_s"])
    checked = cli("check", "x.json", "p.json", "--json").json
    assert (checked["delay_s"], checked["broken"]) == (solved["delay_s"], [])
    assert Image.open("p.png").format == "PNG"


def test_a_broken_plan_gives_status_1(cli):
    reference_instance("paper").save("x.json")
    reference_plan("paper", "accuracy").save("p.json")
    outcome = cli("check", "x.json", "p.json")
    assert (outcome.status, outcome.out.splitlines()[-1]) == (1, "broken: accuracy")
    reference_plan("paper").replace(power_w=np.zeros((10, 10))).save("p.json")
    assert cli("check", "x.json", "p.json", "--json").json["delay_s"] is None


def test_an_impossible_instance_gives_status_3_and_no_plan(cli):
    Path("x.json").write_text(json.dumps(REFERENCE["infeasible_energy"]["instance"]))
    outcome = cli("solve", "x.json", "--out", "p.json")
    assert (outcome.status, "energy_j" in outcome.err, Path("p.json").exists()) == (3, True, False)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("draw --set devcies=3 --out y.json", "did you mean 'devices'"),
        ("draw --set devices --out y.json", "NAME=VALUE"),
        ("draw --set accuracy=nan --out y.json", "accuracy is nan"),
        ("draw --out x.json/y.json", "cannot be written"),
        ("solve none.json", "none.json: cannot be read"),
        ("solve x.json --out x.json", "is the instance"),
        ("solve x.json --time-limit 0", "positive"),
        ("solve x.json --method single_device", "use alternating"),
        ("solve x.json --plot chart.xyz", ".png"),
        ("check x.json x.json", "x.json: unknown"),
        ("evaluate aea --suite papr", "did you mean 'paper'"),
        ("evaluate aea --episodes 0", "episodes is 0"),
        ("evaluate aea --step-limit 0", "step limit is 0"),
        ("evaluate aea --sealed --set devices=3", "suite's scenario"),
        ("evaluate aea --set actions=pick", "use --actions"),
        ("solve x.json --per-device", "takes observations"),
        ("play pretrained --wrap wrappers.py --out y.gif", "file.py:object"),
        ("dataset aea --actions picks", "did you mean 'pick'"),
        ("dataset aea --seed 18446744073709551616", "2^64"),
        ("evaluate aea --jobs 0", "jobs is 0"),
        ("evaluate aea --set jobs=2", "use --jobs"),
        ("evaluate aea --instances nowhere", "no .json instance"),
        ("evaluate aea --suite paper --trace x.json", "frozen"),
        ("evaluate aea --tx-power-dbm 3", "trace"),
        ("evaluate aea --out x.json", "cannot be written"),
        ("evaluate x.json", "file.py:model"),
        ("leaderboard x.json", "x.json: is not a result file"),
        ("trace nowhere --plot signals", ".png"),
        ("train --set accuracy=nan", "error: accuracy is nan"),
        ("leaderboard nowhere", "no result file"),
        ("trace nowhere", "cannot be read"),
        ("play aea --out y.png", ".gif"),
        ("dataset aea --id ../up-v0", "dataset id"),
        ("train --algo a2c", "one of: ppo"),
        ("train --out .", "is in use"),
        ("train --resume", "no run to resume"),
    ],
)
def test_bad_input_gives_status_2_and_a_line(cli, command, message):
    reference_instance("tiny").save("x.json")
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]


def test_a_wrong_picture_name_is_refused_before_any_work(cli):
    reference_instance("tiny").save("x.json")
    assert cli("solve", "x.json", "--out", "p.json", "--plot", "chart").status == 2
    assert not Path("p.json").exists()


@pytest.mark.parametrize("command", ["solve large.json", "evaluate aea --instances ."])
def test_too_large_an_instance_is_named(cli, command):
    dt_gym.Instance(gain=np.ones((5001, 10))).save("large.json")
    outcome = cli(*command.split())
    assert (outcome.status, "large.json: 50,010 device-slots" in outcome.err) == (2, True)


def test_only_json_reaches_standard_output(cli):
    Path("loud.py").write_text(
        "import os\nprint('hi')\ndef act(o):\n    os.write(1, b'hi')\n    return [0] * 30"
    )
    (row,) = cli("evaluate", "loud.py:act", "--shield", "--episodes", 2, "--json").json["rows"]
    assert (row["method"], row["shield"], row["foresight"], row["feasible"]) == (
        "loud.py:act",
        True,
        False,
        1,
    )


def test_a_users_crash_is_one_line(cli):
    reference_instance("tiny").save("x.json")
    Path("bad.py").write_text("def act(o):\n    return 1 / 0")
    outcome = cli("solve", "x.json", "--method", "bad.py:act")
    assert (outcome.status, outcome.err.strip()[-8:]) == (1, "bad.py:2")


def test_evaluate_takes_instances_and_changed_scenarios(cli):
    for name in ("tiny", "paper", "infeasible_energy"):
        reference_instance(name).save(f"set/{name}.json")
    table = cli("evaluate", "aea", "--instances", "set", "--name", "[bold]x").out
    assert "2 episodes, 1 proven infeasible" in table
    assert "[bold]x" in table
    changed = cli("evaluate", "aea", "--set", "devices=7", "--episodes", 2, "--json").json
    assert (changed["suite"], changed["version"]) == ("paper-changed", None)


def test_a_trace_is_described_and_evaluated(cli):
    dbm = np.random.default_rng(0).integers(-90, -60, (100, 8)).astype(float)
    path = wide_csv(Path("t.csv"), dbm)
    outcome = cli("trace", path, "--plot", "t.png", "--json")
    assert [d["median_dbm"] for d in outcome.json["devices"]] == np.median(dbm, axis=0).tolist()
    assert (outcome.json["warnings"], Path("t.png").exists()) == ([], True)
    assert "0 dBm" in outcome.err
    assert "raise energy_j" in cli("trace", path, "--set", "energy_j=1e-12").err
    rows = cli(
        "evaluate", "random", "alternating", "--trace", path, "--tx-power-dbm", 14, "--json"
    ).json["rows"]
    assert [(row["method"], row["episodes"]) for row in rows] == [("alternating", 3), ("random", 3)]


def test_play_writes_a_frame_for_each_slot(cli):
    assert cli("play", "priced", "--set", "slots=3", "--out", "e.gif").status == 0
    assert Image.open("e.gif").n_frames == 3


def test_a_wrapper_is_named_on_the_command_line_and_a_changed_one_does_not_resume(cli):
    Path("policy.py").write_text("def act(observation): return [0] * 30")
    Path("wrappers.py").write_text("from dt_gym import Shield as wrap")
    command = "evaluate policy.py:act --wrap wrappers.py:wrap --episodes 2 --out out --json"
    (row,) = cli(*command.split()).json["rows"]
    assert row["score"] == dt_gym.evaluate("policy.py:act", episodes=2, shield=True).score
    options = {"wrap": "wrappers.py:wrap", "episodes": 2, "out": "out"}
    assert dt_gym.evaluate("policy.py:act", **options).seconds == row["seconds"]
    Path("wrappers.py").write_text("from dt_gym import Shield as wrap  # edited")
    with pytest.raises(dt_gym.BadInput, match="--overwrite"):
        dt_gym.evaluate("policy.py:act", **options)


def test_the_demo_compares_a_new_agent(cli):
    rows = cli("demo", "--steps", 1, "--episodes", 2, "--json").json["rows"]
    assert {row["method"] for row in rows} == {
        "alternating",
        "random",
        "pretrained",
        "just trained",
    }
