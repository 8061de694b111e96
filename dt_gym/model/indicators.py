"""What the field reports beside delay: energy, age of information and fairness."""

from typing import NamedTuple

import numpy as np

from .instance import Instance
from .validation import Floats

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


def indicators(instance: Instance, energy_j: Floats, delivered_bits: Floats) -> Indicators:
    """Return the indicators of the checker's `[slot, device]` tables."""
    spent_j, slots = float(energy_j.sum()), instance.slots
    generated = instance.arrival_bits.sum(axis=0)
    mean = generated / slots if instance.mean_arrival_bits is None else instance.mean_arrival_bits
    if not generated.all():
        active = generated > 0
        if not active.any():
            return Indicators(spent_j, 0.0, 0.0, 1.0, 0.0)
        generated, mean, delivered_bits = generated[active], mean[active], delivered_bits[:, active]
    updated = (delivered_bits >= LEAST_UPDATE * mean) & (delivered_bits > 0)
    elapsed = np.arange(1, slots + 1)[:, None]
    latest = np.maximum.accumulate(updated * elapsed)
    age = elapsed - latest
    # The scaling keeps the squares of tiny and of huge shares in range.
    share = delivered_bits.sum(axis=0) / generated
    top, devices = share.max(), len(share)
    share = share / top if 0 < top < np.inf else (share == top).astype(float)
    return Indicators(
        energy_j=spent_j,
        age_slots=int(age.sum()) / age.size,
        peak_age_slots=float(age.max()),
        fairness=min(float(share.sum() ** 2 / (devices * (share @ share))), 1.0),
        silent=(devices - int(np.count_nonzero(latest[-1]))) / devices,
    )
