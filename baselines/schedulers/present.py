"""What a scheduler works out from a slot before it applies its own rule."""

from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from dt_gym.errors import BadInput
from dt_gym.model.instance import Instance
from dt_gym.model.radio import efficient_snr
from dt_gym.model.slot import Decision, Slot
from dt_gym.model.validation import Bools, Floats
from dt_gym.optimum.curves import lowest_power_w

TINY = 1e-100


def require_parameters(scheduler: Any, **least: float) -> None:
    """Refuse a parameter that is not a finite number from its `least` value, by default 0."""
    for field in fields(scheduler):
        value, low = getattr(scheduler, field.name), least.get(field.name, 0)
        if not isinstance(value, Real) or not low <= float(value) < np.inf:
            raise BadInput(f"{field.name} is {value!r}; give a finite number from {low:g}")


class Present:
    """A slot's radio, the bits that it asks for, and the visits that regularity needs.

    Under sampled loss it asks for `reserve` mean loads more, so that one loss is not fatal.
    """

    def __init__(self, slot: Slot, reserve: float) -> None:
        self.slot = slot
        self.radio = Instance(**slot.limits(accuracy=0), gain=slot.gain[None])
        snr = efficient_snr(slot.waterfall)
        self.lowest_w = lowest_power_w(slot.gain, slot.noise_w, slot.max_power_w, snr)
        arriving = slot.mean_arrival_bits.sum() * np.arange(slot.slots - slot.index)
        required = slot.required_share[slot.index :] * (slot.generated_bits.sum() + arriving)
        self.load_bits = max(float(required.max()) / slot.slots, TINY)
        """What accuracy is expected to ask of a mean slot."""
        reserve_bits = reserve * slot.sampled_loss * self.load_bits
        self.needed_bits = slot.needed_bits + reserve_bits
        self.remaining_bits = float(required.max()) - slot.delivered_bits + reserve_bits
        """What it is expected to ask from now to the end."""

    def choose(self, rank: Floats, rank_if_due: Floats) -> tuple[Bools, Bools]:
        """Return who is due and who is scheduled, for each row of ranks.

        A decision shows the shield no ranks, so it would make room for the due by their index.
        """
        slot, due = self.slot, np.zeros(rank.shape, bool)
        horizons = min(slot.tau + 1, slot.slots - slot.index) if slot.visits.any() else 0
        for ahead in range(horizons):
            start = slot.index + ahead - slot.tau
            owed = slot.visits - slot.counted[max(start, 0) :].sum(axis=0) - max(-start, 0)
            # What later slots of this window cannot hold must happen now.
            missing = min(int(owed.clip(0).sum()) - slot.blocks * ahead, slot.blocks)
            if missing > 0:
                places = _places(np.where((owed > 0) & ~due, rank_if_due, -np.inf))
                due |= (places < missing - due.sum(axis=-1, keepdims=True)) & (owed > 0)
        return due, _places(np.where(due, np.inf, rank)) < slot.blocks

    def decision(self, scheduled: Bools, power_w: Floats, delivered_bits: Floats) -> Decision:
        """Return the decision that delivers these bits in expectation."""
        chance = np.maximum(self.radio.chance(power_w)[0], TINY)
        return Decision(scheduled, power_w, scheduled * delivered_bits / chance)


def _places(rank: Floats) -> Floats:
    return np.asarray((-rank).argsort(axis=-1, kind="stable").argsort(axis=-1))
