"""`exact`: the mixed-integer programme, started from `priced`."""

import math
from collections.abc import Iterator

import numpy as np

from dt_gym.errors import Infeasible
from dt_gym.model.checker import check, counted_visits
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.curves import TANGENTS, tangents
from dt_gym.optimum.highs import Deadline, Status
from dt_gym.optimum.programme import best_plan_for
from dt_gym.optimum.relaxation import Relaxation

from .priced import Priced

MIP_GAP = 1e-4
_SEARCH_SHARE = 0.95


def integer_programme(instance: Instance) -> Relaxation:
    """Return the lower bound's programme with x in {0, 1}. Small instances get more tangents."""
    count = min(max(2500 // instance.gain.size, TANGENTS), 200)
    model = Relaxation(instance, tangents(instance, count))
    model.add_all_corners()
    model.lp.set_upper(model.lacking, 0)
    model.lp.set_integer(np.union1d(model.x, model.visits))
    model.lp.options(mip_rel_gap=MIP_GAP)
    return model


class Exact(Priced):
    """Branch and bound in HiGHS, over tangents, so that its bound holds for the true problem.

    `report["proven_gap"]` is the plan's distance from `proven_bound_s`, or None if the time ran
    out before any proof.
    """

    time_limit_s = 5.0

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield the plans of `priced`, then the plan for the best schedule that HiGHS finds."""
        start = None
        for plan in super().search(instance, deadline):
            start = plan if check(instance, plan).feasible else start
            yield plan
        if start is not None:
            visits = counted_visits(
                instance, start.scheduled, check(instance, start).delivered_bits
            )
            yield best_plan_for(instance, start.scheduled, deadline, visits)
        model = integer_programme(instance)
        highs = model.lp.highs
        if start is not None:
            columns = model.x.ravel().astype(np.int32)
            highs.setSolution(len(columns), columns, start.scheduled.ravel().astype(float))
        status = model.lp.run(Deadline(deadline.left_s * _SEARCH_SHARE))
        if status == Status.kInfeasible and start is None:
            raise Infeasible(
                "no regular schedule delivers the bits that accuracy needs; "
                "raise blocks or energy_j, or lower accuracy or beta"
            )
        info = highs.getInfo()
        if math.isfinite(info.mip_dual_bound) and info.mip_dual_bound >= 0:
            self.report["proven_bound_s"] = info.mip_dual_bound * model.unit_s
        if math.isfinite(info.objective_function_value) and highs.getSolution().value_valid:
            yield best_plan_for(
                instance, model.schedule() > 0.5, deadline, model.schedule(True) > 0.5
            )

    def plan(self, instance: Instance, first: bool = False) -> Plan:
        """Return the best plan, and report how far it is proven to be from the optimum."""
        plan = super().plan(instance, first)
        delay_s, bound_s = check(instance, plan).delay_s, self.report.get("proven_bound_s")
        gap = max(delay_s / bound_s - 1, 0.0) if bound_s else None
        self.report["proven_gap"] = gap if delay_s else 0.0
        return plan
