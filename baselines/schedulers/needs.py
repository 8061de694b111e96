"""What a slot asks of every scheduler: the bits for accuracy, and the visits for regularity."""

from dataclasses import fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from dt_gym.errors import BadInput
from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import efficient_snr
from dt_gym.model.slot import Decision, Slot
from dt_gym.optimum.curves import lowest_power_w, usable_power_w

from ..regularity import due_now, places, visits_owed

TINY = 1e-100
_DEEP_FADE = 100
"""A fade of 20 dB, which one Rayleigh slot in a hundred has."""
_FAIR_FADE = 0.7
"""Half of all Rayleigh fades are better than this."""


def require_parameters(scheduler: Any, **least: float) -> None:
    """Refuse a parameter that is not a finite number from its `least` value, by default 0."""
    for field in fields(scheduler):
        value, low = getattr(scheduler, field.name), least.get(field.name, 0)
        if not isinstance(value, Real) or not low <= float(value) < np.inf:
            raise BadInput(f"{field.name} is {value!r}; give a finite number from {low:g}")


class SlotNeeds:
    """A slot's radio, the bits that it asks for, and the visits that regularity needs.

    Under sampled loss it asks for `reserve` mean loads more, so that one loss is not fatal.
    Under `min_update`, a weak device is due up to `early_slots` before its deadline, whenever its
    channel is fair: waiting would gamble on the last slot's fade.
    """

    def __init__(self, slot: Slot, reserve: float, early_slots: int) -> None:
        self.slot, self.early_slots = slot, early_slots
        self.radio = Instance(**slot.limits(accuracy=0), gain=slot.gain[None])
        snr = efficient_snr(slot.waterfall)
        self.lowest_w = lowest_power_w(slot.gain, slot.noise_w, slot.max_power_w, snr)
        self.top_w = usable_power_w(slot)
        """The highest useful power, which the schedulers treat as full power."""
        arriving = slot.mean_arrival_bits.sum() * np.arange(slot.slots - slot.index)
        required = slot.required_share[slot.index :] * (slot.generated_bits.sum() + arriving)
        self.load_bits = max(float(required.max()) / slot.slots, TINY)
        """The bits that accuracy is expected to need in a mean slot."""
        reserve_bits = reserve * slot.sampled_loss * self.load_bits
        self.needed_bits = slot.needed_bits + reserve_bits
        self.remaining_bits = float(required.max()) - slot.delivered_bits + reserve_bits
        """The bits that accuracy is expected to need from now to the end."""

    def allowance_j(self, shares: float) -> Floats:
        """Return `shares` even shares of each device's energy, over its expected turns."""
        slot = self.slot
        later_turns = (slot.slots - slot.index - 1) * min(slot.blocks / slot.devices, 1)
        return slot.energy_left_j * shares / (shares + later_turns)

    def choose(self, rank: Floats, rank_if_due: Floats) -> tuple[Bools, Bools]:
        """Return who is due and who is scheduled, for each row of ranks.

        The due devices are placed here because the shield does not see the ranks: it would make
        room for them by dropping devices in the order of their index.
        """
        slot, due = self.slot, due_now(self.slot, rank_if_due)
        later = min(slot.tau, slot.slots - slot.index - 1)
        if slot.min_update and self.early_slots and later:
            early = self._at_risk() & (visits_owed(slot)[min(int(self.early_slots), later)] > 0)
            queue = places(np.where(due, np.inf, np.where(early, rank_if_due, -np.inf)))
            due |= early & (queue < slot.blocks)
        return due, places(np.where(due, np.inf, rank)) < slot.blocks

    def decision(self, scheduled: Bools, power_w: Floats, delivered_bits: Floats) -> Decision:
        """Return the decision that delivers these bits in expectation."""
        chance = np.maximum(self.radio.chance(power_w)[0], TINY)
        return Decision(scheduled, power_w, scheduled * delivered_bits / chance)

    @cached_property
    def mean_radio(self) -> Instance:
        """The radio at the mean gains."""
        return Instance(**self.slot.limits(accuracy=0), gain=self.slot.mean_gain[None].clip(0, 1))

    def _at_risk(self) -> Bools:
        """Return who could not update in a deep fade, and has a fair channel now."""
        slot = self.slot
        faded_bits = self.mean_radio.goodput(self.top_w / _DEEP_FADE)[0] * slot.slot_s
        weak = faded_bits < slot.min_update * slot.mean_arrival_bits
        return np.asarray(weak & (slot.gain >= _FAIR_FADE * slot.mean_gain))
