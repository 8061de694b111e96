"""`priced`: rounds a linear relaxation to a schedule, and improves that with its dual prices."""

from collections.abc import Iterator

import numpy as np

from dt_gym.errors import NoPlanFound
from dt_gym.methods.solve import attempt
from dt_gym.model.checker import check
from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.curves import chords
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import (
    COLD_SIMPLEX_SIZE,
    WARM_SIMPLEX_SIZE,
    Programme,
    Solution,
    outgrows_simplex,
)
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.updates import update_airtime_s, visit_cost_s

from .linearised import linearise
from .planner import Planner
from .round_robin import RoundRobin

CORNERS = 40
_STEP = 0.2
_NOISE = 0.03
_DELAY_NOISE = 0.3
_CALM_ROUNDS = 4
_IDLE_SLOT_WEIGHT = 0.05
_CLOSE_ENOUGH = 1e-3
_LONG = 5
"""With this many slots for each device, rescheduling is as good as linearising, and faster."""
_SAFE_S_PER_CELL = 1e-3
"""A generous estimate of the time to a large instance's first plan, for each device-slot."""


def reschedule(
    programme: Programme,
    scheduler: Scheduler,
    rounds: int,
    deadline: Deadline,
    update_s: Floats | None = None,
    bonus_s: Floats | float = 0,
) -> Iterator[tuple[Bools, Solution]]:
    """Yield each schedule that beats those before it, with its solution.

    A block is worth the slot's delay times what a second of airtime is worth to the device. The
    worths are averaged over rounds, or the schedule flips between extremes, and later rounds add
    noise to leave a local optimum. While no schedule is feasible, the rounds go on for longer.
    A visit costs what its `update_s` would stretch its slot by, less `bonus_s[slot, device]`.
    """
    passes = 1 if programme.instance.gain.size > 1000 else np.inf
    relaxed = programme.solve(deadline, passes=passes)
    # Only the relaxation's true optimum shows that no schedule can do better.
    may_stop = passes > 1 or programme.settled
    price = relaxed.worth
    worth = price * relaxed.slot_delay_s[:, None]
    slot_delay_s = relaxed.slot_delay_s
    if update_s is None and programme.least_bits.any():
        update_s = update_airtime_s(programme.instance, programme.least_bits)
    rng = np.random.default_rng(0)
    solved: dict[bytes, Solution] = {}
    best, best_rank = None, (np.inf, np.inf)
    for done in range(3 * rounds):
        weight = worth + price * (_IDLE_SLOT_WEIGHT * relaxed.slot_delay_s.mean())
        if done == 0:
            weight += price * relaxed.airtime_s
        elif done >= _CALM_ROUNDS:
            noise = rng.normal(size=weight.shape) + 3 * rng.normal(size=(len(weight), 1))
            weight *= np.exp(_NOISE * noise)
            if update_s is not None and best is not None:
                # Updates are cheapest in slots that are long already. Vary the lengths, so that
                # they can gather in other slots.
                lengths_s = best[1].slot_delay_s
                slot_delay_s = lengths_s + _DELAY_NOISE * lengths_s.mean() * rng.normal(
                    size=len(weight)
                )
        cost_s = 0 if update_s is None else visit_cost_s(update_s, slot_delay_s) - bonus_s
        scheduled, visits = scheduler.best(weight, deadline, cost_s), scheduler.visits
        if (key := scheduled.tobytes() + visits.tobytes()) not in solved:
            solved[key] = programme.solve(deadline, scheduled, passes, visits)
        solution = solved[key]
        rank = solution.shortfall, solution.delay_s - float(np.sum(bonus_s * visits))
        if best is None or rank < best_rank:
            best, best_visits, best_rank = (scheduled, solution), visits, rank
            unfinished = passes == 1 and not programme.settled
            yield best
        optimal = may_stop and best[1].delay_s <= relaxed.delay_s * (1 + _CLOSE_ENOUGH)
        if (optimal or done + 1 >= rounds) and best[1].shortfall <= relaxed.shortfall:
            break
        # An infeasible schedule has huge prices; scale them down, or they dominate the average.
        damped = solution.worth / max(1, solution.worth.mean() / (2 * price.mean() + 1e-30))
        worth += _STEP * (damped * solution.slot_delay_s[:, None] - worth)
        price = price + _STEP * (damped - price)
        slot_delay_s = slot_delay_s + _STEP * (solution.slot_delay_s - slot_delay_s)
    if best is not None and unfinished:
        yield best[0], programme.solve(deadline, best[0], visits=best_visits)


def _in_turn(instance: Instance) -> Plan:
    return attempt(RoundRobin(), instance, shield=True, time_limit_s=None).plan


class Priced(Planner):
    """Tries schedules in turn, and gets each one's powers and bits from a linear programme."""

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield ever better plans. Larger instances get fewer rounds, as they need fewer."""
        curve, feasible = chords(instance, CORNERS), False
        large = outgrows_simplex(instance, COLD_SIMPLEX_SIZE)
        if large and deadline.left_s < instance.gain.size * _SAFE_S_PER_CELL:
            # Have a quick plan in hand, in case the first programmes use up the time limit.
            yield _in_turn(instance)
        long = instance.slots >= _LONG * instance.devices
        if large and (instance.min_update or not long):
            for scheduled, solution in linearise(instance, curve, deadline):
                feasible |= solution.shortfall == 0
                yield solution.plan(instance, scheduled)
            if feasible:
                return
        simplex_size = COLD_SIMPLEX_SIZE if long else WARM_SIMPLEX_SIZE
        programme = Programme(instance, curve, gap=1e-4, simplex_size=simplex_size)
        rounds = min(max(10_000 // instance.gain.size, 6), 30)
        if long:
            # A round takes more than linear time in the slots, and early rounds gain the most.
            rounds = min(rounds, max(3000 // instance.slots, 2))
        for scheduled, solution in reschedule(programme, Scheduler(instance), rounds, deadline):
            yield solution.plan(instance, scheduled)

    def plan(self, instance: Instance, first: bool = False) -> Plan:
        """Return the best plan, or `round_robin`'s if the time allowed no programme to finish."""
        try:
            return super().plan(instance, first)
        except NoPlanFound:
            plan = _in_turn(instance)
            if check(instance, plan).feasible:
                return plan
            raise
