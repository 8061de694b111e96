"""A linear programme that our interior-point method solves, or HiGHS if that gives up."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ... import clock
from ...model.fields import Floats, Ints
from ..deadline import Deadline
from ..highs import Lp, Term, row_terms

if TYPE_CHECKING:
    from .by_device import ByDevice
    from .by_slot import BySlot

MAX_STEPS = 300
_RESIDUAL = 1e-9
"""The share by which a row may be missed; this loosens to `_WORST_RESIDUAL` as rounding grows."""
_WORST_RESIDUAL = 1e-5
_ROUNDING = 1e-14
"""The relative error that a sum may have."""
_SMALL_OBJECTIVE = 1e-3
"""An objective below this is solved to an absolute gap, since it may be 0."""
_SLOTS_PER_DEVICE = 3
"""With fewer slots than this for each device, eliminating by device is always the faster way."""
_MAX_ENTRIES = 4e8
"""The largest dense matrix that a step may hold: 3.2 GB."""


class InteriorPointLp:
    """A minimisation with `Lp`'s interface, whose rows each belong to a slot.

    A `[slot, device]` table of rows is the devices' own, and a list is shared by all devices.
    No variable of an optimum exceeds `largest`, whatever its own bound says.
    """

    def __init__(self, largest: float, gap: float) -> None:
        self.largest, self.gap = largest, gap
        self.proven = -np.inf
        """A value that the latest solve proved the objective cannot go below."""
        self._upper, self._cost, self._floor, self._ceiling = np.zeros((4, 0))
        # The devices' rows at one slot of one table are alike, and form a group.
        self._group, self._device, self._group_slot = np.zeros((3, 0), int)
        self._matrix = sparse.csc_array((0, 0))
        self._entries: list[Term] = []

    def columns(self, upper: Any, cost: Any = 0.0, terms: tuple[Term, ...] = ()) -> Ints:
        """Add variables from 0 to `upper`, as `Lp.columns` does."""
        first = len(self._upper)
        self._upper = np.append(self._upper, upper)
        self._cost = np.append(self._cost, np.full(np.shape(upper), cost, float))
        self._entries += [(rows, columns + first, values) for rows, columns, values in terms]
        return np.arange(first, len(self._upper)).reshape(np.shape(upper))

    def rows(self, lower: Any, upper: Any, *terms: tuple[Any, Any], first_slot: int = 0) -> Ints:
        """Add rows, as `Lp.rows` does. Each is an equation or has one bound."""
        lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
        rows = len(self._floor) + np.arange(lower.size).reshape(lower.shape)
        self._floor, self._ceiling = np.append(self._floor, lower), np.append(self._ceiling, upper)
        slot, *device = np.indices(lower.shape)
        self._group = np.append(self._group, len(self._group_slot) + slot)
        self._device = np.append(self._device, device[0] if device else -np.ones_like(slot))
        self._group_slot = np.append(self._group_slot, first_slot + np.arange(len(lower)))
        self._entries += row_terms(rows, terms)
        return np.asarray(rows)

    def set_costs(self, columns: Ints, costs: Any) -> None:
        """Change the costs of some columns."""
        self._cost[columns] = costs

    def set_upper(self, columns: Ints, upper: Any) -> None:
        """Change the upper bounds of some columns."""
        self._upper[columns] = upper

    def set_floors(self, rows: Ints, lower: Any) -> None:
        """Change the lower bounds of some rows that have no upper bound."""
        self._floor[rows] = lower

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Change some entries of the matrix."""
        if len(rows):
            change = values - self._gathered()[rows, columns]
            self._entries.append((rows, columns, change))

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """Solve a feasible programme to within `gap`; return its values and its row duals."""
        # If the steps diverge, numbers overflow before that is noticed and HiGHS takes over.
        with np.errstate(all="ignore"):
            solved = self._follow_path(deadline)
        if solved is None:
            lp = self.for_highs()
            lp.options(solver="ipx", presolve="on")
            solved = lp.solve(deadline)
            self.proven = lp.proven
        return solved

    def for_highs(self) -> Lp:
        """Return a copy of the programme in HiGHS."""
        lp, entries = Lp(), self._gathered().tocoo()
        lp.rows(self._floor, self._ceiling)
        lp.columns(self._upper, self._cost, ((entries.row, entries.col, entries.data),))
        return lp

    def _follow_path(self, deadline: Deadline) -> tuple[Floats, Floats] | None:
        """Return values and duals that are proven to be within `gap` of the optimum, or None."""
        # Numba takes longer to import than a small instance takes to solve.
        with clock.stopped():
            from .steps import CentralPath

        deadline.check()
        order, links = self._order()
        side = np.isinf(self._floor) * 1.0 - np.isinf(self._ceiling)
        slacks = sparse.diags_array(side, format="csc")[:, np.flatnonzero(side)]
        matrix = sparse.hstack([self._matrix[:, order], slacks], format="csc")
        deadline.check()
        if (equations := self._equations(matrix, links)) is None:
            return None
        cost, upper = np.append(self._cost[order], np.zeros(slacks.shape[1])), self._upper[order]
        target = np.where(side > 0, self._ceiling, self._floor)
        weight = self._row_weights()[side != 0]
        path = CentralPath(matrix, target, cost, upper[upper < np.inf], weight, links, equations)
        reach = np.where(upper < np.inf, upper, self.largest)
        self.proven, values, step_s = -np.inf, np.zeros(len(self._upper)), 0.0
        for _ in range(MAX_STEPS):
            deadline.check(step_s)
            started = clock.now()
            path.step()
            step_s = clock.now() - started
            value = float(cost @ path.x[: len(cost)])
            tolerance = self.gap * max(abs(value), _SMALL_OBJECTIVE)
            # Past the gap that is wanted, further steps add more rounding than they remove.
            past = tolerance / (path.x @ path.z)
            if not 0 < past < 1e9:
                break
            if not path.residual <= np.clip(_RESIDUAL * past**2, _RESIDUAL, _WORST_RESIDUAL):
                continue
            # Weak duality holds for any prices of the right signs, converged or not.
            duals = np.where(path.y * side > 0, 0, path.y)
            self.proven = max(self.proven, _dual_value(matrix, target, cost, reach, duals))
            if value - self.proven <= tolerance:
                values[order] = path.x[: len(order)]
                return values, duals
        return None

    def _row_weights(self) -> Floats:
        """Return each row's weight on the path. These were tuned to need the fewest steps.

        A row weighs more if it spans many devices or slots. In a long episode most shared rows
        have room to spare, and weighing them less keeps the steps from growing with the slots.
        """
        slots, devices = self._group_slot.max(), self._device.max() + 1
        shared = max(devices / 10, 2) * min(np.sqrt(50 / slots), 1)
        own = np.where(self._group_slot[self._group] == slots, max(slots / 10, 1), 1)
        return np.where(self._device < 0, shared, own)

    def _equations(self, matrix: Any, links: int) -> "ByDevice | BySlot | None":
        """Return the faster way to solve a step's equations, or None if neither fits in memory."""
        from .by_device import ByDevice
        from .by_slot import BySlot

        rows, border = len(self._floor), int((self._device < 0).sum()) + links
        if self._group_slot.max() >= _SLOTS_PER_DEVICE * self._device.max():
            by_slot = BySlot(matrix, self._device, self._group_slot[self._group])
            # Both in nanoseconds a step, as measured.
            by_slot_ns = 0.1 * rows * by_slot.width**2
            by_device_ns = 0.02 * border**3 + 4e4 * len(self._group_slot)
            if by_slot_ns < by_device_ns and rows * by_slot.width <= _MAX_ENTRIES:
                return by_slot
        if border**2 > _MAX_ENTRIES / 4:
            return None
        return ByDevice(matrix, links, self._group, self._device, self._group_slot)

    def _order(self) -> tuple[Ints, int]:
        """Return the columns in use, in `CentralPath`'s order, and how many link devices."""
        matrix = self._gathered()
        filled = np.flatnonzero(np.diff(matrix.indptr))
        device, starts = self._device[matrix.indices], matrix.indptr[filled]
        lowest = np.minimum.reduceat(np.where(device < 0, device.max(), device), starts)
        links = np.zeros(len(self._upper), bool)
        links[filled] = lowest < np.maximum.reduceat(device, starts)
        bounded = (self._upper > 0) & (self._upper < np.inf)
        free = np.flatnonzero(self._upper == np.inf)
        # Columns in the same rows go side by side, for the processor's cache.
        free = free[matrix.indices[matrix.indptr[free]].argsort(kind="stable")]
        first = np.flatnonzero(bounded & links)
        return np.concatenate([first, np.flatnonzero(bounded & ~links), free]), len(first)

    def _gathered(self) -> Any:
        shape = len(self._floor), len(self._upper)
        self._matrix.resize(shape)
        if self._entries:
            parts = [[a.ravel() for a in np.broadcast_arrays(*entry)] for entry in self._entries]
            rows, columns, values = zip(*parts, strict=True)
            places = [
                np.concatenate(axis, dtype=np.int32, casting="same_kind")
                for axis in (rows, columns)
            ]
            self._matrix += sparse.csc_array((np.concatenate(values, dtype=float), places), shape)
            self._entries = []
        return self._matrix


@cache
def compile_solver() -> None:
    """Compile the solver's loops, or load them from disk."""
    # The first of these tiny programmes is eliminated by slot, and the second by device.
    for slots, devices in ((2, 1), (2, 2)):
        lp = InteriorPointLp(largest=2, gap=1e-3)
        delay = lp.columns(np.full(slots, 2.0), cost=1)
        airtime = lp.columns(np.full((slots, devices), np.inf))
        delay_of_each = np.broadcast_to(delay[:, None], airtime.shape)
        lp.rows(-np.inf, np.zeros(airtime.shape), (airtime, 1), (delay_of_each, -1))
        lp.rows(np.ones(slots), np.inf, (airtime, 1))
        lp.solve(Deadline())


def _dual_value(matrix: Any, target: Floats, cost: Floats, reach: Floats, duals: Floats) -> float:
    """Return the bound that row prices prove, where the first variables are at most `reach`."""
    reduced, size = (cost - matrix.T @ duals)[: len(reach)], np.abs(duals)
    # Huge prices can cancel and leave only rounding error, so subtract the most that it can be.
    reduced -= _ROUNDING * (abs(matrix).T @ size)[: len(reach)]
    return float(target @ duals - _ROUNDING * size @ np.abs(target) + reduced.clip(None, 0) @ reach)
