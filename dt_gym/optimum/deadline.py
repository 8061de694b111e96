"""Time limits for solvers and planners."""

import math
import time

GRACE_S = 0.6
"""The time that a first feasible plan or a bound may take, however short the limit."""


class OutOfTime(Exception):
    """The deadline passed before a programme was solved."""


class Deadline:
    """A moment after which a planner stops improving."""

    def __init__(self, limit_s: float = math.inf) -> None:
        self.limit_s = limit_s
        self._start = time.monotonic()

    @property
    def left_s(self) -> float:
        """The time left, negative once it has passed."""
        return self._start + self.limit_s - time.monotonic()

    def check(self, needed_s: float = 0) -> None:
        """Raise `OutOfTime` if the deadline has passed, or would within `needed_s`."""
        if self.left_s <= needed_s:
            raise OutOfTime
