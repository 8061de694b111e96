"""What all planners share: the time limit, and returning only plans that the checker accepts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from dt_gym.console import note
from dt_gym.errors import NoPlanFound
from dt_gym.model.checker import check
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.highs import GRACE_S, Deadline, OutOfTime
from dt_gym.optimum.progress import ticking
from dt_gym.optimum.regular import require_enough_blocks
from dt_gym.optimum.relaxation import require_plannable

MANY_SLOTS = 2000
"""Past this, one programme takes minutes unless there is but one device."""


class Planner(ABC):
    """A method with foresight that proposes plans until it is done or out of time."""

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
        if instance.slots > MANY_SLOTS and instance.devices > 1 and self.time_limit_s is None:
            note(
                f"planning {instance.slots:,} slots may not end within a quarter of an hour; give "
                "a time limit, or use pretrained, which takes seconds"
            )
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
