"""Nothing that a method does stops the run."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import dt_gym
from dt_gym.benchmark.results import Result
from dt_gym.benchmark.suites import frozen_suite

PLANNERS = """
import os, subprocess, sys, time
import numpy as np
import dt_gym

class Moody:
    '''Does to each episode what its line of `moods` says, and otherwise replays a plan.'''
    offer = None

    def plan(self, instance):
        number = int(instance.arrival_bits[0, 0] - 3e5)
        plan = dt_gym.Plan.load(f"{os.path.dirname(__file__)}/{number}.json")
        print("noise")
        exec(open(f"{os.path.dirname(__file__)}/moods").read().split("\\n")[number])
        return plan
"""
CHILD = "open('pids', 'w').write(f'{os.getpid()} {subprocess.Popen([\"sleep\", \"99\"]).pid} ')"


def moody(*moods):
    """Write a planner and its instances, and return the score of each episode if all goes well."""
    Path("moody.py").write_text(PLANNERS)
    Path("moods").write_text("\n".join(moods))
    scores = []
    for number in range(len(moods)):
        instance = dt_gym.draw(seed=0, devices=2, slots=2, arrival_bits=3e5 + number)
        instance.save(f"set/{number}.json")
        plan = dt_gym.solve(instance, "round_robin")
        plan.save(f"{number}.json")
        scores.append(dt_gym.lower_bound(instance) / dt_gym.check(instance, plan).delay_s)
    return scores


def stored_episodes():
    (file,) = Path("out").glob("*moody*.json")
    return Result.load(file).episodes


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def all_gone():
    def running(pid):
        try:
            return psutil.Process(pid).status() != "zombie"
        except psutil.NoSuchProcess:
            return False

    return not any(running(int(pid)) for pid in Path("pids").read_text().split())


def test_a_hang_a_crash_or_an_exit_costs_one_episode(cli):
    hang = "time.sleep(99)"
    scores = moody(f"{CHILD}; os.abort()", hang, f"self.offer(plan); {hang}", "sys.exit(4)", "")
    arguments = "evaluate moody.py:Moody --instances set --time-limit 0.2 --out out --json"
    outcome = cli(*arguments.split())
    assert (outcome.status, len(outcome.json["rows"]), "noise" in outcome.err) == (0, 1, True)
    assert [(episode.score, episode.reason) for episode in stored_episodes()] == [
        (0, "its process died of SIGABRT"),
        (0, "passed the time limit of 0.2 s"),
        (pytest.approx(scores[2]), None),
        (0, "SystemExit: 4"),
        (pytest.approx(scores[4]), None),
    ]
    assert eventually(all_gone)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_method_is_given_up_alike_with_any_number_of_jobs(jobs, capsys):
    moody("", "exit()", "exit()", "time.sleep(0.3); exit()", "", "")
    rows = dt_gym.compare(["moody.py:Moody"], instances="set", jobs=jobs, out="out")
    assert [bool(episode.score) for episode in stored_episodes()] == [True] + [False] * 5
    assert rows[0].reasons["gave up after 3 episodes in a row were stopped"] == 2
    assert "2 episodes are not played" in capsys.readouterr().err


def test_a_method_that_dies_on_import_does_not_stop_the_others():
    Path("dying.py").write_text("import os; os._exit(7)")
    good, bad = dt_gym.compare(["dying.py:act", "round_robin"], episodes=2, isolate=True)
    assert (good.feasible, bad.reasons) == (
        1,
        {"while loading: its process exited with status 7": 2},
    )


def test_an_object_that_cannot_be_sent_runs_in_place_unless_it_must_leave(capsys):
    lock, seen = threading.Lock(), []

    def policy(observation):
        with lock:
            seen.append(observation)
        return np.zeros(30)

    assert dt_gym.evaluate(policy, episodes=2, shield=True, jobs=2).feasible == 1
    assert (len(seen), "runs in this process" in capsys.readouterr().err) == (20, True)
    for options in ({"sealed": True}, {"scheduler": "tcp://127.0.0.1:1"}):
        with pytest.raises(dt_gym.BadInput, match=r"cannot be sent.*file\.py:object"):
            dt_gym.evaluate(policy, **options)


def test_a_slow_policy_is_stopped_in_place_too():
    instance = frozen_suite("paper").instances[0]
    with pytest.raises(dt_gym.DtGymError, match="time limit"):
        dt_gym.solve(instance, lambda _: time.sleep(0.3) or np.zeros(30), time_limit_s=0.01)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_ending_the_command_leaves_no_process(how):
    moody(f"{CHILD}; time.sleep(99)")
    command = [
        sys.executable,
        *["-m", "dt_gym", "solve", "set/0.json", "--method", "moody.py:Moody"],
    ]
    # A background job inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as run:
        signal.signal(signal.SIGINT, before)
        assert eventually(lambda: Path("pids").exists() and Path("pids").read_text())
        os.kill(run.pid, how)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert eventually(all_gone)


def test_a_cluster_waits_for_workers_survives_methods_and_reports_a_lost_scheduler(
    capsys, monkeypatch
):
    import dask
    from distributed import LocalCluster

    scores = moody("os._exit(1)", "", "time.sleep(99)")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **loopback, **http) as cluster:
        options = {"instances": "set", "scheduler": cluster.scheduler_address}

        def when(condition, action):
            threading.Thread(target=lambda: eventually(condition) and action(), daemon=True).start()

        when(lambda: cluster.scheduler.tasks, lambda: cluster.scale(1))
        dt_gym.evaluate("moody.py:Moody", time_limit_s=0.2, out="out", **options)
        assert "waiting for workers" in capsys.readouterr().err
        assert [e.score for e in stored_episodes()] == pytest.approx([0, scores[1], 0])
        moody(f"{CHILD}; time.sleep(99)".replace("'pids'", repr(os.path.abspath("pids"))))
        when(Path("pids").exists, lambda: cluster.sync(cluster.scheduler.close))
        with pytest.raises(dt_gym.DtGymError, match=r"lost the scheduler.*resumes"):
            dt_gym.evaluate("moody.py:Moody", episodes=1, **options)
        # Closing the cluster would wait half a minute for the scheduler that is gone.
        monkeypatch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", "0.1s")
    assert eventually(all_gone)
