"""Time limits for solvers and planners, and progress notes during a long solve."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .. import clock
from ..console import note

GRACE_S = 0.6
"""The time that a first feasible plan or a bound may take, however short the limit."""

EVERY_S = 10.0
"""The time between two progress notes."""


class OutOfTime(Exception):
    """The deadline passed before a programme was solved."""


class Deadline:
    """A moment after which a planner stops improving. Time spent compiling does not count."""

    def __init__(self, limit_s: float = math.inf) -> None:
        self.limit_s = limit_s
        self._start = clock.now()

    @property
    def left_s(self) -> float:
        """The time left, negative once it has passed."""
        return self._start + self.limit_s - clock.now()

    def check(self, needed_s: float = 0) -> None:
        """Raise `OutOfTime` if the deadline has passed, or would within `needed_s`."""
        if self.left_s <= needed_s:
            raise OutOfTime


@contextmanager
def ticking(task: str, state: Callable[[], str] | None = None) -> Iterator[None]:
    """While the block runs, print the time taken and `state` every `EVERY_S` seconds."""
    started, done = time.monotonic(), threading.Event()

    def tick() -> None:
        while not done.wait(EVERY_S):
            detail = f", {state()}" if state else ""
            note(f"{task}: {time.monotonic() - started:.0f} s so far{detail}")

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        done.set()
