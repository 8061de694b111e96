"""What a causal method may know: the present, in physical units."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from .fields import Bools, Floats, Ints
from .limits import Limits


class Slot(Limits):
    """A copy of the present with the episode's limits. Arrays have a value for each device."""

    # A slot takes only full arrays, so `replace` must not shorten any to one number.
    _uniform: ClassVar = ()

    index: int
    """The number of this slot, from 0. After the last step it is `slots`, and nothing arrives."""
    gain: Floats
    """This slot's linear gains."""
    arrival_bits: Floats
    """This slot's arrivals."""
    mean_gain: Floats
    """The mean gains known beforehand, or else the mean of the slots so far."""
    mean_arrival_bits: Floats
    """The mean arrivals known beforehand, or else the mean of the slots so far."""
    generated_bits: Floats
    """All arrivals so far, this slot's included."""
    backlog_bits: Floats
    """The bits not yet delivered, this slot's arrivals included."""
    energy_left_j: Floats
    """The energy not yet spent."""
    scheduled: Bools
    """The schedule so far, as `[earlier slot, device]`."""
    sampled_loss: bool
    """Whether transmissions arrive whole or not at all, by chance."""
    counted: Bools
    """The visits that counted for regularity, shaped like `scheduled`, which is the default."""
    age_slots: Ints
    """The slots since each device last delivered; by default, since its last counted visit."""
    dropped_bits: Floats
    """The bits that have left the backlog undelivered so far. Only a variant drops any."""

    def __init__(self, /, **values: Any) -> None:
        if "scheduled" in values:
            counted = values.setdefault("counted", values["scheduled"])
            if "age_slots" not in values and np.ndim(counted) == 2:
                values["age_slots"] = np.logical_not(counted)[::-1].cumprod(axis=0).sum(axis=0)
        values.setdefault("dropped_bits", np.zeros(np.shape(values.get("backlog_bits", ()))))
        super().__init__(**values)

    @property
    def slots(self) -> int:
        """N: the number of slots in the episode."""
        return len(self.accuracy)

    @property
    def devices(self) -> int:
        """K: the number of devices."""
        return len(self.gain)

    @property
    def delivered_bits(self) -> float:
        """All bits delivered so far."""
        return float((self.generated_bits - self.backlog_bits - self.dropped_bits).sum())

    @property
    def update_bits(self) -> Floats:
        """The bits that each device must deliver in this slot for a visit to count."""
        return self.min_update * self.arrival_bits

    @property
    def needed_bits(self) -> float:
        """The bits that accuracy needs in this slot; negative when deliveries are ahead."""
        required = self.required_share[min(self.index, self.slots - 1)] * self.generated_bits.sum()
        return float(required - self.delivered_bits)


class Decision(NamedTuple):
    """One slot's (x, p, d), each with a value for each device."""

    scheduled: Any
    """x: whether the device has a resource block."""
    power_w: Any
    """p: its transmit power."""
    bits: Any
    """d: the bits that it sends."""
