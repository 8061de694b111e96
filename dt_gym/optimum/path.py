"""Mehrotra's predictor-corrector steps along the central path, with Gondzio's correctors."""

from typing import Any

import numpy as np

from ..model.validation import Bools, Floats
from .arrow import Arrow
from .strip import Strip

_CORRECTORS = 4
_TO_BOUNDARY = 0.93
# A limit's weight on the path, against a device's own row or upper bound. Variables far outnumber
# rows, and with equal weights would take the path a long way round: about twice the steps.
_BOUNDED_WEIGHT, _UNBOUNDED_WEIGHT, _SHARED_WEIGHT = 0.03, 0.15, 20


class Path:
    """A point for: minimise cost·x, where matrix·x = target and x ≥ 0.

    The columns come in this order: the arrow's links, others with an `upper` bound, the unbounded,
    and the slacks, of which `shared` marks those of shared rows. `x` goes on with the distances
    from `upper`. `z` prices x ≥ 0, and `y` the rows.
    """

    def __init__(
        self,
        matrix: Any,
        target: Floats,
        cost: Floats,
        upper: Floats,
        shared: Bools,
        arrow: Arrow | Strip,
    ) -> None:
        self._matrix, self._target, self._cost, self._arrow = matrix, target, cost, arrow
        n, self._bounded = len(cost), len(upper)
        # Bounded variables start halfway, and the others share what that leaves in their rows.
        self._row_size = np.abs(target) + abs(matrix[:, : len(upper)]) @ upper / 2
        self._row_size[self._row_size == 0] = 1
        free = matrix[:, len(upper) :]
        sharing = np.bincount(free.indices, minlength=len(target)) / self._row_size
        crowding = np.maximum.reduceat(np.abs(free.data) * sharing[free.indices], free.indptr[:-1])
        self.x = np.concatenate([upper / 2, 1 / crowding, upper / 2])
        self._weight = np.ones(len(self.x))
        self._weight[:n], self._weight[arrow.links : len(upper)] = (
            _UNBOUNDED_WEIGHT,
            _BOUNDED_WEIGHT,
        )
        self._weight[n - len(shared) : n] = np.where(shared, _SHARED_WEIGHT, 1)
        self._weight /= self._weight.sum()
        self.z = (np.abs(cost[: len(upper)]) @ upper or 1) * self._weight / self.x
        self.z += np.maximum(np.append(cost, -cost[: len(upper)]), 0)
        self.y = np.zeros(len(target))
        self._missed = target - matrix @ self.x[:n]

    @property
    def residual(self) -> float:
        """The most by which a row is missed, as a share of its size."""
        return float(np.abs(self._missed / self._row_size).max())

    def step(self) -> None:
        """Move towards the optimum."""
        matrix, x, z, links = self._matrix, self.x, self.z, self._arrow.links
        n, bounded, stiffness = len(self._cost), self._bounded, self.z / self.x
        theta = stiffness[:n].copy()
        theta[:bounded] += stiffness[n:]
        np.reciprocal(theta, out=theta)
        solve = self._arrow.factorise(theta)
        theta[:links] = 0
        reduced = self._cost - matrix.T @ self.y

        def newton(missed: Floats, right: Floats) -> tuple[Floats, Floats]:
            solved = solve(np.append(missed + matrix @ (theta * right), right[:links]))
            dx, dy = np.zeros_like(x), solved[: len(missed)]
            np.multiply(theta, matrix.T @ dy - right, out=dx[:n])
            dx[:links] = solved[len(missed) :]
            dx[n:] -= dx[:bounded]
            return dx, dy

        def towards(pull: Floats) -> tuple[Floats, Floats, Floats, float, float]:
            """Return the direction to z = `pull`, and how far x and z can follow it."""
            right = reduced - pull[:n]
            right[:bounded] += pull[n:]
            dx, dy = newton(self._missed, right)
            dz = pull - z - stiffness * dx
            return dx, dy, dz, 1 / max(-(dx / x).min(), 1), 1 / max(-(dz / z).min(), 1)

        dx, dy, dz, primal, dual = towards(np.zeros_like(x))
        gap = x @ z
        aim = self._weight * (gap * min((x + primal * dx) @ (z + dual * dz) / gap, 1) ** 4)
        pull = (aim - dx * dz) / x
        dx, dy, dz, primal, dual = towards(pull)
        for _ in range(_CORRECTORS):
            if min(primal, dual) > 0.8:
                break
            product = (x + min(1.5 * primal + 0.1, 1) * dx) * (z + min(1.5 * dual + 0.1, 1) * dz)
            pull += np.maximum(product.clip(aim / 10, aim * 10) - product, -10 * aim) / x
            tried = towards(pull)
            if tried[3] + tried[4] < 1.01 * (primal + dual):
                break
            dx, dy, dz, primal, dual = tried
        error = self._missed - matrix @ dx[:n]
        if np.abs(error / self._row_size).max() > 1e-11:
            # Rounding grows near the optimum, and would leave plans outside the limits.
            dx += newton(error, np.zeros(n))[0]
            primal = 1 / max(-(dx / x).min(), 1)
        x += _TO_BOUNDARY * primal * dx
        z += _TO_BOUNDARY * dual * dz
        self.y += _TO_BOUNDARY * dual * dy
        self._missed = self._target - matrix @ x[:n]
