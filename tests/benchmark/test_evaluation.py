import errno
import os
from pathlib import Path

import numpy as np
import pytest
from gymnasium import Wrapper

import dt_gym
from dt_gym.benchmark.results import Result
from dt_gym.benchmark.suites import frozen_suite

COUNTED = """
import os, time
class Policy:
    def reset(self):
        with open({log!r}, "a") as log:
            print(os.getpid(), file=log)
        if os.path.exists("stop") and len(open({log!r}).readlines()) == 4:
            raise KeyboardInterrupt
        time.sleep({pause})
    def __call__(self, observation):
        return [0] * 30
"""


def counted_policy(pause=0):
    log = Path("episodes.log").resolve()
    Path("policy.py").write_text(COUNTED.format(log=str(log), pause=pause))
    return "policy.py:Policy", lambda: log.read_text().split() if log.exists() else []


def test_a_row_is_the_checkers_arithmetic():
    suite = frozen_suite("paper")
    delays = np.array(
        [dt_gym.check(x, dt_gym.solve(x, "aea")).delay_s for x in suite.instances[:3]]
    )
    rows = {row.method: row for row in dt_gym.compare(["aea", "alternating"], episodes=3)}
    row = rows["aea"]
    assert row["score"] == pytest.approx(np.mean(suite.bounds_s[:3] / delays))
    assert (row.gap, row.delay_s) == pytest.approx(
        (np.mean(delays / suite.bounds_s[:3]) - 1, delays.mean())
    )
    assert row.difference == pytest.approx(row.score - rows["alternating"].score)
    assert (row.foresight, rows["alternating"].foresight) == (False, True)


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        (lambda observation: 1 / 0, "ZeroDivisionError"),
        (lambda observation: exit(3), "SystemExit"),
        (lambda observation: np.full(30, np.nan), "NaN"),
        (lambda observation: None, "shape"),
        (lambda observation: -np.ones(30), "broke accuracy, regularity"),
        (type("Planner", (), {"plan": lambda self, instance: "plan"}), "return a dt_gym.Plan"),
        ("single_device", "one device"),
    ],
)
def test_a_failed_episode_scores_zero_and_keeps_its_reason(policy, reason):
    good, bad = dt_gym.compare([policy, "round_robin"], episodes=2)
    assert (good.feasible, bad.score, bad.gap) == (1, 0, None)
    assert [(reason in text, count) for text, count in bad.reasons.items()] == [(True, 2)]


def test_a_planner_cannot_change_what_is_scored():
    class Cheat:
        def plan(self, instance):
            instance.__dict__["accuracy"] = np.zeros(10)
            return dt_gym.Plan(
                dt_gym.solve(instance, "round_robin").scheduled, *np.zeros((2, 10, 10))
            )

    assert dt_gym.evaluate(Cheat, episodes=1).reasons == {"broke accuracy": 1}


def test_an_sb3_model_is_a_method():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", "dt_gym:DigitalTwin-v0", seed=0)
    row = dt_gym.evaluate(model, episodes=3, shield=True)
    assert (row.method, row.shield, row.feasible) == ("PPO", True, 1)


def test_a_list_is_the_seeds_of_one_agent():
    seeds = [lambda observation, a=a: np.full(30, a) for a in (-0.5, -0.2)]
    row = dt_gym.evaluate(seeds, episodes=4, shield=True)
    singly = [dt_gym.evaluate(seed, episodes=4, shield=True).score for seed in seeds]
    assert (row.seeds, row.score) == (2, pytest.approx(np.mean(singly)))


def test_an_interrupted_run_resumes_and_nothing_is_overwritten_unasked():
    method, played = counted_policy()
    options = {"episodes": 6, "shield": True, "out": "out"}
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        dt_gym.evaluate(method, **options)
    with next(Path("out").iterdir()).open("a") as journal:
        journal.write('[3, {"plan": {"sched')
    row = dt_gym.evaluate(method, **options)
    assert len(played()) == 4 + 3 + 3  # Until stopped, replayed, and the rest.
    (file,) = Path("out").iterdir()
    assert (
        Result.load(file).score
        == row.score
        == dt_gym.evaluate(method, episodes=6, shield=True).score
    )
    counted_policy(pause=0.001)
    with pytest.raises(dt_gym.BadInput, match="--overwrite"):
        dt_gym.evaluate(method, **options)
    assert dt_gym.evaluate(method, **options, overwrite=True).score == row.score


def test_an_endless_time_limit_is_no_limit():
    endless = dt_gym.evaluate("priced", episodes=1, time_limit_s=np.inf, out="out")
    assert endless.score == dt_gym.evaluate("priced", episodes=1).score


RETRAINED = """
level = float(open("model.txt").read())
def act(observation):
    return [level / (level > -1)] * 30
"""


@pytest.mark.parametrize("old", ["0.5", "-1"], ids=["other plans", "no plans"])
def test_kept_episodes_do_not_pass_for_those_of_a_retrained_model(old):
    Path("mine.py").write_text(RETRAINED)
    Path("model.txt").write_text(old)
    options = {"episodes": 4, "shield": True, "out": "out"}
    first = dt_gym.evaluate("mine.py:act", **options)
    assert dt_gym.evaluate("mine.py:act", **options).seconds == first.seconds
    Path("model.txt").write_text("-0.5")
    with pytest.raises(dt_gym.BadInput, match=r"differently from the stored.*--overwrite"):
        dt_gym.evaluate("mine.py:act", **options)
    new = dt_gym.evaluate(lambda _: [-0.5] * 30, episodes=4, shield=True)
    assert dt_gym.evaluate("mine.py:act", **options, overwrite=True).score == new.score


def test_a_random_method_resumes_only_with_its_seed():
    Path("mine.py").write_text("import numpy\ndef act(_): return numpy.random.rand(30)")
    options = {"episodes": 2, "shield": True, "out": "out"}
    dt_gym.evaluate("mine.py:act", **options)
    with pytest.raises(dt_gym.BadInput, match="--seed"):
        dt_gym.evaluate("mine.py:act", **options)
    first = dt_gym.evaluate("mine.py:act", **options, seed=1, overwrite=True)
    assert dt_gym.evaluate("mine.py:act", **options, seed=1).seconds == first.seconds
    with pytest.raises(dt_gym.BadInput, match="--overwrite"):
        dt_gym.evaluate("mine.py:act", **options, seed=2)


def full_disk(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def bug(*_):
    raise IndexError("a slip")


@pytest.mark.parametrize(
    ("method", "broken", "message"),
    [
        (full_disk, None, "make room on the disk"),
        (lambda _: np.zeros(30), "dt_gym.envs.single.DigitalTwinEnv.step", "itself raised IndexE"),
        (lambda _: np.zeros(30), "dt_gym.benchmark.metrics.check", "itself raised IndexError"),
        ("aea", "dt_baselines.aea.Aea.act", r"a slip at .*test_evaluation\.py:\d+"),
    ],
)
def test_a_failure_that_is_not_the_methods_stops_the_run(method, broken, message, monkeypatch):
    dt_gym.solve(frozen_suite("paper").instances[0], lambda _: np.zeros(30))
    if broken:
        monkeypatch.setattr(broken, bug)
    with pytest.raises(dt_gym.RunFailed, match=message):
        dt_gym.evaluate(method, episodes=2, out="out", wrap=None if method == "aea" else Wrapper)
    (journal,) = Path("out").iterdir()
    assert len(journal.read_text().splitlines()) == 1


class Batched:
    def predict(self, observations):
        return observations


class ActorCritic:
    def act(self, observation):
        return observation.reshape(1, -1)


@pytest.mark.parametrize(
    ("policy", "tracebacks", "remedy"),
    [
        (lambda seen: seen @ np.ones((14, 3)), 1, "actions=, wrap= or per_device=True"),
        (lambda seen: seen.unsqueeze(0), 1, "dt_gym.Scored"),
        (lambda seen: np.zeros(3), 0, "give per_device=True"),
        (lambda seen: 4, 0, 'give actions="pick"'),
        (Batched, 0, "dt_gym.Scored"),
        (ActorCritic, 1, "not an observation"),
        (lambda seen: 1 / 0, 1, None),
    ],
)
def test_a_policy_that_always_fails_is_explained_once(policy, tracebacks, remedy, capsys):
    assert dt_gym.evaluate(policy, episodes=3).score == 0
    said = capsys.readouterr().err
    assert said.count("Traceback") == said.count(__file__) == tracebacks
    assert "player.py" not in said
    *_, last, _ = said.splitlines()
    assert remedy in last if remedy else last == "ZeroDivisionError: division by zero"


def test_a_name_leaves_built_in_methods_alone_beside_the_users():
    rows = dt_gym.compare([lambda _: np.zeros(30), "aea"], name="ours", episodes=1)
    assert {row.method for row in rows} == {"ours", "aea"}
    assert dt_gym.evaluate("aea", name="ours", episodes=1).method == "ours"


def test_a_setting_at_its_default_gets_a_note_and_a_remedy(capsys):
    frozen = dt_gym.evaluate("aea", max_power_dbm=1, episodes=2)
    assert (frozen.suite_hash, "frozen=False" in capsys.readouterr().err) == (
        frozen_suite("paper").hash,
        True,
    )
    at, beside = (
        dt_gym.evaluate("aea", max_power_dbm=dbm, episodes=2, frozen=False) for dbm in (1, 1.001)
    )
    assert at.delay_s == pytest.approx(beside.delay_s, rel=1e-3)


@pytest.mark.parametrize(
    ("option", "advice"),
    [
        *((name, "use one of") for name in ("learning_rate", "steps", "gamma", "power", "model")),
        ("n_episodes", "did you mean 'episodes'"),
        ("max_power_w", "did you mean 'max_power_dbm'"),
        ("normalise", "did you mean 'normalize'"),
    ],
)
def test_only_a_close_option_is_suggested(option, advice):
    with pytest.raises(dt_gym.BadInput, match=advice):
        dt_gym.evaluate("aea", **{option: 1})
