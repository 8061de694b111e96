"""Computes the lower bound on total delay, or proves that no plan exists and says why."""

from bisect import bisect_left

import numpy as np

from ..errors import Infeasible
from ..model.instance import Instance
from .curves import Curve, tangents
from .deadline import GRACE_S, Deadline, OutOfTime, ticking
from .interior_point.solver import InteriorPointLp
from .programme import COLD_SIMPLEX_SIZE, outgrows_simplex
from .regular import require_enough_blocks
from .relaxation import MAX_PLANNER_DEVICE_SLOTS, Relaxation, require_plannable

GAP = 1e-4
"""How far below the relaxation's optimum the bound of a large instance may be."""
_SIGN_GAP = 0.1
"""A coarser gap, for solves that only ask whether any bits are missing."""


def lower_bound(instance: Instance) -> float:
    """Return a total delay, in seconds, that no feasible plan beats.

    It is the optimum of a linear programme in which devices may share blocks. Raises `Infeasible`
    if even that has no solution, which proves that the instance has no feasible plan.
    """
    require_plannable(instance)
    return _bound(instance, Deadline())


def try_bound(instance: Instance, time_limit_s: float | None) -> float | None:
    """Like `lower_bound`, but return None if the instance is too large for the time or at all."""
    require_enough_blocks(instance)
    if instance.gain.size > MAX_PLANNER_DEVICE_SLOTS:
        return None
    try:
        return _bound(instance, Deadline(max(time_limit_s or np.inf, GRACE_S)))
    except OutOfTime:
        return None


def _relaxation(instance: Instance, curve: Curve, gap: float = GAP) -> Relaxation:
    return Relaxation(instance, curve, gap, COLD_SIMPLEX_SIZE)


@ticking("the lower bound")
def _bound(instance: Instance, deadline: Deadline) -> float:
    curve = tangents(instance)
    if outgrows_simplex(instance, COLD_SIMPLEX_SIZE) and _energy_looks_ample(instance, curve):
        # With ample energy all devices send at the power cap. Try that single power first: it
        # is several times as fast as 25 powers, and exact if no budget turns out to be passed.
        relaxation = _relaxation(instance, _free_energy(curve))
        solution = relaxation.solve(deadline)
        spent_j = solution.airtime_s.sum(axis=0) * instance.max_power_w
        if solution.shortfall == 0 and (spent_j <= instance.energy_j).all():
            return max(relaxation.lp.proven, 0) * relaxation.unit_s
    relaxation = _relaxation(instance, curve)
    solution = relaxation.solve(deadline)
    if solution.shortfall > 0:
        # Bits may be missing only because their penalty was cheaper than the delay. Minimise the
        # missing bits alone to find out, and if none need be missing, forbid them and solve again.
        if _falls_short(relaxation, instance.slots, deadline):
            raise Infeasible(_cause(instance, curve, deadline))
        relaxation.lp.set_costs(relaxation.lacking, 0)
        relaxation.set_objective(1, 0)
        relaxation.lp.set_upper(relaxation.lacking, 1e-6)
        solution = relaxation.solve(deadline)
    if isinstance(relaxation.lp, InteriorPointLp):
        return max(relaxation.lp.proven, 0) * relaxation.unit_s
    return solution.delay_s


def _energy_looks_ample(instance: Instance, curve: Curve) -> bool:
    """Guess whether the energy budgets allow sending at the power cap throughout.

    They should last for twice the time that the best channels need for the required bits.
    """
    best_goodput = np.sort(curve.goodput[-1])[:, -instance.blocks :].sum(axis=1).mean()
    energy_times_goodput = 2 * instance.required_bits.max() * instance.max_power_w
    return bool((energy_times_goodput < instance.energy_j * best_goodput).all())


def _free_energy(curve: Curve) -> Curve:
    """Return the curve of devices that send at the cap and pay nothing for it."""
    return Curve(np.zeros_like(curve.power_w[-1:]), curve.goodput[-1:])


def _falls_short(relaxation: Relaxation, slots: int, deadline: Deadline) -> bool:
    """Return whether the updates, or accuracy in the first `slots` slots, cannot all hold."""
    counted = np.arange(relaxation.instance.slots) < slots
    # The cost is large so that even a power with a tiny goodput passes the test for being added.
    relaxation.lp.set_costs(relaxation.lacking, 1e3)
    relaxation.set_objective(0, np.where(counted, 1e3, 0))
    relaxation.solve(deadline)
    return relaxation.lp.proven > 1e-3


def _cause(instance: Instance, curve: Curve, deadline: Deadline) -> str:
    """Return why no plan exists, found by lifting one limit at a time."""
    if instance.min_update:
        instance, share = instance.replace(min_update=0), instance.min_update
        if not _falls_short(_relaxation(instance, curve, _SIGN_GAP), instance.slots, deadline):
            return (
                f"min_update is out of reach: some visit cannot deliver {share:g} of a slot's "
                "arrivals; lower min_update or beta, or raise max_power_dbm, slot_s or energy_j"
            )
    free_energy = _relaxation(instance, _free_energy(curve), _SIGN_GAP)
    if not _falls_short(free_energy, instance.slots, deadline):
        return (
            "too little energy: the budgets cannot deliver the bits that accuracy needs; "
            "raise energy_j, or lower accuracy or arrival_bits"
        )
    slots = range(1, instance.slots + 1)
    first = bisect_left(slots, True, key=lambda count: _falls_short(free_energy, count, deadline))
    return (
        f"accuracy is out of reach in slot {first + 1} of {instance.slots}, even with unlimited "
        "energy; lower accuracy or arrival_bits, or raise blocks, max_power_dbm or slot_s"
    )
