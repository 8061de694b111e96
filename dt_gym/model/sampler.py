"""Drawing episodes from settings, with the built-in models or a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ..errors import BadInput
from . import channel
from .channel import Uniform
from .fields import Floats
from .instance import Instance
from .limits import MAX_BITS, Limits
from .settings import Settings, scenario_settings

Model = Callable[[np.random.Generator, Settings], Any]
"""A user's channel or arrival model. It returns one episode's `[slot, device]` table, or a tuple
of that table and each device's mean as known beforehand (None if it is not)."""

Stream = Literal["suite", "evaluation", "validation", "figures", "benchmarks", "imitation"]
"""The purposes that each have random draws of their own. A purpose's position in this list is part
of its seed, so a new one must go last."""

_MAX_EPISODES = 1_000_000
_MAX_DRAWN_GAINS = 500_000_000
_BUILT_IN_ONLY = ("rician_k", "path_loss_db", "path_loss_exponent", "speed_m_s")


class Episodes(NamedTuple):
    """The random part of a batch of instances, as bare arrays whose first axis is the episode.

    These are much cheaper to make than instances.

    NaN stands for a mean or position that is not known. `loss_draws` has no slots where loss is
    expected and not sampled. `positions_m` has slots only where devices move.
    """

    gain: Floats
    arrival_bits: Floats
    loss_draws: Floats
    mean_gain: Floats
    mean_arrival_bits: Floats
    positions_m: Floats

    @classmethod
    def of(cls, instances: Sequence[Instance]) -> "Episodes":
        """Stack instances that have the same limits and the same kind of loss."""
        first = instances[0]
        for other in instances[1:]:
            same = all(np.array_equal(v, getattr(first, k)) for k, v in other.limits().items())
            if not same or (other.loss_draws is None) != (first.loss_draws is None):
                raise BadInput("a batch needs instances of one size, with the same limits and loss")
        absent = {
            "loss_draws": np.empty((0, first.devices)),
            "positions_m": np.full((first.devices, 2), np.nan),
        }

        def stack(name: str) -> Floats:
            default = absent.get(name, np.full(first.devices, np.nan))
            values = (getattr(instance, name) for instance in instances)
            rows = [default if value is None else value for value in values]
            return np.array(np.broadcast_arrays(*rows) if name == "positions_m" else rows)

        return cls(*map(stack, cls._fields))

    def instance(self, index: int, limits: Limits) -> Instance:
        """Return one episode as an instance with the given limits."""
        rows = {name: array[index] for name, array in zip(self._fields, self, strict=True)}
        known = {name: row for name, row in rows.items() if row.size and not np.isnan(row).any()}
        return Instance(**limits.limits(), **known)


@dataclass(frozen=True)
class Sampler:
    """Draws episodes. Each takes a fixed number of uniform values from its own generator.

    So a generator gives the same episodes whether they are drawn singly, several at a time or
    beside those of other generators.
    """

    settings: Settings
    channel: Model | None = None
    arrivals: Model | None = None

    def __post_init__(self) -> None:
        for name in _BUILT_IN_ONLY if self.channel else ():
            if getattr(self.settings, name) != Settings.model_fields[name].default:
                raise BadInput(
                    f"{name} describes the built-in channel, which a trace or your own channel "
                    "replaces; leave it out"
                )

    @property
    def uniform_shape(self) -> tuple[int, int]:
        """The shape of an episode's uniform values, which has a column for each device.

        Four rows give position and shadowing, then come the `tables`, and last a row of headings if
        the devices move.
        """
        s = self.settings
        return 4 + len(self.tables) * s.slots + (s.speed_m_s > 0), s.devices

    @property
    def tables(self) -> list[str]:
        """The uniform `[slot, device]` tables in their order, which fixes a seed's episodes."""
        s = self.settings
        wanted = (
            ("power", True),
            ("phase", s.fading_correlation > 0),
            ("arrivals", s.arrivals == "bursty"),
            ("loss", s.loss == "sampled"),
            # Last, so that a seed's arrivals and losses are the same at every Rician factor.
            ("phase", s.fading_correlation == 0 and 0 < s.rician_k < np.inf),
        )
        return [name for name, drawn in wanted if drawn]

    def convert(self, uniform: Uniform, rngs: Sequence[np.random.Generator]) -> list[Episodes]:
        """Turn `[episode, generator, *uniform_shape]` into a batch for each episode."""
        arrays = (np.ascontiguousarray(a) if a.strides[1] else a for a in self._built_in(uniform))
        batches = list(map(Episodes._make, zip(*arrays, strict=True)))
        for batch in batches:
            if self.channel:
                self._own("channel", rngs, batch.gain, batch.mean_gain, 1)
                if self.settings.positions_m is None:
                    batch.positions_m[:] = np.nan
            if self.arrivals:
                self._own("arrivals", rngs, batch.arrival_bits, batch.mean_arrival_bits, MAX_BITS)
        return batches

    def instance(self, seed: int | np.random.SeedSequence | np.random.Generator | None) -> Instance:
        """Return the instance that `reset(seed=seed)` starts, or a generator's next one."""
        if isinstance(seed, int) and seed < 0:
            raise BadInput(f"seed is {seed}; give a whole number from 0")
        rng = np.random.default_rng(seed)
        (batch,) = self.convert(rng.random((1, 1, *self.uniform_shape), np.float32), [rng])
        return batch.instance(0, self.settings)

    def instances(self, count: int, stream: Stream, start: int = 0) -> list[Instance]:
        """Return instances for a purpose. No other purpose or seeded environment draws the same."""
        self.require_room(count)
        key = get_args(Stream).index(stream)
        seeds = (np.random.SeedSequence(0, spawn_key=(key, start + i)) for i in range(count))
        return [self.instance(seed) for seed in seeds]

    def require_room(self, count: int) -> None:
        """Refuse a number of episodes that would not fit into memory."""
        most = min(_MAX_EPISODES, _MAX_DRAWN_GAINS // (self.settings.slots * self.settings.devices))
        if count > most:
            raise BadInput(
                f"episodes is {count:,}, which would not fit into memory; give at most {most:,}"
            )

    def _built_in(self, uniform: Uniform) -> Episodes:
        s = self.settings
        tables = {
            name: uniform[:, :, 4 + i * s.slots : 4 + (i + 1) * s.slots]
            for i, name in enumerate(self.tables)
        }
        # NumPy is slow on short rows, so these are made contiguous and whole episodes are tiled.
        x, y, radius, angle = np.moveaxis(uniform[:, :, :4], 2, 0).copy()
        x_m, y_m = ((side.astype(float) - 0.5) * s.area_m for side in (x, y))
        if s.positions_m is not None:
            x_m[:], y_m[:] = s.positions_m.T
        positions_m = np.stack([x_m, y_m], axis=-1)
        path_loss = s.path_loss_db, s.path_loss_exponent
        mean = channel.mean_gain(x_m, y_m, s.shadowing_db, radius, angle, *path_loss)
        if s.speed_m_s:
            travelled_m = np.arange(s.slots, dtype=np.float64) * (s.speed_m_s * s.slot_s)
            positions_m = channel.track_m(positions_m, uniform[:, :, -1], travelled_m, s.area_m)
            x_m, y_m = np.moveaxis(positions_m, -1, 0)
            shadowing = s.shadowing_db, radius[:, :, None], angle[:, :, None]
            gain = channel.mean_gain(x_m, y_m, *shadowing, *path_loss)
        else:
            gain = mean[:, :, None].repeat(s.slots, axis=2)
        if s.rician_k < np.inf:
            fading = channel.exponential(tables["power"])
            if "phase" in tables:
                fading = channel.correlated_fading(
                    fading, tables["phase"], s.fading_correlation, s.rician_k
                )
            gain *= fading
        arrival_bits = _constant(s.arrival_bits.tobytes(), gain.shape)
        if s.arrivals == "bursty":
            arrival_bits = arrival_bits * channel.exponential(tables["arrivals"])
        return Episodes(
            gain=gain if gain.max() <= 1 else np.minimum(gain, 1),
            arrival_bits=arrival_bits.copy() if self.arrivals else arrival_bits,
            loss_draws=tables.get("loss", uniform[:, :, :0]).astype(float),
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


@lru_cache(maxsize=4)
def _constant(row: bytes, shape: tuple[int, ...]) -> Floats:
    """Return a row repeated to a shape. Episodes share one table, which must not be written to."""
    table = np.full(shape[-2:], np.frombuffer(row))
    # `broadcast_to` would give a read-only array, for which Numba would compile the kernel again.
    return np.ndarray(shape, table.dtype, table, strides=(0, 0, *table.strides))


def scenario_sampler(scenario: str, changes: dict[str, Any]) -> Sampler:
    """Return a scenario's sampler. `changes` are settings, or models as `channel` or `arrivals`."""
    settings = dict(changes)
    channel = settings.pop("channel", None)
    if channel is not None and not callable(channel):
        raise BadInput(f"channel is {channel!r:.40}; give a function (rng, settings) -> gains")
    arrivals = settings.pop("arrivals") if callable(settings.get("arrivals")) else None
    return Sampler(scenario_settings(scenario, **settings), channel, arrivals)


def draw(scenario: str = "paper", seed: int | None = None, **settings: Any) -> Instance:
    """Draw the instance that `DigitalTwin-v0` with these settings plays after `reset(seed)`."""
    return scenario_sampler(scenario, settings).instance(seed)
