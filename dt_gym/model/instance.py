"""One episode with all its randomness fixed."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from .fields import Floats, check_size, numbers
from .limits import MAX_BITS, Limits

_LINEAR = " (a linear gain: 10^(dB/10), so 1e-9 for -90 dB)"


class Instance(Limits):
    """The channel, arrivals and limits of one episode. Tables are indexed `[slot, device]`."""

    gain: Annotated[Floats, numbers(0, 1, (2,), _LINEAR)]
    """h: the linear channel gain."""
    arrival_bits: Annotated[Floats, numbers(0, MAX_BITS, (0, 1, 2))] = np.array(3e5)
    """D: the bits generated."""
    mean_gain: Annotated[Floats, numbers(0, 1, (0, 1), _LINEAR)] | None = None
    """Each device's mean gain, as the server knows it beforehand."""
    mean_arrival_bits: Annotated[Floats, numbers(0, MAX_BITS, (0, 1))] | None = None
    """Each device's mean arrivals in a slot, as the server knows them beforehand."""
    loss_draws: Annotated[Floats, numbers(0, 1, (2,))] | None = None
    """Present for sampled loss: a transmission arrives if its draw is below its chance."""
    positions_m: Annotated[Floats, numbers(-1e7, 1e7, (2, 3))] | None = None
    """Each device's (x, y), with the server at (0, 0), or that for each slot. For pictures."""

    if TYPE_CHECKING:
        # Without this, type checkers would refuse one number for a field that holds an array.
        def __init__(self, **values: Any) -> None: ...

    @model_validator(mode="after")
    def _fit_shapes(self) -> Self:
        slots, devices = self.gain.shape
        check_size(slots, devices)
        self._spread_limits(slots, devices)
        self._spread(
            "arrival_bits", (slots, devices), "one value, one for each device, or [slot][device]"
        )
        self._spread("loss_draws", (slots, devices), "a [slot][device] table like gain")
        moving = self.positions_m is not None and self.positions_m.ndim == 3
        shape = (slots, devices, 2) if moving else (devices, 2)
        self._spread("positions_m", shape, "an (x, y) for each device, once or for each slot")
        for name in ("mean_gain", "mean_arrival_bits"):
            self._spread(name, (devices,), "one value for each device")
        return self

    @property
    def slots(self) -> int:
        """N: the number of slots."""
        return int(self.gain.shape[0])

    @property
    def devices(self) -> int:
        """K: the number of devices."""
        return int(self.gain.shape[1])

    @property
    def generated_bits(self) -> Floats:
        """The bits that each device has generated up to and including each slot."""
        return self.arrival_bits.cumsum(axis=0)

    @property
    def required_bits(self) -> Floats:
        """The bits that accuracy requires to have been delivered after each slot."""
        return np.asarray(self.required_share * self.generated_bits.sum(axis=1))

    def rate(self, power_w: Any) -> Floats:
        """r: bits a second at `power_w`, which broadcasts against `[slot, device]`."""
        snr = power_w * self.gain / self.noise_w
        return np.asarray(self.bandwidth_hz * np.log1p(snr) / np.log(2))

    def chance(self, power_w: Any) -> Floats:
        """c: the chance that a transmission at `power_w` arrives."""
        with np.errstate(divide="ignore", over="ignore"):
            snr = np.abs(power_w * self.gain) / self.noise_w
            return np.asarray(np.exp(-self.waterfall / snr))

    def goodput(self, power_w: Any) -> Floats:
        """g: the expected bits delivered in a second at `power_w`."""
        return self.rate(power_w) * self.chance(power_w)
