"""What the field reports beside delay: energy, age of information and fairness."""

from typing import NamedTuple

import numpy as np

from .instance import Instance
from .validation import Floats, Ints

LEAST_UPDATE = 1e-6
"""A delivery resets a device's age from this share of its mean arrivals on."""


class Indicators(NamedTuple):
    """One episode's indicators. All but the energy leave out devices that generate nothing."""

    energy_j: float
    """All energy spent."""
    age_slots: float
    """The mean over slots and devices of the slots since a device last delivered."""
    peak_age_slots: float
    """The largest such age."""
    fairness: float
    """Jain's index of the share of its own bits that each device delivered; 1 if all are equal."""
    silent: float
    """The share of devices that never delivered."""


def ages(instance: Instance, delivered_bits: Floats) -> Ints:
    """Return the slots since each device last delivered, after each slot, as `[slot, device]`."""
    mean = instance.mean_arrival_bits
    if mean is None:
        mean = instance.arrival_bits.sum(axis=0) / instance.slots
    updated = (delivered_bits >= LEAST_UPDATE * mean) & (delivered_bits > 0)
    elapsed = np.arange(1, instance.slots + 1)[:, None]
    return np.asarray(elapsed - np.maximum.accumulate(updated * elapsed))


def indicators(instance: Instance, energy_j: Floats, delivered_bits: Floats) -> Indicators:
    """Return the indicators of the checker's `[slot, device]` tables."""
    spent_j, age = float(energy_j.sum()), ages(instance, delivered_bits)
    generated = instance.arrival_bits.sum(axis=0)
    if not generated.all():
        active = generated > 0
        if not active.any():
            return Indicators(spent_j, 0.0, 0.0, 1.0, 0.0)
        generated, age = generated[active], age[:, active]
        delivered_bits = delivered_bits[:, active]
    # The scaling keeps the squares of tiny and of huge shares in range.
    share = delivered_bits.sum(axis=0) / generated
    top, devices = share.max(), len(share)
    share = share / top if 0 < top < np.inf else (share == top).astype(float)
    return Indicators(
        energy_j=spent_j,
        age_slots=int(age.sum()) / age.size,
        peak_age_slots=float(age.max()),
        fairness=min(float(share.sum() ** 2 / (devices * (share @ share))), 1.0),
        silent=int(np.count_nonzero(age[-1] == instance.slots)) / devices,
    )
