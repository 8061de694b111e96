"""The linear algebra of an interior-point step for few devices over many slots."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.validation import Floats, Ints
from .arrow import Solver


class Strip:
    """`Arrow`'s matrix, eliminated slot by slot, where its border would be too wide to hold."""

    def __init__(self, matrix: Any, links: int, kind: Ints, device: Ints, slots: Ints) -> None:
        self.links, self._linking, self._own = links, matrix[:, :links], matrix[:, links:]
        link_slots = slots[kind[self._linking.indices[self._linking.indptr[:-1]]]]
        shared = np.append(device < 0, np.ones(links, bool))
        self._order = np.lexsort([shared, np.append(slots[kind], link_slots)])

    def factorise(self, theta: Floats) -> Solver:
        """Return the function that solves for a right side: the rows', then the links'."""
        own, order = self._own, self._order
        normal = own @ sparse.diags_array(theta[self.links :]) @ own.T
        diagonal = normal.diagonal()
        normal += sparse.diags_array(np.where(diagonal > 0, 1e-13 * diagonal, 1))
        linked = sparse.diags_array(-1 / theta[: self.links])
        whole = sparse.block_array([[normal, self._linking], [self._linking.T, linked]]).tocsc()
        # The matrix is quasi-definite, so any order of pivots works, and this one keeps the band.
        factors = splu(whole[:, order][order], "NATURAL", 0, options={"SymmetricMode": True})

        def solve(right: Floats) -> Floats:
            values = np.empty_like(right)
            values[order] = factors.solve(right[order])
            return values

        return solve
