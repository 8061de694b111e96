import os
import signal
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest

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


def test_processes_give_identical_scores():
    methods = ["alternating", "random", counted_policy()[0]]
    serial, parallel = (dt_gym.compare(methods, episodes=4, jobs=jobs) for jobs in (1, 2))
    assert [row.score for row in serial] == [row.score for row in parallel]


def test_workers_that_started_elsewhere_find_a_module(monkeypatch):
    dt_gym.evaluate("round_robin", episodes=2, jobs=2)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path("idle_policy.py").write_text("def act(observation): return [-1] * 30")
    row = dt_gym.evaluate("idle_policy:act", episodes=2, jobs=2)
    assert row.reasons == {"broke accuracy, regularity": 2}


def test_an_interrupted_run_resumes_and_nothing_is_overwritten_unasked():
    method, played = counted_policy()
    options = {"episodes": 6, "shield": True, "out": "out"}
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        dt_gym.evaluate(method, **options)
    with next(Path("out").iterdir()).open("a") as journal:
        journal.write('[3, {"plan": {"sched')
    row = dt_gym.evaluate(method, **options)
    assert len(played()) == 4 + 3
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


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", "nonsense://"):
            with pytest.raises(dt_gym.BadInput, match="dask scheduler"):
                dt_gym.evaluate("aea", episodes=1, scheduler=address)


def test_an_endless_time_limit_is_no_limit():
    endless = dt_gym.evaluate("priced", episodes=1, time_limit_s=np.inf, out="out")
    assert endless.score == dt_gym.evaluate("priced", episodes=1).score


def test_a_cluster_loses_nothing_when_a_worker_is_killed():
    from distributed import LocalCluster

    method, played = counted_policy(pause=0.2)

    def kill_a_worker_halfway():
        for _ in range(1200):
            if len(played()) >= 10:
                os.kill(int(played()[-1]), signal.SIGKILL)
                return
            time.sleep(0.05)

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **http) as cluster:
        threading.Thread(target=kill_a_worker_halfway, daemon=True).start()
        row = dt_gym.evaluate(method, episodes=20, shield=True, scheduler=cluster.scheduler_address)
    assert len(played()) > 20
    expected = dt_gym.evaluate(lambda observation: np.zeros(30), episodes=20, shield=True)
    assert (row.episodes, row.score) == (20, expected.score)
