"""The limits and radio constants that settings, instances and slots have in common."""

from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from .fields import NOT_BOOL, Floats, Ints, Validated, numbers

MAX_BITS = 1e18


def watts(dbm: Any) -> Any:
    """Convert dBm to watts."""
    return 10 ** ((dbm - 30) / 10)


@lru_cache(maxsize=64)
def efficient_snr(waterfall: float) -> float:
    """Return the SNR that delivers the most bits per joule.

    Above it the goodput log(1+s)·exp(−m/s) is concave, which the shield and the planners rely on.
    """
    snr = waterfall + 1.0
    # Newton's method on s/((1+s)·ln(1+s)) + m/s = 1, whose left side is convex and falling.
    # SciPy would do, but importing it would triple the time to make an environment.
    for _ in range(60):
        log = np.log1p(snr)
        value = snr / ((1 + snr) * log) + waterfall / snr - 1
        slope = (log - snr) / ((1 + snr) * log) ** 2 - waterfall / snr**2
        snr = max(snr - value / slope, snr / 2)
    return float(snr)


class Limits(Validated):
    """What a plan must keep to. Per-device and per-slot values are held as full arrays."""

    # These fields are saved as one number when all their values are equal.
    _uniform: ClassVar[tuple[str, ...]] = (
        "accuracy",
        "beta",
        "max_power_dbm",
        "energy_j",
        "arrival_bits",
    )

    blocks: Annotated[int, Field(ge=1, le=10**9), NOT_BOOL] = 5
    """K0: how many devices may be scheduled in a slot."""
    accuracy: Annotated[Floats, numbers(0, 1, (0, 1), " (0.6 for 60%)")] = np.array(0.6)
    """A: the accuracy required after each slot."""
    alpha: Annotated[float, Field(ge=1e-3, le=1e3), NOT_BOOL] = 0.4
    """α: accuracy is the share of bits delivered, to this power."""
    tau: Annotated[int, Field(ge=1, le=10**9), NOT_BOOL] = 3
    """τ: a regularity window is τ+1 slots long."""
    beta: Annotated[Floats, numbers(0, 1, (0, 1))] = np.array(1 / 3)
    """β: a device needs ⌈βτ⌉ visits in every window."""
    min_update: Annotated[float, Field(ge=0, le=1), NOT_BOOL] = 0.0
    """The share of its slot's arrivals that a device must deliver for a visit to count."""
    max_power_dbm: Annotated[Floats, numbers(-100, 100, (0, 1), " (in dBm)")] = np.array(1.0)
    """P: a device's highest transmit power."""
    energy_j: Annotated[Floats, numbers(1e-30, 1e12, (0, 1), " (in joules)")] = np.array(1e-4)
    """Q: a device's energy for the whole episode."""
    slot_s: Annotated[float, Field(ge=1e-9, le=1e9), NOT_BOOL] = 0.1
    """T0: the longest airtime in a slot."""
    bandwidth_hz: Annotated[float, Field(ge=1e-3, le=1e15), NOT_BOOL] = 1e6
    """B: the bandwidth of one block."""
    noise_dbm_per_hz: Annotated[float, Field(ge=-300, le=0), NOT_BOOL] = -174.0
    """The noise density."""
    waterfall_db: Annotated[float, Field(ge=-100, le=60), NOT_BOOL] = 0.023
    """m: the SNR around which transmissions start to arrive."""

    @property
    def max_power_w(self) -> Floats:
        """Each device's highest power."""
        return np.asarray(watts(self.max_power_dbm))

    @property
    def noise_w(self) -> float:
        """σ²: the noise power in one block."""
        return float(watts(self.noise_dbm_per_hz) * self.bandwidth_hz)

    @property
    def waterfall(self) -> float:
        """The waterfall threshold as a linear SNR."""
        return float(10 ** (self.waterfall_db / 10))

    @property
    def required_share(self) -> Floats:
        """For each slot, the share of all bits so far that must have been delivered."""
        return self.accuracy ** (1 / self.alpha)

    @property
    def visits(self) -> Ints:
        """The visits that each device needs in a window; none if no window fits the episode."""
        visits = np.ceil(self.beta * self.tau - 1e-9).astype(np.int64)
        return visits if self.tau < len(self.accuracy) else np.zeros_like(visits)

    def limits(self, **changes: Any) -> dict[str, Any]:
        """Return the limits alone, with any `changes`, as keyword arguments."""
        return {name: getattr(self, name) for name in Limits.model_fields} | changes

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy. Uniform values adapt to a new number of devices or slots."""
        uniform = {name: self._plain(name, v) for name, v in self if name in self._uniform}
        return super().replace(**(uniform | changes))

    def _plain(self, name: str, value: Any) -> Any:
        if name in self._uniform and (value == value.flat[0]).all():
            return float(value.flat[0])
        return super()._plain(name, value)

    def _spread(self, name: str, shape: tuple[int, ...], meaning: str) -> None:
        """Broadcast a field to its full shape, or raise an error that asks for `meaning`."""
        value = getattr(self, name)
        if value is None:
            return
        if value.shape != shape[len(shape) - value.ndim :]:
            raise ValueError(f"{name} has shape {value.shape}; give {meaning}, shape {shape}")
        if value.shape != shape:
            self.__dict__[name] = np.broadcast_to(value, shape)

    def _spread_limits(self, slots: int, devices: int) -> None:
        self._spread("accuracy", (slots,), "one value, or one for each slot")
        for name in ("beta", "max_power_dbm", "energy_j"):
            self._spread(name, (devices,), "one value, or one for each device")
