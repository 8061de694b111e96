"""Sharing long work on arrays among the cores, as pandas and Arrow do when they read."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")
_MOST_THREADS = 4
_LONG_ROWS = 50_000


def threads_for(rows: int) -> int:
    """Return how many threads pay for work on so many rows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS) if rows >= _LONG_ROWS else 1


def each(work: Callable[[_Item], _Made], items: Sequence[_Item], rows: int) -> list[_Made]:
    """Return `work` of every item, which has about `rows` rows."""
    if (threads := min(threads_for(rows), len(items))) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
