"""An interior-point method for programmes too large for the simplex, with `Lp`'s interface."""

import time
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SolverFailed
from ..model.validation import Floats, Ints
from .highs import Deadline, Term, row_terms

MAX_STEPS = 500
_RESIDUAL = 1e-9
_SMALL = 1e-3
_NARROW = 50
"""The slots per device past which eliminating by slot beats eliminating by device."""


class Interior:
    """A minimisation whose rows are each a device's own, or shared by all in one slot.

    A `[slot, device]` table of rows is the devices' own, and a list is shared. Both end at the last
    slot. No variable can exceed `largest`, whatever its bound says.
    """

    def __init__(self, largest: float, gap: float) -> None:
        self.largest, self.gap = largest, gap
        self.proven = -np.inf
        """What the latest solve proved of the objective, by a dual-feasible point."""
        self._upper, self._cost, self._floor, self._ceiling = np.zeros((4, 0))
        self._kind, self._device, self._slots = np.zeros((3, 0), int)
        self._matrix = sparse.csc_array((0, 0))
        self._entries: list[Term] = []

    def columns(self, upper: Any, cost: Any = 0.0, terms: tuple[Term, ...] = ()) -> Ints:
        """Add variables from 0 to `upper`, as `Lp.columns` does."""
        first = len(self._upper)
        self._upper = np.append(self._upper, upper)
        self._cost = np.append(self._cost, np.full(np.shape(upper), cost, float))
        self._entries += [(rows, columns + first, values) for rows, columns, values in terms]
        return np.arange(first, len(self._upper)).reshape(np.shape(upper))

    def rows(self, lower: Any, upper: Any, *terms: tuple[Any, Any]) -> Ints:
        """Add rows, as `Lp.rows` does. Each is an equation or has one bound."""
        lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
        rows = len(self._floor) + np.arange(lower.size).reshape(lower.shape)
        self._floor, self._ceiling = np.append(self._floor, lower), np.append(self._ceiling, upper)
        slot, *device = np.indices(lower.shape)
        self._kind = np.append(self._kind, len(self._slots) + slot)
        self._device = np.append(self._device, device[0] if device else -np.ones_like(slot))
        self._slots = np.append(self._slots, np.arange(-len(lower), 0))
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
        # Numba takes longer to import than a small instance takes to solve.
        from .arrow import Arrow
        from .path import Path
        from .strip import Strip

        deadline.check()
        order, links = self._order()
        side = np.isinf(self._floor) * 1.0 - np.isinf(self._ceiling)
        slacks = sparse.diags_array(side, format="csc")[:, np.flatnonzero(side)]
        matrix = sparse.hstack([self._matrix[:, order], slacks], format="csc")
        narrow = -self._slots.min() > _NARROW * (self._device.max() + 1)
        deadline.check()
        system = (Strip if narrow else Arrow)(matrix, links, self._kind, self._device, self._slots)
        cost, upper = np.append(self._cost[order], np.zeros(slacks.shape[1])), self._upper[order]
        target = np.where(side > 0, self._ceiling, self._floor)
        shared = self._device[side != 0] < 0
        path = Path(matrix, target, cost, upper[upper < np.inf], shared, system)
        reach = np.where(upper < np.inf, upper, self.largest)
        self.proven, values, step_s = -np.inf, np.zeros(len(self._upper)), 0.0
        for step in range(MAX_STEPS):
            deadline.check(step_s)
            started = time.monotonic()
            path.step()
            # The first step may have had to compile.
            step_s = time.monotonic() - started if step else 0
            value = float(cost @ path.x[: len(cost)])
            tolerance = self.gap * max(abs(value), _SMALL)
            # Past the gap that is wanted, further steps add more rounding than they remove.
            past = tolerance / (path.x @ path.z)
            if not past < 1e9:
                break
            if path.residual > np.clip(_RESIDUAL * past**2, _RESIDUAL, 1e-5):
                continue
            # Weak duality holds for any prices of the right signs, converged or not.
            duals = np.where(path.y * side > 0, 0, path.y)
            reduced = (cost - matrix.T @ duals)[: len(order)]
            self.proven = max(self.proven, float(target @ duals + np.minimum(reduced, 0) @ reach))
            if value - self.proven <= tolerance:
                values[order] = path.x[: len(order)]
                return values, duals
        raise SolverFailed(
            "the interior-point method stalled; "
            "check the instance for values of very different size"
        )

    def _order(self) -> tuple[Ints, int]:
        """Return the columns in use, as `Path` wants them, and how many of them link devices."""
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
