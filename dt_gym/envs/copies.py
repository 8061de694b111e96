"""The copies in a batch: each has its own generator and may have its own settings."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray

from ..errors import BadInput
from ..model.channel import Uniform
from ..model.feed import Feed
from ..model.fields import Bools, Ints
from ..model.sampler import Episodes, Sampler
from ..numba_cache import compiled
from ..threads import each, shares
from .setup import Setup

Seed = int | Sequence[int | None] | None
Info = dict[str, Any]

MAX_BATCH_DEVICE_SLOTS = 100_000_000
_LEAST_VALUES = 60_000
"""With fewer uniform values in a batch, drawing several episodes ahead is faster."""
_VALUES_AT_ONCE = 160_000
"""Values are drawn in parts of this size, which fit into the processor's cache."""


def require_room(count: Any, setup: Setup) -> None:
    """Refuse a number of copies that is no whole number, or too large for their episodes."""
    most = MAX_BATCH_DEVICE_SLOTS // (setup.sampler.settings.slots * setup.sampler.settings.devices)
    if not isinstance(count, int | np.integer) or not 1 <= count <= most:
        raise BadInput(
            f"num_envs is {count!r}; give a whole number from 1 to {most:,}, "
            f"as a batch holds up to {MAX_BATCH_DEVICE_SLOTS:,} device-slots"
        )


def with_masks(info: Info, mask: Bools) -> Info:
    """Add Gymnasium's `_name` for each entry, which says which copies have it."""
    return info | {f"_{name}": mask.copy() for name in info}


class Copies:
    """Draws each copy's next episode, as a single environment with its seed would."""

    def __init__(self, count: int, setup: Setup, threads: int) -> None:
        self.setups, self.threads = [setup] * count, threads
        self.rngs: list[Any] = [None] * count
        self.seeds: list[int | None] = [None] * count
        self._alike = True
        self._feed: Feed | None = None
        self._handed_out = False

    def seed(self, seed: Seed, rows: Ints | None) -> None:
        """Seed all copies or those in `rows`. One without a seed keeps its generator."""
        count = len(self.rngs)
        if seed is None and self.rngs[0] is not None:
            return
        seeds: Any = [None] * count if seed is None else seed
        if isinstance(seeds, int | np.integer):
            seeds = range(int(seeds), int(seeds) + count)
        if np.shape(seeds) != (count,):
            given = f"{len(seeds)} seeds" if np.ndim(seeds) else f"the seed {seeds!r}"
            raise BadInput(f"got {given}; give one whole number, or {count}")
        fresh = {
            row: seeding.np_random(None if seeds[row] is None else int(seeds[row]))
            for row in (range(count) if rows is None else rows.tolist())
            if seeds[row] is not None or self.rngs[row] is None
        }
        if len(fresh) < count:
            self._stop_feed()
        else:
            self._handed_out = False
        self._feed = None
        for row, (rng, used) in fresh.items():
            self.rngs[row], self.seeds[row] = rng, used

    def hand_out(self) -> list[Any]:
        """Return the generators, and draw no episode ahead from now on.

        The user may save and restore their states, which must then decide the next episodes.
        """
        self.seed(None, None)
        self._stop_feed()
        self._handed_out = True
        return self.rngs

    def change(self, changes: dict[int, dict[str, Any]]) -> None:
        """Apply each copy's changes to its setup. If any is refused, none is applied."""
        # Copies with the same setup and changes share the new setup, and are drawn together.
        made: dict[tuple[Any, ...], Setup] = {}
        setups = list(self.setups)
        for row, change in changes.items():
            key = (id(self.setups[row]), *change, *map(id, change.values()))
            if key not in made:
                made[key] = self.setups[row].changed(change)
                require_room(len(setups), made[key])
            setups[row] = made[key]
        self._stop_feed()
        self.setups, self._alike = setups, all(setup is setups[0] for setup in setups)

    def draw(self, rows: Ints | None) -> Iterator[tuple[Episodes, Setup, Ints | None]]:
        """Yield the next episodes of all copies or of `rows`, those with one setup together."""
        if rows is None and self._alike and not self._handed_out:
            self._feed = self._feed or BulkFeed(self.setups[0].sampler, self.rngs, self.threads)
            yield self._feed.next(), self.setups[0], None
            return
        self._stop_feed()
        for setup, part in self.by_setup(rows):
            yield Feed(setup.sampler, [self.rngs[row] for row in part]).next(), setup, part

    def by_setup(self, rows: Ints | None) -> list[tuple[Setup, Ints]]:
        """Return each setup among all copies or `rows`, with those that have it."""
        parts: dict[Setup, list[int]] = {}
        for row in range(len(self.setups)) if rows is None else rows.tolist():
            parts.setdefault(self.setups[row], []).append(row)
        return [(setup, np.array(part)) for setup, part in parts.items()]

    def _stop_feed(self) -> None:
        if self._feed is not None:
            self._feed.close()
            self._feed = None


class BulkFeed(Feed):
    """Draws a large batch's episodes in threads, without a Python call for each generator.

    Such calls would hold the GIL, and take longer than the drawing. The episodes are the same.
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
