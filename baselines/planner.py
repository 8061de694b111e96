"""The base class of planners: it keeps the time limit, and returns only feasible plans."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from dt_gym.errors import NoPlanFound
from dt_gym.model.checker import check
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.deadline import GRACE_S, Deadline, OutOfTime, ticking
from dt_gym.optimum.regular import require_enough_blocks
from dt_gym.optimum.relaxation import require_plannable


class Planner(ABC):
    """A method that sees the whole episode, and proposes plans until it is done or out of time.

    A subclass writes `search`. What it puts in `report` is returned by `dt_gym.run`.
    """

    time_limit_s: float | None = None
    offer: Callable[[Plan], None] | None = None
    """If set, it is handed each plan that is feasible and the best so far."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        if time_limit_s is not None:
            self.time_limit_s = time_limit_s
        self.report: dict[str, Any] = {}

    @abstractmethod
    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield candidate plans."""

    def plan(self, instance: Instance, first: bool = False) -> Plan:
        """Return the best feasible candidate, or the `first`, or raise `NoPlanFound`."""
        require_plannable(instance)
        require_enough_blocks(instance)
        self.report = {}
        limit_s = math.inf if self.time_limit_s is None else self.time_limit_s
        deadline = Deadline(max(limit_s, GRACE_S))
        best, best_s, finished = None, math.inf, False

        def state() -> str:
            return "no feasible plan yet" if best is None else f"best delay {best_s:.4g} s"

        with suppress(OutOfTime), ticking("planning", state):
            for plan in self.search(instance, deadline):
                verdict = check(instance, plan)
                if verdict.feasible and verdict.delay_s < best_s:
                    best, best_s = plan, verdict.delay_s
                    deadline.limit_s = limit_s
                    if self.offer is not None:
                        self.offer(plan)
                    if first:
                        break
            finished = True
        if best is None:
            advice = "try priced or exact" if finished else "raise the time limit"
            raise NoPlanFound(f"found no feasible plan, though one may exist; {advice}")
        return best
