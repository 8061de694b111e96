"""Solves a step's equations one device after the other, which suits many devices and few slots.

The matrix is [[A·Θ·Aᵀ, B], [Bᵀ, −1/θ]], where B holds the columns that link devices. It has a
sparse block for each device, a border where those meet the shared rows and the links, and a dense
corner of the shared rows and links alone. All blocks have one pattern, so they are factorised side
by side, with the device as the last axis. A general sparse solver does not know that.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from ...model.fields import Floats, Ints
from ...numba_cache import compiled

Solver = Callable[[Floats], Floats]

inner_loop = compiled("the solver", fastmath={"reassoc", "contract"})
"""Compiles a loop whose sums may be reordered, which lets them use vector instructions."""


class _Pattern(NamedTuple):
    """The rows of a device's Cholesky factor: sparse within its block, a range in the border."""

    starts: Ints
    later: Ints
    first: Ints
    offsets: Ints
    """Row i has border entries `offsets[i]` to `offsets[i + 1]`, from shared index `first[i]`."""


class ByDevice:
    """The equations of one programme, analysed once and factorised at every step."""

    def __init__(self, matrix: Any, links: int, group: Ints, device: Ints, slots: Ints) -> None:
        """Row i is `device[i]`'s row in `group[i]`, or shared if that is −1. Groups have `slots`.

        The first `links` columns of `matrix` link devices.
        """
        self.links, self._devices = links, int(device.max()) + 1
        own = self._own = matrix[:, links:]
        linking = matrix[:, :links].tocoo()
        link_slots = np.zeros(links, int)
        link_slots[linking.col] = slots[group[linking.row]]
        group = np.concatenate([group, len(slots) + np.arange(len(link_slots))])
        slots, device = np.append(slots, link_slots), np.append(device, -np.ones_like(link_slots))
        local = np.zeros(len(slots), bool)
        local[group[device >= 0]] = True
        self._size = int(local.sum())
        self._links = linking.row, own.shape[0] + linking.col, linking.data
        marks = np.ones(own.nnz, bool), group[own.indices], own.indptr
        touches = sparse.csc_array(marks, shape=(len(slots), own.shape[1]))
        ties = np.ones(linking.nnz, bool), (group[linking.row], group[self._links[1]])
        graph = sparse.csr_array(touches @ touches.T + sparse.coo_array(ties, (len(slots),) * 2))
        shared = np.flatnonzero(~local)
        order = [*_dissect(graph, local, slots), *shared[slots[shared].argsort(kind="stable")]]
        self._pattern = _analyse(graph[order][:, order].tocsr(), self._size)
        self._node, self._device = np.argsort(order)[group], np.maximum(device, 0)
        self._shared = len(shared)
        past_blocks = self._size * (self._devices - 1) + self._node
        self._place = np.where(device >= 0, self._node * self._devices + device, past_blocks)
        self._blocks = np.empty((len(self._pattern.later), self._devices))
        self._border = np.empty((self._pattern.offsets[-1], self._devices))

    def factorise(self, theta: Floats) -> Solver:
        """Return the function that solves for a right side: the rows', then the links'."""
        link_theta, theta = np.split(theta, [self.links])
        pattern, blocks, border = self._pattern, self._blocks, self._border
        blocks[:], border[:] = 0, 0
        corner = np.zeros((self._shared, self._shared))
        own, matrix = self._own, (*pattern, blocks, border)
        _assemble(
            own.indptr, own.indices, own.data, theta, self._node, self._device, *matrix, corner
        )
        rows, links, values = self._links
        node, column = self._node[rows], self._node[links] - self._size
        local = node < self._size
        entry = pattern.offsets[node[local]] + column[local] - pattern.first[node[local]]
        border[entry, self._device[rows[local]]] = values[local]
        corner[node[~local] - self._size, column[~local]] = values[~local]
        corner += corner.T - np.diag(corner.diagonal())
        column = self._node[own.shape[0] :] - self._size
        corner[column, column] = -1 / link_theta
        _factorise(*matrix)
        ranges = zip(pattern.first.tolist(), np.diff(pattern.offsets).tolist(), strict=True)
        at = 0
        for (first, width), alike in groupby(ranges):
            count = len(list(alike))
            if width:
                part = np.hstack(list(border[at : at + count * width].reshape(count, width, -1)))
                corner[first : first + width, first : first + width] -= part @ part.T
            at += count * width
        scale = 1 / np.sqrt(np.abs(corner.diagonal()) + 1e-100)
        corner *= scale
        corner *= scale[:, None]
        corner.flat[:: len(corner) + 1] += np.where(corner.diagonal() < 0, -1e-14, 1e-14)
        factors = lu_factor(corner.T, overwrite_a=True, check_finite=False)

        def solve(right: Floats) -> Floats:
            values = np.empty_like(right)
            values[self._place] = right
            local, shared = np.split(values, [self._size * self._devices])
            local = local.reshape(self._size, -1)
            _forward(*matrix, local, shared)
            shared[:] = scale * lu_solve(factors, scale * shared, check_finite=False)
            _backward(*matrix, local, shared)
            return values[self._place]

        return solve


def _dissect(graph: Any, local: Any, slots: Ints) -> list[int]:
    """Order a device's rows by halving the episode, so that most meet the border in few slots."""
    rows, columns = graph.nonzero()
    reach = slots.copy()
    np.minimum.at(reach, rows[local[columns]], slots[columns[local[columns]]])

    def order(nodes: Ints) -> list[int]:
        if len(nodes) == 0 or np.ptp(slots[nodes]) == 0:
            return list(nodes)
        middle = (slots[nodes].min() + slots[nodes].max() + 1) // 2
        left, right = nodes[slots[nodes] < middle], nodes[slots[nodes] >= middle]
        crosses = reach[right] < middle
        return order(left) + order(right[~crosses]) + list(right[crosses])

    return order(np.flatnonzero(local))


def _analyse(graph: Any, size: int) -> _Pattern:
    """Find the factor's pattern: eliminating a row adds its entries to the next row it meets."""
    rows = [
        {i, *row[row > i].tolist()}
        for i, row in enumerate(np.split(graph.indices, graph.indptr[1:])[:size])
    ]
    later, first, width = [], [], []
    for row in rows:
        inner = sorted(node for node in row if node < size)
        outer = [node for node in row if node >= size]
        ends = [min(outer), max(outer)] if outer else []
        if len(inner) > 1:
            rows[inner[1]].update(inner[1:], ends)
        later.append(inner)
        first.append(ends[0] - size if ends else 0)
        width.append(ends[1] - ends[0] + 1 if ends else 0)
    starts = np.cumsum([0, *map(len, later)])
    return _Pattern(starts, np.concatenate(later), np.array(first), np.cumsum([0, *width]))


@inner_loop
def _assemble(
    indptr: Ints, rows: Ints, values: Floats, theta: Floats, node: Ints, device: Ints,
    starts: Ints, later: Ints, first: Ints, offsets: Ints, blocks: Floats, border: Floats,
    corner: Floats,
) -> None:  # fmt: skip
    """Add the upper triangle of A·Θ·Aᵀ to the blocks, the border and the corner."""
    size = len(first)
    for column in range(len(theta)):
        for a in range(indptr[column], indptr[column + 1]):
            i, k, weight = node[rows[a]], device[rows[a]], theta[column] * values[a]
            for b in range(indptr[column], indptr[column + 1]):
                j = node[rows[b]]
                if j < i:
                    continue
                if i >= size:
                    corner[i - size, j - size] += weight * values[b]
                elif j >= size:
                    border[offsets[i] + j - size - first[i], k] += weight * values[b]
                else:
                    entry = starts[i]
                    while later[entry] != j:
                        entry += 1
                    blocks[entry, k] += weight * values[b]


@inner_loop
def _factorise(
    starts: Ints, later: Ints, first: Ints, offsets: Ints, blocks: Floats, border: Floats
) -> None:
    """Replace the blocks and border by their factor, with each pivot's reciprocal."""
    devices = blocks.shape[1]
    for i in range(len(first)):
        for k in range(devices):
            blocks[starts[i], k] *= 1 + 1e-14
    for i in range(len(first)):
        pivot = starts[i]
        for k in range(devices):
            # A row that is empty, or that rounding has made depend on others, is skipped.
            blocks[pivot, k] = 1 / np.sqrt(blocks[pivot, k]) if blocks[pivot, k] > 0 else 0
        for a in range(pivot + 1, starts[i + 1]):
            for k in range(devices):
                blocks[a, k] *= blocks[pivot, k]
        for a in range(offsets[i], offsets[i + 1]):
            for k in range(devices):
                border[a, k] *= blocks[pivot, k]
        for a in range(pivot + 1, starts[i + 1]):
            j = later[a]
            entry, factor = starts[j], blocks[a]
            for b in range(a, starts[i + 1]):
                while later[entry] != later[b]:
                    entry += 1
                target, source = blocks[entry], blocks[b]
                for k in range(devices):
                    target[k] -= factor[k] * source[k]
            shift = offsets[j] - offsets[i] + first[i] - first[j]
            for b in range(offsets[i], offsets[i + 1]):
                target, source = border[b + shift], border[b]
                for k in range(devices):
                    target[k] -= factor[k] * source[k]


@inner_loop
def _forward(
    starts: Ints, later: Ints, first: Ints, offsets: Ints, blocks: Floats, border: Floats,
    local: Floats, shared: Floats,
) -> None:  # fmt: skip
    """Substitute forwards through the devices' blocks, and update the shared right side."""
    for i in range(len(first)):
        row = local[i]
        for k in range(len(row)):
            row[k] *= blocks[starts[i], k]
        for a in range(starts[i] + 1, starts[i + 1]):
            for k in range(len(row)):
                local[later[a], k] -= blocks[a, k] * row[k]
        for a in range(offsets[i], offsets[i + 1]):
            total = 0.0
            for k in range(len(row)):
                total += border[a, k] * row[k]
            shared[first[i] + a - offsets[i]] -= total


@inner_loop
def _backward(
    starts: Ints, later: Ints, first: Ints, offsets: Ints, blocks: Floats, border: Floats,
    local: Floats, shared: Floats,
) -> None:  # fmt: skip
    """Substitute backwards through the devices' blocks, once the shared values are solved."""
    for i in range(len(first) - 1, -1, -1):
        row = local[i]
        for a in range(offsets[i], offsets[i + 1]):
            value = shared[first[i] + a - offsets[i]]
            for k in range(len(row)):
                row[k] -= border[a, k] * value
        for a in range(starts[i] + 1, starts[i + 1]):
            for k in range(len(row)):
                row[k] -= blocks[a, k] * local[later[a], k]
        for k in range(len(row)):
            row[k] *= blocks[starts[i], k]
