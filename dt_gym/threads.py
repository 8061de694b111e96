"""Sharing work on large arrays between threads."""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import BadInput

Part = TypeVar("Part")
Result = TypeVar("Result")
Items = TypeVar("Items", range, NDArray[Any])

MAX_THREADS = 256
_MAX_DEFAULT_THREADS = 8
_ITEMS_PER_THREAD = 15_000
"""With less work than this, waking a thread costs about what it saves."""


def thread_count(threads: Any, items: int) -> int:
    """Return `threads` if given; else one in a worker process, or as many as pay for the work.

    `items` measures the work: all devices in a batch, or the rows of a table.
    """
    if threads is None:
        if multiprocessing.parent_process() is not None or os.getenv("OMP_NUM_THREADS") == "1":
            return 1
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return max(min(cores or 1, _MAX_DEFAULT_THREADS, items // _ITEMS_PER_THREAD), 1)
    whole = isinstance(threads, int | np.integer) and not isinstance(threads, bool)
    if not whole or not 1 <= threads <= MAX_THREADS:
        raise BadInput(f"threads is {threads!r}; give a whole number from 1 to {MAX_THREADS}")
    return int(threads)


def shares(items: Items, count: int) -> list[Items]:
    """Cut a range or array into at most `count` runs of about the same length."""
    length = -(-len(items) // count)
    return [items[first : first + length] for first in range(0, len(items), length)]


def each(work: Callable[[Part], Result], parts: Iterable[Part], threads: int) -> list[Result]:
    """Return `work` of each part, in order.

    Each thread takes the next part when it is free, so one that starts late delays nothing.
    """
    waiting = deque(enumerate(parts))
    results: list[Any] = [None] * len(waiting)

    def drain(take: Callable[[], tuple[int, Part]]) -> None:
        while True:
            try:
                index, part = take()
            except IndexError:
                return
            results[index] = work(part)

    others = [_pool().submit(drain, waiting.pop) for _ in range(min(threads, len(waiting)) - 1)]
    try:
        drain(waiting.popleft)
    finally:
        for other in others:
            if not other.cancel():
                other.result()
    return results


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, "dt-gym")


if hasattr(os, "register_at_fork"):
    # A fork copies the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
