"""The interior-point method's steps: Mehrotra's predictor and corrector, then Gondzio's."""

from typing import Any

import numpy as np

from ...model.fields import Floats
from .by_device import ByDevice
from .by_slot import BySlot

_CORRECTORS = 4
_TO_BOUNDARY = 0.93
"""The share of the way to the nearest bound that a step goes."""
_LINK_START = 1.0
"""The most that a slot's delay starts at. Its bound may be a billion times what it needs."""
_START_COST = 500
"""The most that a variable costs at the start. Missing bits cost more the later they are."""
# A limit's weight on the path, against a device's own row or upper bound. Variables far outnumber
# rows, and with equal weights the method needs two to four times as many steps.
_BOUNDED_WEIGHT, _UNBOUNDED_WEIGHT, _LINK_WEIGHT, _LINK_UPPER_WEIGHT = 0.03, 0.04, 10, 40


class CentralPath:
    """The method's present point, for: minimise cost·x, where matrix·x = target and x ≥ 0.

    The columns come in this order: the `links`, which join devices (the slots' delays), others with
    an `upper` bound, the unbounded, and the slacks, each with its weight on the path.
    `x` goes on with the distances from `upper`. `z` prices x ≥ 0, and `y` the rows.
    """

    def __init__(
        self,
        matrix: Any,
        target: Floats,
        cost: Floats,
        upper: Floats,
        slack_weight: Floats,
        links: int,
        equations: ByDevice | BySlot,
    ) -> None:
        self._matrix, self._target, self._cost, self._equations = matrix, target, cost, equations
        n, bounded = len(cost), len(upper)
        self._bounded, slacks = bounded, slice(n - len(slack_weight), n)
        # Bounded variables start at most halfway, and the others share what is left in their rows.
        start = np.minimum(upper / 2, _START_COST / np.abs(cost[:bounded]))
        start[:links] = np.minimum(start[:links], _LINK_START)
        self._row_size = np.abs(target) + abs(matrix[:, :bounded]) @ start
        self._row_size[self._row_size == 0] = 1
        free = matrix[:, bounded:]
        sharing = np.bincount(free.indices, minlength=len(target)) / self._row_size
        crowding = np.maximum.reduceat(np.abs(free.data) * sharing[free.indices], free.indptr[:-1])
        self.x = np.concatenate([start, 1 / crowding, upper - start])
        # A slack takes up all the room in its row. One that had to grow a thousandfold, as that of
        # an ample energy budget would, makes the first steps so short that the path diverges.
        self.x[slacks] += np.maximum(matrix[:, slacks].T @ (target - matrix @ self.x[:n]), 0)
        self._weight = np.ones(len(self.x))
        self._weight[:n] = _UNBOUNDED_WEIGHT
        self._weight[links:bounded] = _BOUNDED_WEIGHT
        self._weight[slacks] = slack_weight
        self._weight[:links], self._weight[n : n + links] = _LINK_WEIGHT, _LINK_UPPER_WEIGHT
        self._weight /= self._weight.sum()
        self.z = (2 * np.abs(cost[:bounded]) @ start or 1) * self._weight / self.x
        self.z += np.maximum(np.append(cost, -cost[:bounded]), 0)
        self.y = np.zeros(len(target))
        self._missed = target - matrix @ self.x[:n]

    @property
    def residual(self) -> float:
        """The most by which a row is missed, as a share of its size."""
        return float(np.abs(self._missed / self._row_size).max())

    def step(self) -> None:
        """Move towards the optimum."""
        matrix, x, z, links = self._matrix, self.x, self.z, self._equations.links
        n, bounded, stiffness = len(self._cost), self._bounded, self.z / self.x
        theta = stiffness[:n].copy()
        theta[:bounded] += stiffness[n:]
        np.reciprocal(theta, out=theta)
        solve = self._equations.factorise(theta)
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
            product = (x + min(1.5 * primal + 0.3, 1) * dx) * (z + min(1.5 * dual + 0.3, 1) * dz)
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
