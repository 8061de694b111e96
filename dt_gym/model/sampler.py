"""Drawing episodes from settings, with the built-in models or a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..errors import BadInput
from . import channel
from .episodes import Episodes
from .instance import Instance
from .limits import MAX_BITS
from .settings import Settings, scenario_settings
from .validation import Floats

Model = Callable[[np.random.Generator, Settings], Any]
"""A user's channel or arrival model. It returns one episode's `[slot, device]` table, or a tuple
of that table and each device's mean as known beforehand (None if it is not)."""

Stream = Literal["suite", "evaluation", "validation", "figures", "benchmarks", "imitation"]
"""A purpose with random draws of its own. A new one goes last, as the position is the key."""

_PREFETCH_EPISODES = 64
_PREFETCH_DEVICE_SLOTS = 100_000


@dataclass(frozen=True)
class Sampler:
    """Draws episodes. Each takes a fixed number of uniform values from its own generator.

    So a generator gives the same episodes whether they are drawn singly, several at a time or
    beside those of other generators.
    """

    settings: Settings
    channel: Model | None = None
    arrivals: Model | None = None

    def prefetch(self, batch: int) -> int:
        """Return how many episodes a generator it pays to draw at once."""
        if self.channel or self.arrivals:
            return 1
        cells = batch * self.settings.slots * self.settings.devices
        return max(1, min(_PREFETCH_EPISODES, _PREFETCH_DEVICE_SLOTS // cells))

    def draw(self, rngs: Sequence[np.random.Generator], count: int = 1) -> list[Episodes]:
        """Return `count` successive batches, each with one episode from every generator."""
        s = self.settings
        tables = 1 + (s.fading_correlation > 0) + (s.arrivals == "bursty") + (s.loss == "sampled")
        raw = np.empty((len(rngs), count, 4 + tables * s.slots, s.devices))
        for rng, out in zip(rngs, raw, strict=True):
            rng.random(out=out)
        arrays = self._built_in(raw.swapaxes(0, 1))
        batches = list(map(Episodes._make, zip(*map(np.ascontiguousarray, arrays), strict=True)))
        for batch in batches:
            if self.channel:
                self._own("channel", rngs, batch.gain, batch.mean_gain, 1)
                if s.positions_m is None:
                    batch.positions_m[:] = np.nan
            if self.arrivals:
                self._own("arrivals", rngs, batch.arrival_bits, batch.mean_arrival_bits, MAX_BITS)
        return batches

    def instance(self, seed: int | np.random.SeedSequence | None) -> Instance:
        """Return the instance that an environment plays after `reset(seed=seed)`."""
        if isinstance(seed, int) and seed < 0:
            raise BadInput(f"seed is {seed}; give a whole number from 0")
        return self.draw([np.random.default_rng(seed)])[0].instance(0, self.settings)

    def instances(self, count: int, stream: Stream, start: int = 0) -> list[Instance]:
        """Return draws from a stream that no other stream, and no seeded environment, meets."""
        key = get_args(Stream).index(stream)
        seeds = (np.random.SeedSequence(0, spawn_key=(key, start + i)) for i in range(count))
        return [self.instance(seed) for seed in seeds]

    def _built_in(self, uniform: Floats) -> Episodes:
        s = self.settings
        batch = uniform.shape[:2]
        tables = (uniform[:, :, i : i + s.slots] for i in range(4, uniform.shape[2], s.slots))
        positions_m = np.empty((*batch, s.devices, 2))
        if s.positions_m is None:
            positions_m[:] = (uniform[:, :, :2].swapaxes(2, 3) - 0.5) * s.area_m
        else:
            positions_m[:] = s.positions_m
        mean = channel.mean_gain(positions_m, s.shadowing_db, uniform[:, :, 2], uniform[:, :, 3])
        gain = channel.exponential(next(tables))
        if s.fading_correlation > 0:
            gain = channel.correlated_fading(gain, next(tables), s.fading_correlation)
        gain *= mean[:, :, None]
        arrival_bits = np.full(gain.shape, s.arrival_bits)
        if s.arrivals == "bursty":
            arrival_bits *= channel.exponential(next(tables))
        return Episodes(
            gain=np.minimum(gain, 1, out=gain),
            arrival_bits=arrival_bits,
            loss_draws=next(tables) if s.loss == "sampled" else np.empty((*batch, 0, s.devices)),
            mean_gain=mean,
            mean_arrival_bits=np.full(mean.shape, s.arrival_bits),
            positions_m=positions_m,
        )

    def _own(
        self,
        name: str,
        rngs: Sequence[np.random.Generator],
        tables: Floats,
        means: Floats,
        high: float,
    ) -> None:
        """Overwrite `tables` and `means` with what the user's model draws."""
        for rng, table, mean in zip(rngs, tables, means, strict=True):
            drawn = getattr(self, name)(rng, self.settings)
            values, known = drawn if isinstance(drawn, tuple) else (drawn, None)
            if np.shape(values) != table.shape or np.shape(known) not in ((), mean.shape):
                raise BadInput(
                    f"the {name} model returned shape {np.shape(values)}; return a [slot, device] "
                    f"table of shape {table.shape}, or (table, a mean for each device)"
                )
            table[:] = values
            mean[:] = np.nan if known is None else known
        if not 0 <= tables.min() <= tables.max() <= high or ((means < 0) | (means > high)).any():
            raise BadInput(
                f"the {name} model returned values from {tables.min():g} to {tables.max():g}; "
                f"return values and means from 0 to {high:g}, linear and not in decibels"
            )


def draw(scenario: str = "paper", seed: int | None = None, **settings: Any) -> Instance:
    """Draw the instance that `DigitalTwin-v0` with these settings plays after `reset(seed)`."""
    return Sampler(scenario_settings(scenario, **settings)).instance(seed)
