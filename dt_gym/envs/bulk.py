"""Drawing a large batch's episodes in threads."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.channel import Uniform
from ..model.feed import Feed
from ..model.sampler import Episodes, Sampler
from ..numba_cache import compiled
from ..threads import each, shares

_LEAST_VALUES = 60_000
"""With fewer uniform values in a batch, drawing several episodes ahead is faster."""
_VALUES_AT_ONCE = 160_000
"""Values are drawn in parts of this size, which fit into the processor's cache."""


class BulkFeed(Feed):
    """A feed that gives the same episodes, without a Python call for each generator.

    Those calls would hold the GIL, and take longer than the numbers do.
    """

    def __init__(self, sampler: Sampler, rngs: Sequence[np.random.Generator], threads: int) -> None:
        super().__init__(sampler, rngs)
        self.threads = threads
        self._first: Episodes | None = None
        self._states: NDArray[np.uint64] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_states": None, "_first": None}

    def next(self) -> Episodes:
        """Return the next batch."""
        if self._first is None or not self._suits():
            self._first = super().next()
            return self._first
        values = len(self.rngs) * math.prod(self.sampler.uniform_shape)
        rounds = -(-values // (_VALUES_AT_ONCE * self.threads))
        parts = shares(range(len(self.rngs)), rounds * self.threads)
        if len(parts) == 1:
            return self._draw_rows(parts[0])
        # A table that is the same in all episodes is one array, seen through a stride of 0.
        whole = Episodes(*(np.empty_like(a) if a.strides[0] else a for a in self._first))

        def draw(rows: range) -> None:
            for table, drawn in zip(whole, self._draw_rows(rows), strict=True):
                if table.strides[0]:
                    table[rows.start : rows.stop] = drawn

        each(draw, parts, self.threads)
        return whole

    def _suits(self) -> bool:
        """Return whether `_fill` can draw these episodes, and there are enough for it to pay.

        It cannot call a user's model, and takes only whole 64-bit numbers from the generators.
        """
        if self._states is None:
            sampler, bits = self.sampler, [rng.bit_generator for rng in self.rngs]
            values = math.prod(sampler.uniform_shape)
            suits = values * len(bits) >= _LEAST_VALUES and values % 2 == 0 and np.little_endian
            suits = suits and not (sampler.channel or sampler.arrivals or self.ahead)
            suits = suits and not any(generator.state["has_uint32"] for generator in bits)
            self._states = np.array([g.ctypes.state_address for g in bits if suits], np.uint64)
        return len(self._states) > 0

    def _draw_rows(self, rows: range) -> Episodes:
        assert self._states is not None
        uniform = np.empty((1, len(rows), *self.sampler.uniform_shape), np.float32)
        next_uint64 = self.rngs[0].bit_generator.ctypes.next_uint64
        _fill(next_uint64, self._states[rows.start : rows.stop], uniform.reshape(len(rows), -1))
        return self.sampler.convert(uniform, ())[0]


@compiled("the drawing of episodes for a batch", nogil=True)
def _fill(next_uint64: Any, states: NDArray[np.uint64], out: Uniform) -> None:
    """Fill a row from each generator as `Generator.random` does for single precision.

    Each 64-bit number gives two values, from the top 24 bits of each half.
    """
    pairs = np.empty(out.shape[1] // 2, np.uint64)
    halves = pairs.view(np.uint32)
    for row in range(len(states)):
        for i in range(len(pairs)):
            pairs[i] = next_uint64(states[row])
        for i in range(len(halves)):
            out[row, i] = np.float32(np.int32(halves[i] >> 8)) * np.float32(2.0**-24)
