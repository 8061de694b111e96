"""The base class of planners: it keeps the time limit, and returns only feasible plans."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from dt_gym.errors import NoPlanFound
from dt_gym.model.checker import check
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.deadline import GRACE_S, Deadline, OutOfTime, ticking
from dt_gym.optimum.regular import require_enough_blocks
from dt_gym.optimum.relaxation import require_plannable

Candidate = TypeVar("Candidate")


class Planner(ABC):
    """A method that sees the whole episode, and proposes plans until it is done or out of time.

    A subclass writes `search`. What it puts in `report` is returned by `dt_gym.run`.
    """

    time_limit_s: float | None = None
    offer: Callable[[Plan], None] | None = None
    """If set, it is called with each feasible plan that is the best so far."""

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

        def delay_s(plan: Plan) -> float:
            verdict = check(instance, plan)
            return verdict.delay_s if verdict.feasible else math.inf

        return self._best(partial(self.search, instance), delay_s, self.offer, first)

    def _best(
        self,
        search: Callable[[Deadline], Iterator[Candidate]],
        objective: Callable[[Candidate], float],
        offer: Callable[[Candidate], None] | None = None,
        first: bool = False,
        advice: str = "try priced or exact",
    ) -> Candidate:
        """Return the candidate of least objective. That of an infeasible one is infinite."""
        self.report = {}
        limit_s = math.inf if self.time_limit_s is None else self.time_limit_s
        deadline = Deadline(max(limit_s, GRACE_S))
        best, least, finished = None, math.inf, False

        def state() -> str:
            return "no feasible plan yet" if best is None else f"best so far {least:.4g}"

        with suppress(OutOfTime), ticking("planning", state):
            for candidate in search(deadline):
                if (value := objective(candidate)) < least:
                    best, least = candidate, value
                    deadline.limit_s = limit_s
                    if offer is not None:
                        offer(candidate)
                    if first:
                        break
            finished = True
        if best is None:
            advice = advice if finished else "raise the time limit"
            raise NoPlanFound(f"found no feasible plan, though one may exist; {advice}")
        return best
