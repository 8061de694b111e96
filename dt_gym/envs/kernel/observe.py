"""The observation of raw actions: the fast copy of `PlainEnv.features`."""

import numpy as np

from .jit import allocating_stage, formula, stage
from .maths import clip, decades, maximum, minimum
from .records import LANES, Group, Observation, Records, block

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
_BLOCK = block(FEATURES)


@formula
def bounded(value: float) -> float:
    """Clip a feature to the bounds of the observation space."""
    return clip(value, -BOUND, BOUND)


@formula
def write(shown: Records, k: int, group: Group, blocks: Records) -> None:
    """Copy device k's features from `shown` into each episode's observation.

    They are first computed in `shown`, where the episodes lie side by side, as only then does that
    loop vectorise.
    """
    for e in group.lanes:
        blocks[group.row + e, k] = shown[e]


@allocating_stage
def observe(group: Group, out: Observation) -> None:
    """Write the features of every device into its block of `out`."""
    episodes, deadlines, size = group.episodes, group.deadlines, len(group.devices)
    shown, blocks = np.empty(LANES, _BLOCK), out.view(_BLOCK)
    _common_features(group, shown)
    for k, device in enumerate(group.devices):
        for e in group.lanes:
            snr = device.gain_decades[e] + device.snr_decades[e]
            energy_left = maximum(1 - device.spent_j[e] * device.per_joule[e], 0.0)
            deadline, window = deadlines[k, 0, e], episodes.tau[e] + 1
            until_due = maximum(deadline - episodes.slot[e], 0.0)
            until_due = until_due if deadline < episodes.slots[e] else window
            time_left_j = device.max_power_w[e] * episodes.time_left_s[e]
            lasts = minimum(10 * energy_left * device.energy_j[e] / time_left_j, BOUND * BOUND)
            shown[e].snr = bounded(snr * 0.5 - 1)
            shown[e].fade = bounded(device.gain_decades[e] - device.mean_gain_decades[e])
            shown[e].relative_snr = bounded(snr - episodes.mean_snr[e])
            shown[e].backlog = bounded(device.backlog_bits[e] * (episodes.per_bit[e] * size * 0.2))
            shown[e].energy_left = energy_left
            shown[e].until_due = until_due * episodes.per_window[e]
            shown[e].due_now = until_due == 0
            shown[e].full_power_airtime = np.sqrt(np.float32(lasts))
        write(shown, k, group, blocks)


@stage
def _common_features(group: Group, shown: Records) -> None:
    """Set the features that all devices share, and the scales of the others."""
    episodes, size = group.episodes, len(group.devices)
    for e in group.lanes:
        episodes.mean_snr[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            episodes.mean_snr[e] += device.gain_decades[e] + device.snr_decades[e]
    for e in group.lanes:
        generated_bits, load_bits = episodes.generated_bits[e], episodes.mean_arrival_bits[e]
        slots_left = maximum(episodes.slots[e] - episodes.slot[e], 1.0)
        per_bit, urgency = 1 / maximum(load_bits, 1e-9), 1 / slots_left
        delivered_bits = generated_bits - episodes.backlog_bits[e]
        final_bits = generated_bits + (slots_left - 1) * load_bits
        now_bits = episodes.share[e] * generated_bits - delivered_bits
        in_all_bits = episodes.peak_share[e] * final_bits - delivered_bits
        capacity_bits = size * episodes.bandwidth_hz[e] * episodes.slot_s[e]
        episodes.mean_snr[e] /= size
        episodes.per_bit[e], episodes.per_window[e] = per_bit, 1 / (episodes.tau[e] + 1)
        episodes.time_left_s[e] = slots_left * episodes.slot_s[e]
        shown[e].progress = episodes.slot[e] / episodes.slots[e]
        shown[e].needed_now = bounded(2 * now_bits * per_bit)
        shown[e].needed_in_all = bounded(2 * in_all_bits * per_bit * urgency)
        shown[e].load = bounded(decades(load_bits / capacity_bits))
        shown[e].block_share = minimum(episodes.blocks[e] / size, 1.0)
        shown[e].urgency = urgency
