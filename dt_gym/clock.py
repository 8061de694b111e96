"""The clock by which methods are timed. It stands still while dt-gym compiles its own code."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Clock(threading.local):
    """Each thread has its own, as a stop in one thread does not hold up the others."""

    stopped_s = 0.0
    is_stopped = False
    listener: Callable[[bool], None] | None = None


_clock = _Clock()


def now() -> float:
    """Return a time in seconds. Only the difference between two, in one thread, has a meaning."""
    return time.perf_counter() - _clock.stopped_s


@contextmanager
def stopped() -> Iterator[None]:
    """Leave the time that the block takes out of every method's time and time limit."""
    if _clock.is_stopped:
        yield
        return
    began, _clock.is_stopped = time.perf_counter(), True
    try:
        if _clock.listener:
            _clock.listener(True)
        yield
    finally:
        _clock.is_stopped = False
        _clock.stopped_s += time.perf_counter() - began
        if _clock.listener:
            _clock.listener(False)


@contextmanager
def reporting_to(listener: Callable[[bool], None]) -> Iterator[None]:
    """In the block, call `listener(True)` when the clock stops, and `listener(False)` after it."""
    _clock.listener = listener
    try:
        yield
    finally:
        _clock.listener = None
