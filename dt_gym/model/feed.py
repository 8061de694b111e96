"""Draws episodes in advance, as drawing many at once is far cheaper than one at a time."""

from collections.abc import Sequence

import numpy as np

from .sampler import Episodes, Sampler

_VALUES_PER_CALL = 32_768
_VALUES_AHEAD = 1_200_000
_VALUES_PER_CONVERSION = 100_000


class Feed:
    """Hands out a batch with each generator's next episode."""

    def __init__(self, sampler: Sampler, rngs: Sequence[np.random.Generator]) -> None:
        self.sampler, self.rngs = sampler, rngs
        self._uniform = self._waiting = np.empty((0, 0), np.float32)
        self._ready: list[Episodes] = []

    @property
    def ahead(self) -> int:
        """How many batches have been drawn but not handed out."""
        return len(self._ready) + len(self._waiting)

    def next(self) -> Episodes:
        """Return the next batch."""
        if not self._ready:
            if not len(self._waiting):
                self._draw()
            count = max(_VALUES_PER_CONVERSION // self._waiting[0].size, 1)
            self._ready = self.sampler.convert(self._waiting[:count], self.rngs)[::-1]
            self._waiting = self._waiting[count:]
        return self._ready.pop()

    def close(self) -> None:
        """Turn the generators back to where they would be if nothing had been drawn in advance."""
        rows, devices = self.sampler.uniform_shape
        unused = self.ahead * rows * devices
        self._ready, self._waiting = [], self._waiting[:0]
        for rng in self.rngs if unused else ():
            # One 64-bit step of the generator gives two values, and it may have one in store.
            bits = rng.bit_generator
            assert isinstance(bits, np.random.PCG64)
            values = unused + bits.state["has_uint32"]
            bits.advance(-values // 2)
            rng.random(values % 2, np.float32)

    def _draw(self) -> None:
        rows, devices = self.sampler.uniform_shape
        count = max(min(_VALUES_PER_CALL, _VALUES_AHEAD // len(self.rngs)) // (rows * devices), 1)
        # Only one episode is drawn in three cases. The first time, as many users seed every episode
        # anew. With a user's model, which draws its own numbers after each episode's. And from any
        # generator but Gymnasium's, which `close` could not turn back.
        own = self.sampler.channel or self.sampler.arrivals
        if not self._uniform.size or own or type(self.rngs[0].bit_generator) is not np.random.PCG64:
            count = 1
        if self._uniform.shape[1] != count:
            self._uniform = np.empty((len(self.rngs), count, rows, devices), np.float32)
        for rng, out in zip(self.rngs, self._uniform, strict=True):
            rng.random(out=out, dtype=np.float32)
        self._waiting = self._uniform.swapaxes(0, 1)
