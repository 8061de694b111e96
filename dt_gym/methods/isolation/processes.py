"""Worker processes that can be talked to during a call, and killed without harm to the others.

The library loky starts them, as it does so without running the user's script again. Its executors
are not used: they fail all calls when one process dies, and replace a process whose memory grows,
as a model's does.
"""

import multiprocessing
import os
import re
import signal
import subprocess
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, Self

from joblib import cpu_count

from ...errors import DtGymError, RunFailed, Stopped

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_IDLE_S = 300
"""An idle worker ends after this time, so that none is left on a cluster whose client is gone."""
_EXIT_S = 2
_SPARE = 3
"""How many idle workers are kept beyond one for each job, for the other methods of a run."""
_POSIX = os.name == "posix"

_pipe: Any = None
"""In a worker, its end of the pipe to the parent."""


def tell(*message: Any) -> None:
    """In a worker, send the parent a message."""
    _pipe.send((False, *message))


def ask(*message: Any) -> Any:
    """In a worker, send the parent a message and return its answer."""
    _pipe.send((True, *message))
    return _pipe.recv()


def _work(pipe: Any) -> None:
    """Run in a worker: make the calls that come through the pipe, until told to end."""
    global _pipe
    _pipe = pipe
    if _POSIX:
        # A group of its own, so that whatever the method starts can be killed with it.
        os.setsid()
        # What the method starts must not hold the pipe open, which would hide a crash.
        os.set_inheritable(pipe.fileno(), False)
        os.register_at_fork(after_in_child=pipe.close)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # So that the method can start processes just as it does in a script.
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(None, force=True)
    with suppress(EOFError, ConnectionError):
        while pipe.poll(_IDLE_S) and (task := pipe.recv()):
            tell("returned", task[0](*task[1:]))
    for child in multiprocessing.active_children():
        child.terminate()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Delay Ctrl-C in the block, and block it in a process that starts there.

    A worker must not die of Ctrl-C with a traceback. The parent gets the signal, and ends it.
    """
    if not _POSIX:
        yield
        return
    # Starting Python's resource tracker unblocks the signal, so start it before blocking.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _watchdog(pid: int) -> subprocess.Popen[bytes]:
    """Start a shell that kills a worker and its group when this process ends, however it ends.

    A thread in the worker cannot do this, as it never runs while the method holds Python's lock.
    """
    return subprocess.Popen(
        ["/bin/sh", "-c", f"read _; kill -s KILL -- -{pid} {pid}"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _loky() -> Any:
    """Return loky's context for starting processes: that of the copy in joblib, or else its own."""
    for package in ("joblib.externals.loky", "loky"):
        with suppress(ImportError):
            return import_module(f"{package}.backend").get_context("loky")
    raise RunFailed("this joblib comes without loky, which starts workers; run pip install loky")


def _memory_kills() -> list[str]:
    """Return Linux's count of the processes that it has killed for lack of memory."""
    with suppress(OSError):
        return re.findall(r"oom_kill \d+", Path("/proc/vmstat").read_text())
    return []


class WorkerProcess:
    """One worker process. Only methods with the same `tenant`, a key, ever share it."""

    def __init__(self, tenant: str, threads: int) -> None:
        self.tenant, self._memory_kills = tenant, _memory_kills()
        self._closing, self._closed = threading.Lock(), False
        self._watchdog: subprocess.Popen[bytes] | None = None
        defaults = dict.fromkeys(_THREADS, str(threads)) | {"PYTHONUNBUFFERED": "1"}
        variables = {name: os.environ.get(name, value) for name, value in defaults.items()}
        # Dask marks its workers as daemons, which may have no children. Ours end with their parent.
        multiprocessing.current_process().daemon = False
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = _loky().Process(target=_work, args=(theirs,), daemon=True, env=variables)
        try:
            with theirs, _uninterrupted():
                self._process.start()
                self._watchdog = _watchdog(self._process.pid) if _POSIX else None
        except BaseException:
            if self._process.pid is not None:
                self.close(kill=True)
            raise

    @property
    def alive(self) -> bool:
        """Whether it can take a call."""
        return not self._closed and self._process.is_alive()

    def call(
        self, task: tuple[Any, ...], serve: Callable[..., Any], left_s: Callable[[], float]
    ) -> Any:
        """Return `task[0](*task[1:])`, and `serve` what the worker tells and asks meanwhile.

        Raises `TimeoutError` when `left_s()` runs out, and `Stopped` if the process dies. After
        any error the process is gone.
        """
        try:
            self._send(task)
            while True:
                if self._pipe.poll(min(max(left_s(), 0), 1)):
                    asked, kind, *arguments = self._receive()
                    if kind == "returned":
                        return arguments[0]
                    answer = serve(kind, *arguments)
                    if asked:
                        self._send(answer)
                elif not self.alive and not self._pipe.poll():
                    raise self._death()
                if left_s() <= 0:
                    raise TimeoutError
        except BaseException:
            self.close(kill=True)
            raise

    def close(self, kill: bool) -> None:
        """End the process and all that it started. Unless killed, it gets a moment to exit."""
        with self._closing:
            if self._closed:
                return
            self._closed = True
            if not kill:
                with suppress(OSError):
                    self._pipe.send(None)
                    self._process.join(_EXIT_S)
            if self._process.is_alive():
                with suppress(OSError):
                    os.kill(self._process.pid, signal.SIGKILL if _POSIX else signal.SIGTERM)
            if self._watchdog:
                with suppress(OSError):
                    os.killpg(self._process.pid, signal.SIGKILL)
                with self._watchdog:
                    self._watchdog.kill()
            self._process.join()

    def _send(self, message: Any) -> None:
        try:
            self._pipe.send(message)
        except ConnectionError:
            raise self._death() from None

    def _receive(self) -> Any:
        try:
            return self._pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> DtGymError:
        self.close(kill=False)
        status = self._process.exitcode
        if _POSIX and status == -signal.SIGKILL and _memory_kills() != self._memory_kills:
            return RunFailed(
                "the system killed a worker for lack of memory; use fewer jobs, or more memory"
            )
        if status and -status in set(signal.Signals):
            return Stopped(f"its process died of {signal.Signals(-status).name}")
        return Stopped("its process exited" + ("" if status is None else f" with status {status}"))


class WorkerPool:
    """One run's workers, started on demand.

    When it is sent to a cluster, each process there gets a pool of its own for this run.
    """

    def __init__(self, jobs: int = 1, run: str | None = None) -> None:
        self.jobs, self._run = jobs, run or uuid.uuid4().hex
        self._busy: list[WorkerProcess] = []
        self._idle: list[WorkerProcess] = []
        self._lock, self._closed = threading.Lock(), False

    @contextmanager
    def worker(self, tenant: str) -> Iterator[WorkerProcess]:
        """Lend a worker that has only ever served `tenant`."""
        with self._lock:
            if self._closed:
                raise Stopped("the run has ended")
            worker = next((idle for idle in self._idle if idle.tenant == tenant), None)
            if worker is None:
                worker = WorkerProcess(tenant, max(cpu_count() // self.jobs, 1))
            else:
                self._idle.remove(worker)
            self._busy.append(worker)
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)
                ended = [idle for idle in self._idle if not idle.alive]
                living = [idle for idle in self._idle if idle not in ended]
                ended += living[: -self.jobs - _SPARE]
                self._idle = living[-self.jobs - _SPARE :]
            for one in ended:
                one.close(kill=False)

    def dismiss(self) -> None:
        """End the workers that have nothing to do."""
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.close(kill=False)

    def close(self) -> None:
        """End every worker, and start no more."""
        with self._lock:
            self._closed, busy = True, list(self._busy)
        for worker in busy:
            worker.close(kill=True)
        self.dismiss()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _pool_of, (self._run,)


_pools: dict[str, WorkerPool] = {}


def _pool_of(run: str) -> WorkerPool:
    # A cluster's worker does not know how many others share its machine, so each gets one thread.
    return _pools.setdefault(run, WorkerPool(cpu_count(), run))
