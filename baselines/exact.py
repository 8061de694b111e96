"""`exact`: solves the whole problem by branch and bound, starting from the plan of `priced`."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from dt_gym.console import note
from dt_gym.errors import Infeasible
from dt_gym.model.checker import check, counted_visits
from dt_gym.model.fields import Bools
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.curves import TANGENTS, tangents
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.highs import Lp, Status
from dt_gym.optimum.programme import best_plan_for
from dt_gym.optimum.relaxation import Relaxation

from .priced import Priced

MIP_GAP = 1e-4
MAX_SEARCH_SIZE = 5000
"""The device-slots past which HiGHS needs minutes for the first node alone."""
_SEARCH_SHARE = 0.95


def integer_programme(
    instance: Instance, start: tuple[Bools, Bools] | None = None, deadline: Deadline | None = None
) -> Relaxation:
    """Return the lower bound's programme with x in {0, 1}. Small instances get more tangents.

    `start` is a feasible schedule with its visits.
    """
    count = min(max(2500 // instance.gain.size, TANGENTS), 200)
    model = Relaxation(instance, tangents(instance, count))
    lp, integers = cast(Lp, model.lp), np.union1d(model.x, model.visits)
    if start is not None:
        # Work out the whole starting point here. Given only the schedule, HiGHS would complete it
        # itself, and could take a second time limit to do so.
        for columns, values in zip((model.x, model.visits), start, strict=True):
            lp.set_bounds(columns, values, values)
        model.solve(deadline or Deadline())
        lp.set_upper(integers, 1)
    model.add_all_corners()
    lp.set_upper(model.lacking, 0)
    lp.set_integer(integers)
    lp.options(mip_rel_gap=MIP_GAP)
    if start is not None:
        lp.start_from(model.values)
    return model


class Exact(Priced):
    """Branch and bound in HiGHS, over tangents, so that its bound holds for the true problem.

    `report["proven_gap"]` is the plan's relative distance from `proven_bound_s`, or None if the
    time ran out before any proof.
    """

    time_limit_s = 5.0

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield the plans of `priced`, then the plan for the best schedule that HiGHS finds."""
        if instance.gain.size > MAX_SEARCH_SIZE:
            note(
                f"exact cannot branch past {MAX_SEARCH_SIZE:,} device-slots, so it returns the "
                f"plan that priced finds in {deadline.limit_s:g} s; use priced, which has no limit"
            )
            yield from super().search(instance, deadline)
            return
        start, start_s = None, math.inf
        for plan in super().search(instance, deadline):
            verdict = check(instance, plan)
            if verdict.feasible and verdict.delay_s < start_s:
                visits = counted_visits(instance, plan.scheduled, verdict.delivered_bits)
                start, start_s = (plan.scheduled, visits), verdict.delay_s
            yield plan
        left_s = deadline.left_s
        if start is not None:
            yield best_plan_for(instance, start[0], deadline, start[1])
        # Keep time back for turning HiGHS's schedule into a plan: twice what that just took.
        search = Deadline(
            deadline.left_s - 2 * (left_s - deadline.left_s) if left_s < math.inf else left_s
        )
        model = integer_programme(instance, start, search)
        lp = cast(Lp, model.lp)
        status = lp.run(Deadline(search.left_s * _SEARCH_SHARE))
        if status == Status.kInfeasible and start is None:
            raise Infeasible(
                "no regular schedule delivers the bits that accuracy and min_update need; "
                "raise blocks or energy_j, or lower accuracy, min_update or beta"
            )
        info, found = lp.highs.getInfo(), lp.highs.getSolution()
        if math.isfinite(info.mip_dual_bound) and info.mip_dual_bound >= 0:
            self.report["proven_bound_s"] = info.mip_dual_bound * model.unit_s
        if math.isfinite(info.objective_function_value) and found.value_valid:
            chosen = np.array(found.col_value) > 0.5
            yield best_plan_for(instance, chosen[model.x], deadline, chosen[model.visits])

    def plan(self, instance: Instance, first: bool = False) -> Plan:
        """Return the best plan, and report how far it is proven to be from the optimum."""
        plan = super().plan(instance, first)
        delay_s, bound_s = check(instance, plan).delay_s, self.report.get("proven_bound_s")
        gap = max(delay_s / bound_s - 1, 0.0) if bound_s else None
        self.report["proven_gap"] = gap if delay_s else 0.0
        return plan
