"""Step 2: the powers, by successive convex approximation, with schedule and bits fixed.

The variables are airtime t and energy q = t·p, each as a multiple of its present value, which
scales the problem to about 1. The rate constraint is a perspective and so convex; the chance of
arrival is linearised around the present point. A large instance gets the step as a linear
programme on chords, since the conic solver's time grows too fast.
"""

import threading
import warnings
from functools import lru_cache

import cvxpy as cp
import numpy as np

from dt_gym.model.checker import Verdict, check
from dt_gym.model.fields import Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import efficient_snr
from dt_gym.optimum.curves import Curve, lowest_power_w
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import WARM_SIMPLEX_SIZE, Programme
from dt_gym.optimum.updates import update_bits

from .offloading import Iterate, best

MAX_APPROXIMATIONS = 6
MAX_HALVINGS = 8
_FACTORS = np.array([0.1, 0.4, 0.7, 0.9, 1, 1.1, 1.4, 2.5, 10])[:, None, None]
# Past this size, compiling for parameters costs CVXPY more than compiling each problem anew.
_MAX_PARAMETRISED = 600
# Ten times finer than the checker, and twice as fast as Clarabel's defaults.
_ACCURACY = {
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-5,
    "iterative_refinement_enable": False,
}


def control_power(instance: Instance, iterate: Iterate, deadline: Deadline) -> Iterate:
    """Return `iterate`, which must be feasible, with better powers if there are any."""
    if not iterate.bits.any():
        return iterate
    if instance.gain.size > WARM_SIMPLEX_SIZE:
        return _on_chords(instance, iterate, deadline)
    approximation = _approximation(
        *instance.gain.shape, instance.min_update > 0, threading.get_ident()
    )
    point = iterate
    for _ in range(MAX_APPROXIMATIONS):
        power_w = approximation.solve(instance, point, deadline)
        if power_w is None:
            break
        point = point._replace(power_w=power_w)
        if (verdict := check(instance, point.plan())).feasible:
            return best(iterate, point._replace(delay_s=verdict.delay_s))
    # The linearised steps stayed infeasible in the true model: backtrack towards the start.
    for _ in range(MAX_HALVINGS if point is not iterate else 0):
        point = point._replace(power_w=(point.power_w + iterate.power_w) / 2)
        if (verdict := check(instance, point.plan())).feasible:
            return best(iterate, point._replace(delay_s=verdict.delay_s))
    return iterate


def _on_chords(instance: Instance, iterate: Iterate, deadline: Deadline) -> Iterate:
    """Return the best mix of powers around the present ones that sends no more bits than now."""
    caps_w, snr = instance.max_power_w, efficient_snr(instance.waterfall)
    lowest_w = lowest_power_w(instance.gain, instance.noise_w, caps_w, snr)
    levels_w = np.clip(_FACTORS * iterate.power_w, np.minimum(lowest_w, iterate.power_w), caps_w)
    programme = Programme(instance, Curve(levels_w, instance.goodput(levels_w)), gap=1e-4)
    programme.nearby = None
    rate = instance.rate(levels_w) * (programme.unit_s / programme.unit_bits)
    sends = iterate.bits > 0
    # A little room, for the rounding in the present bits.
    programme.limit_airtime(
        rate, np.where(sends, iterate.bits * (1 + 1e-5) / programme.unit_bits, 1)
    )
    visits = iterate.scheduled if iterate.visits is None else iterate.visits
    plan = programme.solve(deadline, sends, 1, visits).plan(instance, iterate.scheduled)
    if not (verdict := check(instance, plan)).feasible:
        return iterate
    power_w = np.where(plan.bits > 0, plan.power_w, iterate.power_w)
    return best(iterate, iterate._replace(power_w=power_w, bits=plan.bits, delay_s=verdict.delay_s))


class _Approximation:
    """The convex problem for one shape of instance, built once."""

    def __init__(self, slots: int, devices: int, updates: bool) -> None:
        shape = (slots, devices)
        names = ("airtime", "energy", "noise", "nats", "headroom", "slope")
        self.tables = {name: cp.Parameter(shape) for name in (*names, "backlog")}
        self.surplus, self.longest = cp.Parameter(slots), cp.Parameter()
        airtime, energy, noise, nats, headroom, slope = (self.tables[name] for name in names)
        t, q = self.t, self.q = cp.Variable(shape), cp.Variable(shape)
        delay = cp.Variable((slots, 1))
        more_bits = cp.cumsum(cp.multiply(slope, q - t), axis=0)
        received = q + cp.multiply(noise, t - q)
        constraints = [
            cp.multiply(airtime, t) <= delay,
            delay <= self.longest,
            cp.rel_entr(t, received) <= cp.multiply(nats, t - 1),
            cp.multiply(headroom, q) <= t,
            cp.sum(cp.multiply(energy, q), axis=0) <= 1,
            more_bits <= self.tables["backlog"],
            cp.sum(more_bits, axis=1) >= -self.surplus,
        ]
        self.spare = cp.Parameter(shape)
        if updates:
            constraints.append(cp.multiply(slope, q - t) >= -self.spare)
        self.problem = cp.Problem(cp.Minimize(cp.sum(delay)), constraints)

    def solve(self, instance: Instance, point: Iterate, deadline: Deadline) -> Floats | None:
        """Return the powers that are best around `point`, or None if the solver finds none."""
        deadline.check()
        self._linearise(instance, point, check(instance, point.plan()))
        try:
            with warnings.catch_warnings():
                # An inaccurate answer is no problem, because the checker tests every step.
                warnings.simplefilter("ignore")
                self.problem.solve(
                    cp.CLARABEL,
                    accept_unknown=True,
                    warm_start=False,
                    ignore_dpp=point.bits.size > _MAX_PARAMETRISED,
                    time_limit=max(deadline.left_s, 1e-3),
                    **_ACCURACY,
                )
        except cp.SolverError:
            return None
        if self.t.value is None or self.q.value is None:
            return None
        factor = np.maximum(self.q.value, 1e-12) / np.maximum(self.t.value, 1e-12)
        power_w = point.power_w * np.where(point.bits > 0, factor, 1)
        return np.asarray(np.minimum(power_w, instance.max_power_w))

    def _linearise(self, instance: Instance, point: Iterate, now: Verdict) -> None:
        sends = point.bits > 0
        # Idle transmissions get an SNR of 1, which affects nothing, so the shape stays the same.
        snr = np.where(sends, point.power_w * instance.gain / instance.noise_w, 1)
        unit_s = now.delay_s / instance.slots
        unit_bits = now.delivered_bits.sum() / sends.sum()
        so_far = now.delivered_bits.cumsum(axis=0)
        values = {
            "airtime": now.airtime_s / unit_s,
            "energy": now.energy_j / instance.energy_j,
            "noise": 1 / (1 + snr),
            "nats": np.log1p(snr),
            "headroom": np.where(sends, point.power_w / instance.max_power_w, 0.5),
            "slope": now.delivered_bits * instance.waterfall / snr / unit_bits,
            "backlog": (instance.generated_bits * (1 + 1e-6) - so_far) / unit_bits,
        }
        for name, value in values.items():
            self.tables[name].value = value
        least_bits = update_bits(instance) * (
            point.scheduled if point.visits is None else point.visits
        )
        self.spare.value = (now.delivered_bits - least_bits * (1 - 1e-6)) / unit_bits
        self.surplus.value = (so_far.sum(axis=1) - instance.required_bits * (1 - 1e-6)) / unit_bits
        self.longest.value = min(instance.slot_s / unit_s, 10 * instance.slots)


@lru_cache(maxsize=8)
def _approximation(slots: int, devices: int, updates: bool, thread: int) -> _Approximation:
    """Return the cached problem for a shape. It holds values, so each thread has its own."""
    return _Approximation(slots, devices, updates)
