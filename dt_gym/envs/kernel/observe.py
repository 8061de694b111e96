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
def reveal(slot: int, gain: Floats, arrival_bits: Floats, devices: Records) -> None:
    """Let the devices see one slot's gains and arrivals."""
    for k in range(len(devices)):
        device = devices[k]
        device.gain = gain[k]
        device.generated_bits += arrival_bits[k]
        device.backlog_bits += arrival_bits[k]
        if not device.knows_gain:
            device.mean_gain += (gain[k] - device.mean_gain) / (slot + 1)
        if not device.knows_arrivals:
            device.mean_arrival_bits = device.generated_bits / (slot + 1)


@part
def _decades(value: float) -> float:
    return float(np.log(np.float32(min(max(value, 1e-20), 1e20))) * (1 / np.log(10)))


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
    """Write the features of every device into `out`."""
    size = len(devices)
    generated_bits = backlog_bits = mean_bits = mean_decades = 0.0
    for k in range(size):
        generated_bits += devices[k].generated_bits
        backlog_bits += devices[k].backlog_bits
        mean_bits += devices[k].mean_arrival_bits
        decades = _decades(caps[k].max_power_w * devices[k].gain / rules.noise_w)
        out[k * WIDTH] = decades
        mean_decades += decades
    mean_decades /= size
    slots_left = max(rules.slots - slot, 1)
    delivered_bits = generated_bits - backlog_bits
    per_bit = 1 / max(mean_bits, 1e-9)
    needed_now = (target.share * generated_bits - delivered_bits) * per_bit
    final_bits = generated_bits + (slots_left - 1) * mean_bits
    needed_in_all = (target.peak_share * final_bits - delivered_bits) * per_bit / slots_left
    load = _decades(mean_bits / (size * rules.bandwidth_hz * rules.slot_s))
    window = rules.tau + 1
    for k in range(size):
        device, cap, at = devices[k], caps[k], k * WIDTH
        decades = out[at]
        energy_left_j = max(cap.energy_j - device.spent_j, 0.0)
        owes_visit = cap.visits > 0 and deadlines[k, 0] < rules.slots
        until_due = max(deadlines[k, 0] - slot, 0) if owes_visit else window
        lasts = energy_left_j / (cap.max_power_w * rules.slot_s * slots_left)
        out[at] = decades * 0.5 - 1
        out[at + 1] = _decades(device.gain / device.mean_gain if device.mean_gain > 0 else 1.0)
        out[at + 2] = decades - mean_decades
        out[at + 3] = device.backlog_bits * per_bit * size * 0.2
        out[at + 4] = energy_left_j / cap.energy_j
        out[at + 5] = until_due / window
        out[at + 6] = until_due == 0
        out[at + 7] = slot / rules.slots
        out[at + 8] = needed_now * 2
        out[at + 9] = needed_in_all * 2
        out[at + 10] = np.sqrt(np.float32(lasts * 10))
        out[at + 11] = load
        out[at + 12] = min(rules.blocks / size, 1.0)
        out[at + 13] = 1 / slots_left
    for i in range(len(out)):
        out[i] = min(max(out[i], np.float32(-BOUND)), np.float32(BOUND))
