"""A Dask cluster as an executor, whose workers each keep their own worker processes."""

import logging
import math
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress

from distributed import Client, KilledWorker, WorkerPlugin
from distributed.comm.addressing import get_address_host_port

from ..console import note
from ..errors import BadInput, DtGymError
from ..methods.isolation.processes import WorkerPool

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
    """Yield the cluster's executor, and a function that says how many tasks keep it busy."""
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
    with _one_line_only(), client:
        try:
            client.register_plugin(_Closer(pool), name)
            # The scheduler hands a dead worker's tasks to another.
            yield client.get_executor(pure=False), room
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


@contextmanager
def _one_line_only() -> Iterator[None]:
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
        # A client that fails to connect holds up the exit, so a plain connection is tried first.
        socket.create_connection(get_address_host_port(address), _CONNECT_S).close()
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, OverflowError, ValueError) as error:
        raise BadInput(
            f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None
