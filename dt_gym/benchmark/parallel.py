"""Keeping several worker processes busy, here or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import cpu_count

from ..errors import needs_extra
from ..methods.isolation.processes import WorkerPool

Output = TypeVar("Output")
Call = tuple[Any, ...] | None
"""A call's arguments, or None to let all earlier calls finish first."""

_POLL_S = 1.0
"""How often to ask, while waiting, whether a cluster has gained workers."""


@dataclass(frozen=True)
class Parallelism:
    """`jobs` local processes (-1 for one a core), or the Dask scheduler at an address."""

    jobs: int = 1
    scheduler: str | None = None

    @property
    def count(self) -> int:
        """The number of local processes."""
        return int(cpu_count()) if self.jobs == -1 else self.jobs

    @property
    def parallel(self) -> bool:
        """Whether there is more than one job, or a cluster."""
        return self.jobs != 1 or self.scheduler is not None

    def map(
        self, function: Callable[..., Output], tasks: Iterable[Call], pool: WorkerPool | None = None
    ) -> Generator[Output, None, None]:
        """Yield `function(*task)` for every task, in the order in which they finish.

        The calls run in threads or on the cluster, and hand their work to `pool`, which is closed
        at the end. The next task is read from `tasks` only when a worker is free for it.
        """
        pool = pool or WorkerPool()
        if self.scheduler is not None:
            with needs_extra("cluster", "--scheduler"):
                from .cluster import connected, on_same_installation
            with connected(self.scheduler, pool) as (executor, room):
                yield from _completed(executor, room, on_same_installation(function), tasks)
        elif self.parallel:
            with ThreadPoolExecutor(self.count) as executor, pool:
                yield from _completed(executor, lambda: self.count, function, tasks)
        else:
            with pool:
                yield from (function(*task) for task in tasks if task is not None)


def _completed(
    executor: Executor,
    room: Callable[[], int],
    function: Callable[..., Output],
    tasks: Iterable[Call],
) -> Iterator[Output]:
    """Yield the results as they finish, with at most `room()` calls under way at a time."""
    running: set[Future[Output]] = set()

    def until(few_enough: Callable[[int], bool]) -> Iterator[Output]:
        while not few_enough(room()):
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                running.remove(future)
                yield future.result()

    for task in tasks:
        if task is None:
            yield from until(lambda _: not running)
        else:
            running.add(executor.submit(function, *task))
            yield from until(lambda places: len(running) < places)
    yield from until(lambda _: not running)
