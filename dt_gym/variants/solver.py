"""Joins a `Problem` to the radio link, and solves it.

A transmission is a mix of airtimes at the corners of a `Curve`, which makes its airtime, energy
and bits linear. The schedule is either given, or relaxed to shares between 0 and 1.
"""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..errors import SolverFailed
from ..model.fields import Bools, Floats
from ..optimum.curves import Curve, chords
from ..optimum.deadline import Deadline
from .problem import Problem
from .scaling import sizes, with_scaled_arguments

NEGLIGIBLE = 1e-6
"""The share of its size by which a solution may pass a limit."""
_LINK = ("airtime_s", "radio_energy_j", "carried_bits", "delay_s")
_CORNERS = 16
_NEARBY_POWERS = (0.4, 0.6, 0.8, 0.9, 1, 1.1, 1.25, 1.6, 2.5)
_MAX_PARAMETRISED = 250
"""The device-slots past which compiling for parameters takes longer than compiling anew."""
_EXCESS_COST = 1e5
"""The cost of passing a limit by its own size, where the objective is about 1."""
_REGULARISATION = 1e-10
"""Clarabel's default of 1e-8 is too coarse beside that cost: half its solves end inaccurate."""
_COST_NOW, _COST_LATER = 5e3, 3e2
"""The cost of passing accuracy and regularity, up to the present slot and after it. If something
must give, it is the forecast, and never a variant's own limit, which may be a physical one that its
environment takes for granted."""

_Programme = tuple[cp.Problem, dict[str, cp.Parameter], cp.Variable]


class Schedule(NamedTuple):
    """For the slots not yet played: who has a block, and which of those count as visits."""

    scheduled: Bools
    visits: Bools


class Solution(NamedTuple):
    """An optimum. Its tables are `[slot, device]`, for the slots not yet played."""

    objective: float
    excess: dict[str, float]
    """The limits that it passes, each with the sum of the shares by which it does."""
    scheduled: Floats
    visits: Floats
    airtime_s: Floats
    power_w: Floats
    carried_bits: Floats
    values: list[Floats]
    """The values of all variables, for `Solver.restore`."""


class Solver:
    """Solves one problem several times, with different curves and schedules."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self._variables = [unknown.free for unknown in problem.unknowns.values()]
        named = [(name, one) for name, limit in problem.limits.items() for one in limit]
        groups = [[problem.objective], *(one.args for _, one in named)]
        objective_size, *limit_sizes = sizes(groups, self._variables)
        self.objective_size = float(objective_size)
        self.objective = with_scaled_arguments(problem.objective) / self.objective_size
        self.limits: list[tuple[str, Any]] = []
        """Names, each with a scaled expression that must not be above 0."""
        for (name, one), size in zip(named, limit_sizes, strict=True):
            left, right = map(with_scaled_arguments, one.args)
            scaled = cp.multiply(1 / size, left - right)
            self.limits.append((name, scaled))
            if isinstance(one, cp.constraints.Equality):
                self.limits.append((name, -scaled))
        self.x = problem.unknowns["scheduled"].free
        self.visits = problem.unknowns.get("visits", problem.unknowns["scheduled"]).free

    def solve(self, schedule: Schedule | None = None, near: Solution | None = None) -> Solution:
        """Return the best solution, or if there is none, one that passes the limits least.

        Without a `schedule`, it is relaxed. A device then needs the share of a block that its
        airtime is of the slot's delay, which is not convex, and so is linearised `near` a solution.
        """
        return self._solve(self._over_all_powers, schedule, near)

    def refine(self, solution: Solution, factors: Any = _NEARBY_POWERS) -> Solution:
        """Solve again for a solution's schedule, at these multiples of its powers."""
        instance = self.problem.instance
        around_w = np.pad(solution.power_w, ((self.problem.first_slot, 0), (0, 0)))
        power_w = np.minimum(np.multiply.outer(factors, around_w), instance.max_power_w)
        finer = self._lenient_programme(Curve(power_w, instance.goodput(power_w)))
        schedule = Schedule(solution.scheduled > 0.5, solution.visits > 0.5)
        # Airtime that carries next to nothing would count in the problem, but never be played.
        useful = solution.carried_bits > 1e-4 * self.problem.unknowns["carried_bits"].typical
        return self._solve(finer, schedule, may_send=useful)

    def link(self, curve: Curve) -> list[Any]:
        """Return the constraints that tie the problem's tables to a curve and to each other."""
        problem, instance = self.problem, self.problem.instance
        airtime, energy, bits, delay = (problem.unknowns[name] for name in _LINK)
        power_w, goodput = (table[:, problem.first_slot :] for table in curve)
        # A unit of the mix is a typical airtime, or less where that takes over a typical energy.
        seconds = 1 / np.maximum(1 / airtime.typical, power_w / energy.typical)
        mix = cp.Variable((len(seconds), self.x.size), nonneg=True)
        constraints = [self.x <= 1, airtime.free <= self._delay()]
        for unknown, per_second in ((airtime, 1), (energy, power_w), (bits, goodput)):
            amounts = (seconds * per_second / unknown.typical).reshape(mix.shape)
            total = cp.sum(cp.multiply(amounts, mix), axis=0)
            constraints.append(cp.vec(unknown.free, order="C") == total)
        if self.visits is not self.x:
            constraints.append(self.visits <= self.x)
        # Two cuts tighten the relaxed schedule. Each holds only if the limit behind it does.
        if "blocks" in problem.unchanged_limits:
            blocks = min(instance.blocks, instance.devices)
            constraints.append(cp.sum(airtime.free, axis=1) <= blocks * delay.free)
        if "backlog" in problem.unchanged_limits and problem.delivered_bits is bits.table:
            most = instance.generated_bits[problem.first_slot :] / bits.typical
            constraints.append(bits.free <= cp.multiply(most, self.x))
        return constraints

    def run(self, programme: cp.Problem, **first_options: float) -> str:
        """Solve with Clarabel, and again more carefully if it is in doubt. Return the status."""
        quick = {"solver": cp.CLARABEL, "iterative_refinement_enable": False, **first_options}
        # HiGHS comes last, as CVXPY must compile the programme anew for another solver.
        for options in (quick, {"solver": cp.CLARABEL}, {"solver": cp.HIGHS}):
            if options["solver"] == cp.HIGHS and not programme.is_lp():
                break
            self.deadline.check()
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # The status says all that they do.
                    programme.solve(
                        time_limit=self.deadline.left_s,
                        warm_start=False,
                        ignore_dpp=self.x.size > _MAX_PARAMETRISED,
                        **options,
                    )
                status = str(programme.status)
            except cp.SolverError:
                status = cp.SOLVER_ERROR
            if status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
                return status
        self.deadline.check()
        return status

    def failure(self, status: str) -> Exception:
        """Return the error for a solve that ended with `status`, naming the likeliest cause."""
        problem = self.problem
        if status == cp.UNBOUNDED:
            return problem.fault("the objective can fall without end; limit the unknowns in it")
        parts = {"the objective": [problem.objective]}
        parts |= {f"the limit {name!r}": limit for name, limit in problem.limits.items()}
        widest = max(parts, key=lambda name: _orders_of_magnitude(parts[name]))
        return SolverFailed(
            f"the solver gave up on the problem of {problem.model_name} ({status}), which does not "
            f"mean that it is infeasible. The numbers differ most in size in {widest}; check "
            "their units, and the typical sizes given to problem.variable"
        )

    def restore(self, solution: Solution) -> None:
        """Give the problem's expressions the values of an earlier solution."""
        for variable, value in zip(self._variables, solution.values, strict=True):
            variable.value = value

    def _delay(self) -> Any:
        """Return each slot's scaled delay, repeated for every device."""
        delay = self.problem.unknowns["delay_s"].free
        return delay[:, None] @ np.ones((1, self.problem.instance.devices))

    @cached_property
    def _over_all_powers(self) -> _Programme:
        # By default the powers end where the energy budget rules them out, if that is a limit.
        instance = self.problem.instance
        top_w = None if "energy" in self.problem.unchanged_limits else instance.max_power_w
        return self._lenient_programme(chords(instance, _CORNERS, top_w))

    def _solve(
        self,
        lenient: _Programme,
        schedule: Schedule | None,
        near: Solution | None = None,
        may_send: Bools | bool = True,
    ) -> Solution:
        programme, inputs, excess = lenient
        zeros = np.zeros(self.x.shape)
        least, most = (zeros, zeros + 1) if schedule is None else (schedule.scheduled,) * 2
        allowed = (most > 0) & may_send
        share, delay = zeros + allowed, zeros
        if near is not None:
            airtime = near.airtime_s / self.problem.unknowns["airtime_s"].typical
            delay = zeros + airtime.max(axis=1, keepdims=True)
            share = airtime / np.maximum(delay, NEGLIGIBLE)
        values = {"share": share, "delay": delay, "product": share * delay}
        values |= {"least_x": least, "most_x": most}
        values |= {"least_visits": zeros if schedule is None else schedule.visits}
        for name, parameter in inputs.items():
            parameter.value = values[name].astype(float)
        status = self.run(programme, static_regularization_constant=_REGULARISATION)
        if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise self.failure(status)
        return self._read(excess.value, allowed)

    def _lenient_programme(self, curve: Curve) -> _Programme:
        """Return the programme that may pass limits at a cost, with its parameters and excesses.

        Compiling takes longer than solving, so all that changes between solves is a parameter.
        """
        constraints = self.link(curve)
        names = ("share", "delay", "product", "least_x", "most_x", "least_visits")
        inputs = {name: cp.Parameter(self.x.shape) for name in names}
        # The tangent of x · delay at the point (share, delay).
        tangent = cp.multiply(inputs["share"], self._delay()) + cp.multiply(inputs["delay"], self.x)
        constraints.append(self.problem.unknowns["airtime_s"].free <= tangent - inputs["product"])
        constraints += [inputs["least_x"] <= self.x, self.x <= inputs["most_x"]]
        if self.visits is not self.x:
            constraints.append(self.visits >= inputs["least_visits"])
        limits = cp.hstack([cp.vec(limit, order="C") for _, limit in self.limits])
        excess = cp.Variable(limits.shape, nonneg=True)
        costs = np.concatenate([self._excess_costs(*named).ravel() for named in self.limits])
        cost = self.objective + costs @ excess
        return cp.Problem(cp.Minimize(cost), [*constraints, limits <= excess]), inputs, excess

    def _excess_costs(self, name: str, limit: Any) -> Floats:
        problem, costs = self.problem, np.full(limit.shape, _EXCESS_COST)
        if name in problem.unchanged_limits & {"accuracy", "regularity"}:
            # These have a row for each slot or window, up to the end of the episode.
            later = problem.instance.slots - problem.first_slot - 1
            costs[:] = _COST_NOW
            costs[::-1][:later] = _COST_LATER
        return costs

    def _read(self, excess: Floats, allowed: Bools) -> Solution:
        unknowns, passed = self.problem.unknowns, excess > NEGLIGIBLE
        rows = np.array([name for name, limit in self.limits for _ in range(limit.size)])
        # An interior-point solver leaves a trace of bits wherever there should be none.
        sends = allowed & (unknowns["carried_bits"].free.value > NEGLIGIBLE / 10)
        sends &= unknowns["airtime_s"].value > 0
        airtime_s = unknowns["airtime_s"].value * sends
        power_w = unknowns["radio_energy_j"].value * sends / np.where(sends, airtime_s, 1)
        return Solution(
            objective=float(self.objective.value) * self.objective_size,
            excess={str(n): float(excess[passed & (rows == n)].sum()) for n in rows[passed]},
            scheduled=self.x.value,
            visits=self.visits.value,
            airtime_s=airtime_s,
            power_w=np.minimum(power_w, self.problem.instance.max_power_w),
            carried_bits=unknowns["carried_bits"].value * sends,
            values=[variable.value for variable in self._variables],
        )


def _orders_of_magnitude(parts: list[Any]) -> float:
    """Return the widest span of the numbers in any one constant of these expressions."""
    spans = [0.0]
    for constant in (constant for part in parts for constant in part.constants()):
        numbers = np.abs(constant.value.data if sparse.issparse(constant.value) else constant.value)
        if numbers.any():
            spans.append(float(np.ptp(np.log10(numbers[numbers > 0]))))
    return max(spans)
