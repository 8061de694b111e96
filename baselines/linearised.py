"""How `priced` schedules many devices: a few linearised programmes, then rounding.

The lower bound leaves out the constraint airtime ≤ x · the slot's delay, which is not convex. Each
step here linearises that product around the last solution. With many devices, a few steps give an
x that loses little when it is rounded.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.optimum.curves import Curve
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import Programme, Solution
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.relaxation import Relaxation
from dt_gym.optimum.updates import update_airtime_s, update_bits, visit_cost_s

STEPS = (1, 2)
"""How many linearised programmes are solved before the first rounding, and before the second."""
_ROUGH_GAP = 0.01
_ROUGH_NEARBY = (0, 3)
_MOST_SURCHARGE = 0.2


def linearise(
    instance: Instance, curve: Curve, deadline: Deadline
) -> Iterator[tuple[Bools, Solution]]:
    """Yield schedules with their solutions."""
    update_s = update_airtime_s(instance, update_bits(instance))
    programme = Programme(instance, curve, gap=_ROUGH_GAP, simplex_size=0)
    programme.nearby = _ROUGH_NEARBY
    solution = _start(programme, deadline)
    x = _busy(solution) ** 2
    if instance.min_update:
        # The start ignores updates, which need time in most slots, so spread its delay evenly.
        solution = replace(solution, slot_delay_s=np.full(len(x), solution.slot_delay_s.mean()))
    for steps in STEPS:
        for _ in range(steps):
            corners = programme.corners
            programme = Relaxation(instance, curve, _ROUGH_GAP, simplex_size=0)
            programme.corners, programme.nearby = corners, _ROUGH_NEARBY
            delay = solution.slot_delay_s[:, None] / programme.unit_s
            delays = np.broadcast_to(programme.delay[:, None], x.shape)
            programme.limit_airtime(1, -delay * x, (programme.x, -delay), (delays, -x))
            cost_s = visit_cost_s(update_s, solution.slot_delay_s)
            programme.lp.set_costs(programme.visits, cost_s / programme.unit_s)
            solution = programme.solve(deadline, passes=1)
            x, visits = programme.schedule(), programme.schedule(visits=True)
        saved_s = solution.worth * solution.airtime_s
        block_s = saved_s.mean() or 1.0
        scheduler = Scheduler(instance)
        cost_s = visit_cost_s(update_s, solution.slot_delay_s) - block_s * visits
        scheduled = scheduler.best(x * (block_s + saved_s), deadline, cost_s)
        fixed = Programme(instance, curve, gap=1e-4, simplex_size=0)
        fixed.corners = programme.corners
        rounded = fixed.solve(deadline, scheduled, 1, scheduler.visits)
        yield scheduled, rounded
        if instance.min_update and rounded.shortfall == 0:
            # Go on from the rounded solution: fractional visits understate the updates' delay.
            solution, x = rounded, scheduled.astype(float)


def _start(programme: Programme, deadline: Deadline) -> Solution:
    """Return the first solution, in which every device may send in every slot.

    If blocks are scarce, one slot in each window is made dearer, so that it carries little and has
    blocks free for keep-alives. The steps would find such slots too, but slowly, and often not in
    the first window.
    """
    # Solve this one fully, as every later programme only tries powers near its solution.
    instance, solution = programme.instance, programme.solve(deadline)
    blocks = np.maximum(_busy(solution).mean(axis=0), instance.visits / (instance.tau + 1)).sum()
    crowding = blocks / instance.blocks - 1
    if instance.min_update or crowding <= 0.01:
        return solution
    # Choose the idle slots with the scheduler: "idle" and "working" are two devices that share
    # one block, and "idle" needs a visit in every window.
    worth = np.stack([np.zeros(instance.slots), solution.slot_delay_s], axis=1)
    worth[:2, 1] += solution.delay_s  # Too early to idle: nothing was sent ahead yet.
    pair = Instance(gain=0 * worth, blocks=1, tau=instance.tau, beta=[1 / instance.tau, 0])
    idle = Scheduler(pair).best(worth, deadline)[:, 0]
    programme.lp.set_costs(programme.delay, 1 + min(crowding, _MOST_SURCHARGE) * idle)
    return programme.solve(deadline, passes=1)


def _busy(solution: Solution) -> Floats:
    """Return the share of its slot's delay that each transmission takes."""
    return np.minimum(solution.airtime_s / (solution.slot_delay_s[:, None] + 1e-300), 1)
