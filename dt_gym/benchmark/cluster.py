"""A Dask cluster as an executor, whose workers each keep their own worker processes."""

import hashlib
import logging
import math
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin
from distributed.comm.addressing import get_address_host_port

from .. import __version__
from ..console import note
from ..errors import BadInput, DtGymError, RunFailed
from ..methods.isolation.processes import WorkerPool
from ..user_files import OUR_PACKAGES

_CONNECT_S = 10
_RECOUNT_S = 1


class _Closer(WorkerPlugin):
    """Ends a run's processes on a Dask worker, when the run ends or the scheduler is lost."""

    def __init__(self, pool: WorkerPool) -> None:
        self.pool = pool

    def teardown(self, worker: object) -> None:
        self.pool.close()


@contextmanager
def connected(address: str, pool: WorkerPool) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield the cluster's executor, and a function that says how many tasks to send at once."""
    pool.dismiss()
    client = _client(address)
    threads, counted = -1, -math.inf

    def room() -> int:
        nonlocal threads, counted
        if client.status != "running":
            raise ConnectionError
        if time.monotonic() > counted + _RECOUNT_S:
            before, threads, counted = threads, sum(client.nthreads().values()), time.monotonic()
            if before and not threads:
                note(f"waiting for workers; start some with `dask worker {address} --nthreads 1`")
        return 2 * threads + 1

    name = f"dt-gym-{client.id}"
    with _without_logged_tracebacks(), client:
        try:
            client.register_plugin(_Closer(pool), name)
            # If a worker dies, the scheduler itself sends its tasks to another one.
            yield client.get_executor(pure=False), room
        except DtGymError:
            raise
        except KilledWorker:
            raise DtGymError("an episode kept killing its worker; try it with --jobs 1") from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise DtGymError(
                    f"the cluster failed with {error!r:.200}; install the same dt-gym on the "
                    "scheduler and on every worker"
                ) from error
            raise DtGymError(
                f"{address}: lost the scheduler; start it again and repeat this command, which "
                "resumes if it has --out and is not sealed"
            ) from None
        finally:
            with suppress(Exception):
                if client.status == "running":
                    client.unregister_worker_plugin(name)


def on_same_installation(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function`, but refusing to run on a machine whose dt-gym differs from ours."""
    run = uuid.uuid4().hex
    return partial(_checked_call, run, _installation(run), function)


def _checked_call(run: str, wanted: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if (found := _installation(run)) != wanted:
        raise RunFailed(
            f"the worker on {socket.gethostname()} has dt-gym {found}, and this machine {wanted}; "
            "install the same dt-gym on every worker, and restart them"
        )
    return function(*arguments)


@cache
def _installation(run: str) -> str:
    """Return the version, and a hash of code and weights. It is read anew for each run."""
    digest = hashlib.sha256()
    for package in OUR_PACKAGES:
        folder = Path(str(files(package)))
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.safetensors")]):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest():.8})"


@contextmanager
def _without_logged_tracebacks() -> Iterator[None]:
    """Keep the client from logging a traceback for the lost scheduler that we report ourselves."""
    logger = logging.getLogger("distributed.client")

    def without_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger.addFilter(without_traceback)
    try:
        yield
    finally:
        logger.removeFilter(without_traceback)


def _client(address: str) -> Client:
    try:
        # A Dask client that fails to connect delays Python's exit, so try a plain socket first.
        socket.create_connection(get_address_host_port(address), _CONNECT_S).close()
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, OverflowError, ValueError) as error:
        raise BadInput(
            f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None
