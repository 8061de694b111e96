"""Solves a step's equations one slot after the other, which suits few devices and many slots.

This is a frontal Cholesky factorisation of A·Θ·Aᵀ. A row meets only rows of nearby slots and the
energy budgets. So while rows are eliminated in the order of slots, just a few rows for each device
are in play at a time. They form a small dense matrix, the front, and the time is linear in slots.
"""

from typing import Any

import numpy as np

from ...model.fields import Floats, Ints
from .by_device import Solver, inner_loop

_RUN = 16
"""Inner loops run over a multiple of this, which vector instructions take with no remainder."""


class BySlot:
    """The equations of one programme, analysed once and factorised at every step."""

    links = 0
    """No column needs to be kept out of A·Θ·Aᵀ."""

    def __init__(self, matrix: Any, device: Ints, slot: Ints) -> None:
        """Row i belongs to `slot[i]` and `device[i]`, or to all devices if that is −1."""
        self._order = np.lexsort([device, device < 0, slot])
        matrix = matrix[self._order]
        matrix.sort_indices()
        # A row enters the front when the first row that shares a column with it is eliminated.
        rows, starts = matrix.indices, matrix.indptr
        enters = np.arange(len(slot))
        np.minimum.at(enters, rows, rows[starts[:-1].repeat(np.diff(starts))])
        self._place = _places(enters, enters.argsort(kind="stable"))
        self.width = (int(self._place.max()) // _RUN + 1) * _RUN
        """The rows that the front has room for."""
        # Numba is twice as fast with indices that cannot be negative.
        starts, rows, places = (a.astype(np.uint32) for a in (starts, rows, self._place[rows]))
        self._entries = starts, rows, places, matrix.data
        self._factor = np.empty((0, 0))

    def factorise(self, theta: Floats) -> Solver:
        """Return the function that solves A·Θ·Aᵀ·y = right for y."""
        order = self._order
        if not self._factor.size:
            self._factor = np.empty((len(order), self.width))
        factor, pivots = self._factor, np.empty(len(order))
        factor[:] = 0
        _assemble(*self._entries, theta, factor)
        _factorise(self._place, factor, pivots, np.zeros((self.width, self.width)))

        def solve(right: Floats) -> Floats:
            values = right[order]
            _substitute(self._place, factor, pivots, values, np.zeros((2, self.width)))
            solved = np.empty_like(values)
            solved[order] = values
            return solved

        return solve


@inner_loop
def _places(enters: Ints, by_entry: Ints) -> Ints:
    """Give each row a place in the front, which it frees for a later row when it is eliminated."""
    place, free = enters.copy(), enters.copy()
    entered = width = free_count = 0
    for i in range(len(enters)):
        while entered < len(enters) and enters[by_entry[entered]] <= i:
            if free_count:
                free_count -= 1
                place[by_entry[entered]] = free[free_count]
            else:
                place[by_entry[entered]] = width
                width += 1
            entered += 1
        free[free_count] = place[i]
        free_count += 1
    return place


@inner_loop
def _assemble(
    starts: Ints, rows: Ints, places: Ints, values: Floats, theta: Floats, factor: Floats
) -> None:
    """Add entry (i, j ≥ i) of A·Θ·Aᵀ to row i of `factor`, at the place of j."""
    for column in range(len(theta)):
        end = starts[column + 1]
        for a in range(starts[column], end):
            i, weight = rows[a], theta[column] * values[a]
            for b in range(a, end):
                factor[i, places[b]] += weight * values[b]


@inner_loop
def _factorise(place: Ints, factor: Floats, pivots: Floats, front: Floats) -> None:
    """Replace each row by the Cholesky factor's, with its diagonal's reciprocal in `pivots`.

    The front is symmetric, and only its lower triangle is read.
    """
    width = len(front)
    for i in range(len(place)):
        own, row = place[i], factor[i]
        pivot = row[own] * (1 + 1e-14) + front[own, own]
        # A row that is empty, or that rounding has made depend on others, is skipped.
        pivots[i] = scale = 1 / np.sqrt(pivot) if pivot > 0 else 0.0
        for b in range(width):
            lower, upper = max(b, own), min(b, own)
            row[b] = (row[b] + front[lower, upper]) * scale
            front[lower, upper] = 0
        row[own] = 0
        for a in range(width):
            weight = row[a]
            if weight != 0:
                for b in range((a // _RUN + 1) * _RUN):
                    front[a, b] -= weight * row[b]


@inner_loop
def _substitute(place: Ints, factor: Floats, pivots: Floats, values: Floats, work: Floats) -> None:
    """Solve in place, forwards through the factor and then backwards."""
    forward, backward = work[0], work[1]
    for i in range(len(place)):
        values[i] = value = (values[i] + forward[place[i]]) * pivots[i]
        forward[place[i]] = 0
        for b in range(len(forward)):
            forward[b] -= value * factor[i, b]
    for i in range(len(place) - 1, -1, -1):
        value = values[i]
        for b in range(len(backward)):
            value -= factor[i, b] * backward[b]
        values[i] = backward[place[i]] = value * pivots[i]
