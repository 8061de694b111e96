"""From a relaxed solution to a whole schedule, and from a solution to an environment's steps."""

import copy

import cvxpy as cp
import numpy as np

from ..envs.plain import PlainEnv
from ..envs.subclassing import faults_of
from ..errors import NoPlanFound
from ..model.fields import Bools, Floats
from ..model.slot import Decision
from ..optimum.regular import Scheduler
from ..optimum.updates import update_airtime_s, update_bits, visit_cost_s
from .record import EpisodeRecord
from .solver import NEGLIGIBLE, Schedule, Solution, Solver

_CHANNEL_WEIGHT = 0.02
"""Small, so that the channel decides only among transmissions that carry nothing."""
_ROUNDINGS = 3
_LEFT_OUT_FACTOR = 10
"""The next rounding values a transmission that this one left out so many times higher."""


def solve_rounded(
    solver: Solver, relaxed: Solution, past: Bools | None = None, bonus_s: Floats | float = 0
) -> Solution:
    """Round the schedule of a relaxed solution, and return the best solution for that schedule.

    Rounding can leave out a transmission that one of the variant's own limits depends on. If such
    a limit is passed only after rounding, round again in favour of what was left out.

    `past` holds the visits so far. With `min_update`, a visit is worth `bonus_s` more.
    """
    weights, found = np.ones(relaxed.airtime_s.shape), []
    for _ in range(_ROUNDINGS):
        schedule = _round_schedule(solver, relaxed, weights, past, bonus_s)
        found.append(solver.solve(schedule))
        passed = found[-1].excess.keys() - solver.problem.unchanged_limits
        if relaxed.excess or not passed:
            break
        weights[~schedule.scheduled] *= _LEFT_OUT_FACTOR
    return best_of(found)


def best_of(solutions: list[Solution]) -> Solution:
    """Return the solution that passes the limits least, and among those the lowest objective."""
    return min(solutions, key=lambda one: (sum(one.excess.values()), one.objective))


def _round_schedule(
    solver: Solver, relaxed: Solution, weights: Floats, past: Bools | None, bonus_s: Floats | float
) -> Schedule:
    """Return the regular schedule that keeps the most weighted airtime of a relaxed solution.

    Airtime, and not bits, shows what a transmission is worth: a variant may ask for bits from a
    weak device, which are few but cannot be replaced by another's.
    """
    instance, first = solver.problem.instance, solver.problem.first_slot
    delay_s = relaxed.airtime_s.max(axis=1)
    # If nothing is left to send, the rounding errors that remain must not look like a slot's work.
    least_s = 0.1 * solver.problem.unknowns["airtime_s"].typical.mean()
    block_s = max(delay_s.mean(), least_s) / min(instance.blocks, instance.devices)
    worth_s = weights * relaxed.airtime_s * (delay_s.sum() / (relaxed.airtime_s.sum() or 1))
    visit_s = np.zeros(worth_s.shape)
    if instance.min_update:
        least_bits = update_bits(instance)
        lacking = relaxed.carried_bits < least_bits[first:] * (1 - NEGLIGIBLE)
        update_s = update_airtime_s(instance, least_bits)[first:]
        visit_s = lacking * visit_cost_s(update_s, delay_s) - bonus_s
    if solver.problem.has_own_schedule_rules:
        return _under_own_rules(solver, worth_s / block_s, visit_s / block_s)
    goodput = instance.goodput(instance.max_power_w)[first:]
    worth_s += _CHANNEL_WEIGHT * block_s * goodput / (goodput.max() or 1)
    scheduler = Scheduler(instance, past)
    return Schedule(scheduler.best(worth_s, solver.deadline, visit_s), scheduler.visits)


def _under_own_rules(solver: Solver, worth: Floats, visit_cost: Floats) -> Schedule:
    """Round under those of the variant's limits that are about the schedule alone.

    A block may have a cost in such a variant, so none is given out without need.
    """
    x, visits = solver.x, solver.visits
    rules = [x == cp.Variable(x.shape, boolean=True)]
    if visits is not x:
        rules += [visits == cp.Variable(x.shape, boolean=True), visits <= x]
    cost = cp.sum(cp.multiply(1e-3 - worth, x) + cp.multiply(visit_cost + 1e-3, visits))
    for _, limit in solver.limits:
        if {variable.id for variable in limit.variables()} <= {x.id, visits.id}:
            # The past may have broken the rule already, so it is dear to break but possible.
            cost += 1e4 * cp.sum(cp.pos(limit))
    solver.deadline.check()
    try:
        cp.Problem(cp.Minimize(cost), rules).solve(cp.HIGHS, time_limit=solver.deadline.left_s)
    except cp.SolverError:
        solver.deadline.check()
        raise NoPlanFound("cannot round the schedule; make the limits on it linear") from None
    solver.deadline.check()
    return Schedule(x.value > 0.5, visits.value > 0.5)


def follow(env: PlainEnv, solver: Solver, solution: Solution) -> Decision:
    """Hand the variant its own actions for this slot, and return the solution's (x, p, d)."""
    problem, instance = solver.problem, solver.problem.instance
    row = env.slot - problem.first_slot
    power_w, carried_bits = solution.power_w[row], solution.carried_bits[row]
    chance = instance.chance(power_w)[env.slot]
    solver.restore(solution)
    with faults_of(type(env)), np.errstate(all="ignore"):
        env.follow_solution(problem)
        # A variant that scales the rate sends other bits than the paper's link in this airtime.
        faster = env.link(power_w)[0] / PlainEnv.link(env, power_w)[0]
        bits = np.nan_to_num(carried_bits / chance * faster, posinf=0)
    return Decision(solution.scheduled[row] > 0.5, power_w, bits)


def replay(env: PlainEnv, solver: Solver, solution: Solution) -> EpisodeRecord:
    """Play a solution in a copy of an environment that was just reset."""
    with faults_of(type(env)):
        env = copy.deepcopy(env)
        for _ in range(env.instance.slots):
            env.step(follow(env, solver, solution))
    return EpisodeRecord.of(env)
