"""Runs on a Dask cluster, which here is one scheduler and its workers inside this process."""

import os
import socket
import threading
from pathlib import Path

import pytest
from moody import CHILD, all_gone, eventually, moody, stored_episodes

import dt_gym

KILLED_ONCE = "os.path.exists('{0}') or (open('{0}', 'w'), os.kill(os.getpid(), 9))"


@pytest.fixture
def cluster(monkeypatch):
    import dask
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    size = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(**size, **loopback, **http) as cluster:
        yield cluster
        # Closing the cluster would wait half a minute for a scheduler that is gone.
        monkeypatch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", "0.1s")


def when(condition, action):
    threading.Thread(target=lambda: eventually(condition) and action(), daemon=True).start()


def evaluate(cluster, method="planner.py:Moody", **options):
    return dt_gym.evaluate(method, instances="set", scheduler=cluster.scheduler_address, **options)


def test_a_scheduler_that_does_not_answer():
    from dt_gym.benchmark.parallel import Parallelism

    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", "nonsense://"):
            with pytest.raises(dt_gym.BadInput, match="dask scheduler"):
                list(Parallelism(scheduler=address).map(abs, [(1,)]))


def test_a_cluster_waits_for_workers_and_survives_methods(cluster, capsys):
    scores = moody(KILLED_ONCE.format(os.path.abspath("killed")), "time.sleep(99)")
    when(lambda: cluster.scheduler.tasks, lambda: cluster.scale(1))
    evaluate(cluster, time_limit_s=0.2, out="out")
    assert "waiting for workers" in capsys.readouterr().err
    assert [(e.score, e.reason) for e in stored_episodes()] == [
        (pytest.approx(scores[0]), None),
        (0, "passed the time limit of 0.2 s"),
    ]


def test_a_lost_scheduler_is_reported_and_leaves_no_process(cluster):
    moody(f"{CHILD}; time.sleep(99)".replace("'pids'", repr(os.path.abspath("pids"))))
    cluster.scale(1)
    when(Path("pids").exists, lambda: cluster.sync(cluster.scheduler.close))
    with pytest.raises(dt_gym.DtGymError, match=r"lost the scheduler.*resumes"):
        evaluate(cluster)
    assert eventually(all_gone)


def test_a_worker_with_another_dt_gym_is_refused(cluster, monkeypatch):
    from dt_gym.benchmark.parallel import Parallelism

    copies = iter(["0.2.0 (ours)"])
    monkeypatch.setattr(
        "dt_gym.benchmark.cluster._installation", lambda _: next(copies, "0.2.0 (edited)")
    )
    cluster.scale(1)
    with pytest.raises(dt_gym.RunFailed, match=r"has dt-gym 0.2.0 \(edited\)"):
        list(Parallelism(scheduler=cluster.scheduler_address).map(abs, [(1,)]))
