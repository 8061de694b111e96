"""Revealing a slot, and the observation of it."""

import numpy as np
from numpy.typing import NDArray

from ...model.validation import Floats, Ints
from .jit import part
from .records import Record, Records

FEATURES = (
    "snr",
    "fade",
    "relative_snr",
    "backlog",
    "energy_left",
    "until_due",
    "due_now",
    "progress",
    "needed_now",
    "needed_in_all",
    "full_power_airtime",
    "load",
    "block_share",
    "urgency",
)
"""The features of one device, in order. `DigitalTwinEnv` defines them."""

WIDTH = len(FEATURES)
BOUND = 5.0


@part
def decades(value: float) -> float:
    """Return log10, to single precision and finite."""
    return float(np.log(np.float32(min(max(value, 1e-30), 1e30))) * (1 / np.log(10)))


@part
def reveal(
    slot: int,
    gain: Floats,
    gain_decades: NDArray[np.float32],
    arrival_bits: Floats,
    devices: Records,
) -> None:
    """Let the devices see one slot's gains and arrivals."""
    for k in range(len(devices)):
        device = devices[k]
        device.gain = gain[k]
        device.gain_decades = gain_decades[k]
        device.generated_bits += arrival_bits[k]
        device.backlog_bits += arrival_bits[k]
        if not device.knows_gain:
            device.mean_gain += (gain[k] - device.mean_gain) / (slot + 1)
            device.mean_gain_decades = decades(device.mean_gain)
        if not device.knows_arrivals:
            device.mean_arrival_bits = device.generated_bits / (slot + 1)


@part
def _bounded(value: float) -> float:
    value = value if value < BOUND else BOUND
    return value if value > -BOUND else -BOUND


@part
def observe(
    slot: int,
    target: Record,
    devices: Records,
    deadlines: Ints,
    caps: Records,
    rules: Record,
    out: NDArray[np.float32],
) -> None:
    """Write the features of every device into `out`. Divisions stay out of the loops."""
    size, slots, window = len(devices), rules.slots, rules.tau + 1
    generated_bits = backlog_bits = mean_bits = mean_snr = 0.0
    for k in range(size):
        generated_bits += devices[k].generated_bits
        backlog_bits += devices[k].backlog_bits
        mean_bits += devices[k].mean_arrival_bits
        mean_snr += devices[k].gain_decades + caps[k].snr_decades
    mean_snr /= size
    slots_left = max(slots - slot, 1)
    per_bit, urgency, per_window = 1 / max(mean_bits, 1e-9), 1 / slots_left, 1 / window
    delivered_bits = generated_bits - backlog_bits
    final_bits = generated_bits + (slots_left - 1) * mean_bits
    needed_now = _bounded(2 * (target.share * generated_bits - delivered_bits) * per_bit)
    needed = _bounded(2 * (target.peak_share * final_bits - delivered_bits) * per_bit * urgency)
    load = _bounded(decades(mean_bits / (size * rules.bandwidth_hz * rules.slot_s)))
    progress, block_share = slot / slots, min(rules.blocks / size, 1.0)
    for k in range(size):
        device, cap, block = devices[k], caps[k], out[k * WIDTH : (k + 1) * WIDTH]
        snr = device.gain_decades + cap.snr_decades
        energy_left = max(1 - device.spent_j * cap.per_joule, 0.0)
        owes_visit = (cap.visits > 0) & (deadlines[k, 0] < slots)
        until_due = max(deadlines[k, 0] - slot, 0) if owes_visit else window
        block[0] = _bounded(snr * 0.5 - 1)
        block[1] = _bounded(device.gain_decades - device.mean_gain_decades)
        block[2] = _bounded(snr - mean_snr)
        block[3] = _bounded(device.backlog_bits * (per_bit * size * 0.2))
        block[4] = energy_left
        block[5] = until_due * per_window
        block[6] = until_due == 0
        block[7] = progress
        block[8] = needed_now
        block[9] = needed
        block[10] = _bounded(np.sqrt(np.float32(10 * urgency * energy_left * cap.full_slots)))
        block[11] = load
        block[12] = block_share
        block[13] = urgency
