"""Worker processes that can be talked to during a call, and killed without harm to the others.

Each is a loky executor with one process, because a shared executor fails all its calls when one
process dies. Loky starts the process without running the user's script again.
"""

import multiprocessing
import os
import re
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from typing import Any, Self

import psutil
from joblib.externals.loky import ProcessPoolExecutor, cpu_count

from ...errors import Stopped

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_IDLE_S = 300
_EXIT_S = 2
_SPARE = 3
_POSIX = os.name == "posix"

_line: Any = None
"""In a worker, its end of the pipe to the parent."""


def tell(*message: Any) -> None:
    """In a worker, send the parent a message."""
    _line.send((False, *message))


def ask(*message: Any) -> Any:
    """In a worker, send the parent a message and return its answer."""
    _line.send((True, *message))
    return _line.recv()


def _settle(line: Any, parent: int) -> None:
    global _line
    _line = line
    if _POSIX:
        # A group of its own, so that whatever the method starts can be killed with it.
        os.setsid()
        threading.Thread(target=_outlive_nobody, args=(parent,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    tell("pid", os.getpid())


def _outlive_nobody(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.killpg(0, signal.SIGKILL)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, also from a process that starts inside the block. The parent ends it."""
    if not _POSIX:
        yield
        return
    # Starting the tracker lets the signal through again, so that comes first.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class WorkerProcess:
    """One process. `room` says which methods may share it."""

    def __init__(self, room: str, threads: int) -> None:
        self.room, self.alive = room, True
        self._pid: int | None = None
        self._closing = threading.Lock()
        self._line, self._their_line = multiprocessing.Pipe()
        self._woken, self._wake = multiprocessing.Pipe(duplex=False)
        quiet = {"PYTHONUNBUFFERED": "1", "PYTHONFAULTHANDLER": ""}
        defaults = dict.fromkeys(_THREADS, str(threads)) | quiet
        # Dask marks its workers as daemons, which may have no children. Ours end with their parent.
        multiprocessing.current_process().daemon = False
        self._executor = ProcessPoolExecutor(
            1,
            timeout=_IDLE_S,
            initializer=_settle,
            initargs=(self._their_line, os.getpid()),
            env={name: os.environ.get(name, value) for name, value in defaults.items()},
        )

    def call(
        self, task: tuple[Any, ...], serve: Callable[..., Any], left_s: Callable[[], float]
    ) -> Any:
        """Return `task[0](*task[1:])`, and `serve` what the worker tells and asks meanwhile.

        Raises `TimeoutError` when `left_s()` runs out, and `Stopped` if the process dies. After
        any error the process is gone.
        """
        try:
            with _uninterrupted():
                future = self._executor.submit(*task)
            future.add_done_callback(self._finished)
            while True:
                ready = wait([self._line, self._woken], min(max(left_s(), 0), 1))
                if self._line in ready:
                    try:
                        self._serve(serve)
                    except (EOFError, OSError):
                        return future.result()
                elif ready:
                    self._woken.recv()
                    return future.result()
                elif self._is_dead():
                    # What it started may hold its pipes open, which hides its end from loky.
                    self._kill_group()
                if left_s() <= 0 and not future.done():
                    raise TimeoutError
        except BaseException as error:
            self.close(kill=True)
            if isinstance(error, BrokenExecutor):
                raise Stopped(_cause(error)) from None
            raise

    def close(self, kill: bool) -> None:
        """End the process and all that it started. Unless killed, it gets a moment to exit."""
        with self._closing:
            if self.alive:
                self.alive = False
                timer = threading.Timer(_EXIT_S, self._kill_group)
                timer.start()
                self._executor.shutdown(kill_workers=kill or not _POSIX)
                timer.cancel()
                self._kill_group()

    def _serve(self, serve: Callable[..., Any]) -> None:
        asked, kind, *arguments = self._line.recv()
        if kind == "pid":
            (self._pid,) = arguments
        elif asked:
            self._line.send(serve(kind, *arguments))
        else:
            serve(kind, *arguments)

    def _finished(self, future: Future[Any]) -> None:
        if future.exception() is not None:
            # Or a message that the crash cut short would be waited for for ever.
            self._their_line.close()
        self._wake.send(None)

    def _is_dead(self) -> bool:
        with suppress(psutil.Error):
            return self._pid is not None and psutil.Process(self._pid).status() == "zombie"
        return False

    def _kill_group(self) -> None:
        if _POSIX and self._pid is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._pid, signal.SIGKILL)


def _cause(error: BrokenExecutor) -> str:
    found = re.search(r"\{(\w+)\((-?\d+)\)\}", str(error))
    if found and found[1].startswith("SIG"):
        return f"its process died of {found[1]}"
    return "its process exited" + (f" with status {found[2]}" if found else "")


class WorkerPool:
    """One run's workers, started on demand. Sent to another process, it is the run's pool there."""

    def __init__(self, jobs: int = 1, run: str | None = None) -> None:
        self.jobs, self._run = jobs, run or uuid.uuid4().hex
        self._busy: list[WorkerProcess] = []
        self._idle: list[WorkerProcess] = []
        self._lock, self._closed = threading.Lock(), False

    @contextmanager
    def worker(self, room: str) -> Iterator[WorkerProcess]:
        """Lend a worker that has only ever served `room`."""
        with self._lock:
            if self._closed:
                raise Stopped("the run has ended")
            worker = next((idle for idle in self._idle if idle.room == room), None)
            if worker is None:
                worker = WorkerProcess(room, max(cpu_count() // self.jobs, 1))
            else:
                self._idle.remove(worker)
            self._busy.append(worker)
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle += [worker] * worker.alive
                full = len(self._idle) > self.jobs + _SPARE
                oldest = self._idle.pop(0) if full else None
            if oldest:
                oldest.close(kill=False)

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
