"""Nothing that a method does stops the run, and nothing else costs it an episode."""

import errno
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from moody import CHILD, all_gone, eventually, moody, stored_episodes

import dt_gym
from dt_gym.benchmark.suites import frozen_suite


def test_a_hang_a_crash_or_an_exit_costs_one_episode(cli):
    hang = "time.sleep(99)"
    scores = moody(f"{CHILD}; os.abort()", hang, f"self.offer(plan); {hang}", "sys.exit(4)", "")
    arguments = "evaluate planner.py:Moody --instances set --time-limit 0.2 --out out --json"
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
    rows = dt_gym.compare(["planner.py:Moody"], instances="set", jobs=jobs, out="out")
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


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_ending_the_command_leaves_no_process(how):
    holding_the_interpreter = "import ctypes; ctypes.PyDLL(None).sleep(99)"
    moody(f"{CHILD}; {'time.sleep(99)' if how == signal.SIGINT else holding_the_interpreter}")
    command = [
        sys.executable,
        *["-m", "dt_gym", "solve", "set/0.json", "--method", "planner.py:Moody"],
    ]
    # A background job inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as run:
        signal.signal(signal.SIGINT, before)
        assert eventually(lambda: Path("pids").exists() and Path("pids").read_text())
        os.kill(run.pid, how)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert eventually(all_gone)


POOLED = """
import multiprocessing, os
import joblib, numpy as np

def level(_):
    return LEVEL

LEVEL, loaded = -0.5, []

def act(observation):
    if not loaded:
        loaded.append(np.ones(50_000_000))
        print("loaded a model of 400 MB")
        assert joblib.Parallel(2)(joblib.delayed(level)(k) for k in range(2)) == [LEVEL] * 2
        for way in (None, "spawn"):
            with multiprocessing.get_context(way).Pool(1) as pool:
                assert pool.map(level, [0]) == [LEVEL]
    return [LEVEL] * 30
"""


def test_a_method_may_use_process_pools_and_grow(capfd):
    Path("pooled.py").write_text(POOLED)
    row = dt_gym.evaluate("pooled.py:act", episodes=3, shield=True, isolate=True)
    assert row.scores == dt_gym.evaluate(lambda _: [-0.5] * 30, episodes=3, shield=True).scores
    assert capfd.readouterr().out.count("loaded a model") == 1


RANDOM = """
import random
import gymnasium, numpy as np

space = gymnasium.spaces.Box(-1, 1, (30,))

class Policy:
    def __init__(self):
        self.rng, self.bias = np.random.default_rng(), np.random.rand()

    def __call__(self, observation):
        draws = [rng.random() for rng in (np.random, random, self.rng, np.random.default_rng())]
        return space.sample() / 2 + (sum(draws) + self.bias) / 10
"""


def test_a_seed_repeats_a_random_method_with_any_jobs(monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path("random_policy.py").write_text(RANDOM)
    before = np.random.get_state()[1].copy()  # noqa: NPY002

    def scores(**options):
        methods = ["random_policy:Policy", "aea"]
        rows = dt_gym.compare(methods, instances=[instance] * 4, shield=True, **options)
        return {row.method: row.scores[0] for row in rows}

    instance = frozen_suite("paper").instances[0]
    serial = scores(seed=3)
    assert serial == scores(seed=3, jobs=2) != scores(seed=4)
    assert len(set(serial["random_policy:Policy"])) == 4
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_lack_of_file_descriptors_stops_the_run_and_keeps_no_zero(monkeypatch):
    def limited(*arguments):
        if started:
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        started.append(True)
        return pipe(*arguments)

    moody("time.sleep(0.2)", "", "")
    started, pipe = [], multiprocessing.Pipe
    monkeypatch.setattr(multiprocessing, "Pipe", limited)
    with pytest.raises(dt_gym.RunFailed, match="ulimit -n"):
        dt_gym.evaluate("planner.py:Moody", instances="set", jobs=2, out="out")
    (journal,) = Path("out").iterdir()
    assert "reason" not in journal.read_text()


def test_a_worker_with_another_copy_of_the_method_is_refused():
    moody("open(__file__, 'a').write('# edited'); os._exit(1)", "")
    with pytest.raises(dt_gym.RunFailed, match=r"another copy of .*planner\.py"):
        dt_gym.evaluate("planner.py:Moody", instances="set", isolate=True)


def test_a_worker_that_is_killed_for_lack_of_memory_stops_the_run(monkeypatch):
    moody("os.kill(os.getpid(), 9)")
    counts = itertools.count()
    monkeypatch.setattr("dt_gym.methods.isolation.processes._memory_kills", lambda: next(counts))
    with pytest.raises(dt_gym.RunFailed, match="lack of memory"):
        dt_gym.evaluate("planner.py:Moody", instances="set", isolate=True)
