"""The observation. To add a feature, name it in `FEATURES` and give it a line below."""

import numpy as np

from .jit import formula, stage
from .maths import clip, decades, least, most
from .records import LANES, Group, Observation, Record, lanes, record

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
_SHOWN = record(FEATURES, LANES, np.float32)


@formula
def bounded(value: float) -> float:
    """Return a feature within the observation space."""
    return clip(value, -BOUND, BOUND)


@formula
def write(block: Observation, width: int, place: int, group: Group, out: Observation) -> None:
    """Copy a device's `[feature, lane]` to where its features begin in each observation."""
    for e in lanes(group):
        for feature in range(width):
            out[group.row + e, np.uint64(place + feature)] = block[feature * LANES + np.int64(e)]


@stage
def observe(group: Group, out: Observation) -> None:
    """Write the features of every device into its block of `out`, which may be wider."""
    episodes, deadlines, size = group.episodes, group.deadlines, len(group.devices)
    block = np.empty(WIDTH * LANES, np.float32)
    shown = block.view(_SHOWN)[0]
    _common_features(group, shown)
    for k, device in enumerate(group.devices):
        for e in lanes(group):
            snr = device.gain_decades[e] + device.snr_decades[e]
            energy_left = most(1 - device.spent_j[e] * device.per_joule[e], 0.0)
            deadline, window = deadlines[k, 0, e], episodes.tau[e] + 1
            until_due = most(deadline - episodes.slot[e], 0.0)
            until_due = until_due if deadline < episodes.slots[e] else window
            time_left_j = device.max_power_w[e] * episodes.time_left_s[e]
            lasts = least(10 * energy_left * device.energy_j[e] / time_left_j, BOUND * BOUND)
            shown.snr[e] = bounded(snr * 0.5 - 1)
            shown.fade[e] = bounded(device.gain_decades[e] - device.mean_gain_decades[e])
            shown.relative_snr[e] = bounded(snr - episodes.mean_snr[e])
            shown.backlog[e] = bounded(device.backlog_bits[e] * (episodes.per_bit[e] * size * 0.2))
            shown.energy_left[e] = energy_left
            shown.until_due[e] = until_due * episodes.per_window[e]
            shown.due_now[e] = until_due == 0
            shown.full_power_airtime[e] = np.sqrt(np.float32(lasts))
        write(block, WIDTH, k * (out.shape[1] // size), group, out)


@stage
def _common_features(group: Group, shown: Record) -> None:
    """Set the features that all devices share, and the scales of the others."""
    episodes, size = group.episodes, len(group.devices)
    for e in lanes(group):
        episodes.mean_snr[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            episodes.mean_snr[e] += device.gain_decades[e] + device.snr_decades[e]
    for e in lanes(group):
        generated_bits, load_bits = episodes.generated_bits[e], episodes.mean_arrival_bits[e]
        slots_left = most(episodes.slots[e] - episodes.slot[e], 1.0)
        per_bit, urgency = 1 / most(load_bits, 1e-9), 1 / slots_left
        delivered_bits = generated_bits - episodes.backlog_bits[e]
        final_bits = generated_bits + (slots_left - 1) * load_bits
        now_bits = episodes.share[e] * generated_bits - delivered_bits
        in_all_bits = episodes.peak_share[e] * final_bits - delivered_bits
        capacity_bits = size * episodes.bandwidth_hz[e] * episodes.slot_s[e]
        episodes.mean_snr[e] /= size
        episodes.per_bit[e], episodes.per_window[e] = per_bit, 1 / (episodes.tau[e] + 1)
        episodes.time_left_s[e] = slots_left * episodes.slot_s[e]
        shown.progress[e] = episodes.slot[e] / episodes.slots[e]
        shown.needed_now[e] = bounded(2 * now_bits * per_bit)
        shown.needed_in_all[e] = bounded(2 * in_all_bits * per_bit * urgency)
        shown.load[e] = bounded(decades(load_bits / capacity_bits))
        shown.block_share[e] = least(episodes.blocks[e] / size, 1.0)
        shown.urgency[e] = urgency
