"""The records that the kernel reads and writes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]
Indices = NDArray[np.uint32]
"""Unsigned, which spares Numba its test for a negative index."""


def _record(floats: str, integers: str = "", flags: str = "") -> np.dtype[Any]:
    groups = ((floats, np.float64), (integers, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


RULES = _record(
    "slot_s bandwidth_hz noise_w per_noise waterfall efficient_snr tolerance "
    "penalty_flat penalty_energy penalty_accuracy penalty_regularity",
    "blocks tau slots",
)
"""What holds for every device of every episode in the batch."""

CAPS = _record("max_power_w energy_j per_joule snr_decades full_slots", "visits")
"""One device's own limits; 1/Q; log10(P/σ²); and the slots that Q lasts at P."""

TARGETS = _record("share peak_share")
"""One slot's required share of the bits, and the highest share from that slot on."""

DEVICE = _record(
    "gain mean_gain mean_arrival_bits generated_bits backlog_bits spent_j "
    "gain_decades mean_gain_decades power_w airtime_s bits rate chance",
    flags="scheduled arrived knows_gain knows_arrivals",
)
"""One device of one episode: its state, then its latest transmission."""

OUTCOMES = (
    "reward",
    "delay_s",
    "delivered_share",
    "energy_j",
    "cost",
    "cost_energy",
    "cost_accuracy",
    "cost_regularity",
)
"""The columns of a step's outcome. Accuracy is left to NumPy, whose powers are far faster."""

# A bit for each constraint, in the order of the checker's names.
COUPLING, BLOCKS, POWER, SLOT, BACKLOG, ENERGY, ACCURACY, REGULARITY = (1 << i for i in range(8))
