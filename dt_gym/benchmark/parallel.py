"""Running many calls here, on local processes, or on a Dask cluster."""

import socket
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ..errors import BadInput, DtGymError, needs_extra

Output = TypeVar("Output")

_CONNECT_S = 10


@dataclass(frozen=True)
class Workers:
    """`jobs` local processes (-1 for one a core), or the Dask scheduler at an address."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or (self.jobs < 1 and self.jobs != -1):
            raise BadInput(f"jobs is {self.jobs!r}; give 1 or more, or -1 for one a core")

    def map(
        self, function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[Output, None, None]:
        """Yield `function(*task)` for every task, in the order in which they finish."""
        if self.scheduler is not None and tasks:
            yield from _on_cluster(self.scheduler, function, tasks)
        elif self.jobs != 1 and tasks:
            yield from _on_processes(self.jobs, function, tasks)
        else:
            yield from (function(*task) for task in tasks)


def _on_processes(
    jobs: int, function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]]
) -> Generator[Output, None, None]:
    from concurrent.futures import BrokenExecutor
    from pickle import PicklingError

    from joblib import Parallel, delayed

    # Batches sized on a quick method's episodes would hand one worker many of a slow one's.
    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(delayed(function)(*task) for task in tasks)
    except PicklingError:
        raise BadInput("the method cannot be sent to a worker; name it as file.py:object") from None
    except BrokenExecutor:
        raise DtGymError("a worker process died; with --out, run again to resume") from None


def _on_cluster(
    address: str, function: Callable[..., Output], tasks: Sequence[tuple[Any, ...]]
) -> Generator[Output, None, None]:
    with needs_extra("cluster", "--scheduler"):
        from distributed import Client, KilledWorker, as_completed
        from distributed.comm.addressing import get_address_host_port
    try:
        # A client that fails to connect holds up the exit, so a plain connection is tried first.
        socket.create_connection(get_address_host_port(address), _CONNECT_S).close()
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, OverflowError, ValueError) as error:
        raise BadInput(
            f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None
    with client:
        # The scheduler hands a dead worker's tasks to another.
        futures = [client.submit(function, *task, pure=False) for task in tasks]
        try:
            for _, output in as_completed(futures, with_results=True, loop=client.loop):
                yield output
        except KilledWorker:
            raise DtGymError("an episode kept killing its worker; try it with --jobs 1") from None
