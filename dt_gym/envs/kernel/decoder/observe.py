"""The observation of the decoder's actions. Each feature is a ratio to the episode's own scale."""

import numpy as np

from .jit import formula, stage
from .maths import clip, least, most, squash, where
from .observe import bounded, write
from .outlook import TINY, luck
from .records import LANES, Group, Observation, Record, Records, anywhere, block, lanes

OWN_FEATURES = (
    "margin",
    "usual_margin",
    "surprise",
    "best",
    "backlog",
    "supply",
    "energy",
    "slowness",
    "due",
    "since_visit",
    "saves_visit",
    "forced",
    "fade_trend",
    "update_airtime",
    "usual_update_airtime",
    "loss_risk",
    "update_energy",
)
COMMON_FEATURES = (
    "luck",
    "mean_luck",
    "needed_now",
    "behind",
    "urgency",
    "horizon",
    "block_share",
    "visit_load",
    "persistence",
    "fade_change",
    "sampled_loss",
    "even_airtime",
    "saturation",
    "regularity_price",
    "few_blocks",
)
FEATURES = OWN_FEATURES + COMMON_FEATURES
"""The features of one device, in order. docs/environment.md defines them."""

OWN, WIDTH = len(OWN_FEATURES), len(FEATURES)
_BLOCK = block(FEATURES)


@stage
def observe_outlook(group: Group, out: Observation) -> None:
    """Write the features of every device into its block of `out`."""
    episodes, deadlines = group.episodes, group.deadlines
    shown, blocks = np.empty(LANES, _BLOCK), out.view(_BLOCK)
    _common_features(group, shown)
    updates, sampled = anywhere(episodes.min_update, group), anywhere(episodes.sampled, group)
    for k, device in enumerate(group.devices):
        for e in lanes(group):
            _goodput_features(shown, device, episodes, e)
        for i in range(deadlines.shape[1]):
            for e in lanes(group):
                deadline, latest = deadlines[k, i, e], device.work[e]
                device.work[e] = where((i == 0) | (deadline < np.inf), deadline, latest)
        for e in lanes(group):
            _visit_features(shown, deadlines[k, 0, e], device.work[e], device, episodes, e)
        if updates:
            for e in lanes(group):
                _update_features(shown, device, episodes, e)
        if sampled:
            for e in lanes(group):
                shown[e].loss_risk = 2 * squash(50 * (1 - device.chance[e])) * episodes.sampled[e]
        write(shown, k, group, blocks)


@formula
def _share(part: float, whole: float) -> float:
    """Return `squash(part / whole)` with one division."""
    return part / (part + most(whole, TINY))


@formula
def _goodput_features(shown: Records, device: Record, episodes: Record, e: int) -> None:
    goodput, usual, per_block = device.goodput[e], device.usual[e], episodes.per_block[e]
    backlog_bits, rest_s = most(device.backlog_bits[e], 0.0), episodes.rest_s[e]
    supply_bits = backlog_bits + (episodes.left[e] - 1) * device.mean_arrival_bits[e]
    recent, bandwidth_hz = device.recent_fade[e], episodes.bandwidth_hz[e]
    trend = 0.5 * (device.fade[e] - recent) + 0.25 * (recent - episodes.bias[e])
    shown[e].margin = clip(3 * (device.useful[e] - episodes.free_least[e]) * per_block, -3.0, 3.0)
    shown[e].usual_margin = clip(3 * (usual - episodes.usual_least[e]) * per_block, -3.0, 3.0)
    shown[e].surprise = clip(3 * (goodput - usual) * per_block, -3.0, 3.0)
    shown[e].best = device.chosen[e]
    shown[e].backlog = 3 * _share(0.5 * backlog_bits, goodput * episodes.even_s[e]) - 2
    shown[e].supply = 3 * _share(supply_bits, usual * rest_s) - 2
    shown[e].energy = 4 * _share(device.left_j[e], device.max_power_w[e] * rest_s) - 2
    shown[e].slowness = 4 * _share(bandwidth_hz, device.rate[e]) - 0.5
    shown[e].forced = device.forced[e]
    shown[e].fade_trend = clip(trend, -3.0, 3.0)


@formula
def _visit_features(
    shown: Records, deadline: float, latest: float, device: Record, episodes: Record, e: int
) -> None:
    slot, last, window = episodes.slot[e], episodes.slots[e] - 1, episodes.tau[e] + 1
    first, owes, per_window = most(deadline, slot), device.owes[e] > 0, episodes.per_window[e]
    # Half a slot keeps the rounded quotients on the right side of a whole number.
    if_late = np.floor((last - first + 0.5) * per_window)
    if_now = np.floor((last - slot - window + 0.5) * per_window)
    shown[e].due = 1 / (1 + first - slot) if owes else 0.0
    shown[e].since_visit = bounded(2 * (slot + window - latest) * per_window) if owes else 0.0
    shown[e].saves_visit = 1.0 if owes & (if_late > if_now) else 0.0


@formula
def _update_features(shown: Records, device: Record, episodes: Record, e: int) -> None:
    share, even_s, owes = episodes.min_update[e], episodes.even_s[e], device.owes[e]
    bits, usual_bits = share * device.arrival_bits[e], share * device.mean_arrival_bits[e]
    updates_j = (device.later_updates_s[e] + device.usual_update_s[e]) * device.max_power_w[e]
    shown[e].update_airtime = 3 * _share(bits, device.goodput[e] * even_s) * owes
    shown[e].usual_update_airtime = 3 * _share(usual_bits, device.usual[e] * even_s) * owes
    shown[e].update_energy = 3 * _share(updates_j, device.left_j[e])


@stage
def _common_features(group: Group, shown: Records) -> None:
    episodes = group.episodes
    for e in lanes(group):
        left, pace_bits, blocks = episodes.left[e], episodes.pace_bits[e], episodes.block_count[e]
        regular_sum, per_window = episodes.regular_sum[e], 1 / (episodes.tau[e] + 1)
        episodes.per_block[e], episodes.per_window[e] = blocks / episodes.usual_sum[e], per_window
        shown[e].update_airtime = shown[e].usual_update_airtime = shown[e].update_energy = 0.0
        shown[e].loss_risk = 0.0
        shown[e].luck = luck(regular_sum, episodes, e)
        shown[e].mean_luck = episodes.luck_sum[e] / (episodes.slot[e] + 1)
        shown[e].needed_now = clip(episodes.now_bits[e] / pace_bits, -3.0, 3.0)
        shown[e].behind = clip(2 * (episodes.total_bits[e] / (left * pace_bits) - 1), -3.0, 3.0)
        shown[e].urgency = 2 / left
        shown[e].horizon = 3 * left / (left + 8) - 1
        shown[e].block_share = 4 * episodes.block_share[e] - 2
        shown[e].visit_load = least(2 * episodes.visits[e] * per_window / blocks, 3.0) - 1
        shown[e].persistence = 2 * episodes.persistence[e]
        shown[e].fade_change = least(np.sqrt(episodes.change[e]), 4.0) - 1.8
        shown[e].sampled_loss = episodes.sampled[e]
        shown[e].even_airtime = 2 * episodes.even_s[e] / episodes.slot_s[e]
        shown[e].saturation = bounded(4 * (1 - episodes.double_sum[e] / regular_sum))
        shown[e].regularity_price = clip(4 * (episodes.free_sum[e] / regular_sum - 1), 0.0, 3.0)
        shown[e].few_blocks = 3 / np.sqrt(blocks) - 1.3
