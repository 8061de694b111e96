"""`alternating`: optimises the schedule, the powers and the bits in turn, until delay settles."""

from collections.abc import Iterator

import numpy as np

from dt_gym.model.checker import check, counted_visits
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import WARM_SIMPLEX_SIZE
from dt_gym.optimum.regular import Scheduler
from dt_gym.variants.solver import Schedule, Solution, Solver

from ..convex import VariantPlanner
from ..priced import Priced
from .offloading import Iterate, Offloader, best
from .power import control_power
from .scheduling import candidate_airtimes, schedule, visit_costs
from .start import common_powers

MIN_GAIN = 1e-4
LARGE_MIN_GAIN = 1e-3
"""`MIN_GAIN` for a large instance, where rounds are slow and many of them gain only a little."""


class Alternating(VariantPlanner):
    """Repeats scheduling, power control and offloading until a round gains less than `MIN_GAIN`.

    `report["history_s"]` holds the start's delay, then each round's. Subclasses leave steps out.
    In a variant with a problem, it keeps its schedule and takes powers and bits from that problem.
    """

    schedules = True
    controls_power = True

    def starts(self, offload: Offloader, scheduler: Scheduler) -> Iterator[Iterate]:
        """Yield starting points, of which the best is taken."""
        instance = offload.instance
        for start in common_powers(offload, scheduler):
            yield start
        if start.shortfall > 0 and self.controls_power:
            # Where energy is tight no common power works, and the paper gives no way to start.
            for plan in Priced().search(instance, offload.deadline):
                if (verdict := check(instance, plan)).feasible:
                    power_w = np.where(plan.bits > 0, plan.power_w, instance.max_power_w)
                    visits = counted_visits(instance, plan.scheduled, verdict.delivered_bits)
                    yield Iterate(plan.scheduled, power_w, plan.bits, verdict.delay_s, 0, visits)
                    return

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield the starts, then the plan after each round."""
        for iterate in self._iterates(instance, deadline):
            yield iterate.plan()

    def solutions(self, solver: Solver) -> Iterator[Solution]:
        """Yield the variant's best powers and bits for the schedule found in the paper's model."""
        instance, deadline = solver.problem.instance, solver.deadline
        iterates = list(self._iterates(instance, deadline))
        if not iterates:
            # The variant may be easier than the paper's model, and work with the first start.
            iterates = [next(self.starts(Offloader(instance, deadline), Scheduler(instance)))]
        last = iterates[-1]
        schedule = Schedule(last.scheduled, last.scheduled if last.visits is None else last.visits)
        self.report = {"refitted": True}
        rough = solver.solve(schedule)
        yield rough
        yield solver.refine(rough)

    def _iterates(self, instance: Instance, deadline: Deadline) -> Iterator[Iterate]:
        offload, scheduler = Offloader(instance, deadline), Scheduler(instance)
        min_gain = LARGE_MIN_GAIN if instance.gain.size > WARM_SIMPLEX_SIZE else MIN_GAIN
        current = None
        for start in self.starts(offload, scheduler):
            if start.shortfall == 0 and (current is None or start.delay_s < current.delay_s):
                current = start
                self.report["history_s"] = [current.delay_s]
                yield current
        while current is not None:
            before_s = current.delay_s
            current = self._round(current, offload, scheduler)
            self.report["history_s"].append(current.delay_s)
            yield current
            if current.delay_s >= before_s * (1 - min_gain):
                return

    def _round(self, current: Iterate, offload: Offloader, scheduler: Scheduler) -> Iterate:
        refined = self._refine(current, offload)
        if not self.schedules:
            return refined
        airtime_s = candidate_airtimes(offload.instance, current)
        costs = visit_costs(offload.instance, current)
        proposal = schedule(offload.instance, airtime_s, scheduler, offload.deadline, costs)
        if (proposal == current.scheduled).all() and (scheduler.visits == current.visits).all():
            return refined
        proposed = offload(proposal, current.power_w, scheduler.visits)
        return best(refined, self._refine(proposed, offload))

    def _refine(self, iterate: Iterate, offload: Offloader) -> Iterate:
        if not self.controls_power or iterate.shortfall > 0:
            return iterate
        powered = control_power(offload.instance, iterate, offload.deadline)
        return best(powered, offload(powered.scheduled, powered.power_w, powered.visits))
