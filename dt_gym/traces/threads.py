"""Sharing long work on arrays among the cores, as pandas and Arrow do when they read."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")
_MOST_THREADS = 4
_LONG_ROWS = 50_000


def each(work: Callable[[_Item], _Made], items: Sequence[_Item], rows: int) -> list[_Made]:
    """Return `work` of every item; in threads, if the work is on so many `rows` that they pay."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS, len(items))
    if threads < 2 or rows < _LONG_ROWS:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
