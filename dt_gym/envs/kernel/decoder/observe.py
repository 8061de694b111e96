"""The observation for `actions="targets"`.

Each feature is a ratio of two of the episode's own quantities, so that it means the same at any
bandwidth, power or load.
"""

import numpy as np

from ..jit import allocating_stage, formula, stage
from ..maths import clip, maximum, minimum, squash, where
from ..observe import bounded, write
from ..records import LANES, Group, Observation, Record, Records, anywhere, block
from .estimates import TINY, luck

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

EPISODE_FIELDS = ("per_block",)  # 1 / the usual goodput of a block.
DEVICE_FIELDS = ("last_deadline",)

# Networks learn best from inputs of about 1 that lie around 0. `_onto` maps a share to such a
# range, and the constants below scale the other features to it.
_LIMIT = 3.0
"""Unbounded ratios are clipped to this, so that a rare slot does not swamp the other features."""
_GOODPUT_SCALE = 3
"""A difference in goodput shows as 1 when it is a third of the usual goodput of one block."""
_LOSS_SCALE = 50
"""A risk of 2% shows as the middle of its range, as risks that matter are small."""
_BACKLOG_SCALE = 0.5
"""`backlog` is in the middle of its range when it would take twice the even airtime to send."""
_OWN_TREND, _RECENT_TREND = 0.5, 0.25
"""The weights in `fade_trend`: this slot's fade says more about the next than the recent ones."""
_PACE_SCALE = 2
"""`behind` is 1 when each remaining slot must deliver 1.5 times `pace_bits`."""
_HORIZON_SLOTS = 8
"""`horizon` is in the middle of its range with this many slots left. Far more hardly matter."""
_PRICE_SCALE = 4
"""Losing a quarter of the goodput, to empty backlogs or to regularity, shows as about 1."""
_USUAL_FADE_CHANGE, _MAX_FADE_CHANGE = 1.8, 4.0
"""`fade_change` is 0 for Rayleigh fading, which changes by π/√3 a slot. It is cut at 17 dB."""
_FEW_BLOCKS_SCALE, _FEW_BLOCKS_OFFSET = 3, 1.3
"""The paper's five blocks show as about 0, and one block as 1.7."""

OWN, WIDTH = len(OWN_FEATURES), len(FEATURES)
_BLOCK = block(FEATURES)


@allocating_stage
def observe_estimates(group: Group, out: Observation) -> None:
    """Write the features of every device into its block of `out`."""
    episodes, deadlines = group.episodes, group.deadlines
    shown, blocks = np.empty(LANES, _BLOCK), out.view(_BLOCK)
    _common_features(group, shown)
    updates, sampled = anywhere(episodes.min_update, group), anywhere(episodes.sampled, group)
    for k, device in enumerate(group.devices):
        for e in group.lanes:
            _goodput_features(shown, device, episodes, e)
        for i in range(deadlines.shape[1]):
            for e in group.lanes:
                deadline, latest = deadlines[k, i, e], device.last_deadline[e]
                device.last_deadline[e] = where((i == 0) | (deadline < np.inf), deadline, latest)
        for e in group.lanes:
            _visit_features(shown, deadlines[k, 0, e], device.last_deadline[e], device, episodes, e)
        if updates:
            for e in group.lanes:
                _update_features(shown, device, episodes, e)
        if sampled:
            for e in group.lanes:
                risk = squash(_LOSS_SCALE * (1 - device.chance[e]))
                shown[e].loss_risk = _onto(risk, 0.0, 2.0) * episodes.sampled[e]
        write(shown, k, group, blocks)


@formula
def _share(part: float, whole: float) -> float:
    """Return `squash(part / whole)` with one division."""
    return part / (part + maximum(whole, TINY))


@formula
def _onto(share: float, low: float, high: float) -> float:
    """Map 0 to 1 onto `low` to `high`."""
    return (high - low) * share + low


@formula
def _limited(ratio: float) -> float:
    return clip(ratio, -_LIMIT, _LIMIT)


@formula
def _goodput_features(shown: Records, device: Record, episodes: Record, e: int) -> None:
    goodput, usual, per_block = device.goodput[e], device.usual_goodput[e], episodes.per_block[e]
    backlog_bits, rest_s = maximum(device.backlog_bits[e], 0.0), episodes.rest_s[e]
    supply_bits = backlog_bits + (episodes.slots_left[e] - 1) * device.mean_arrival_bits[e]
    recent, bandwidth_hz = device.recent_fade[e], episodes.bandwidth_hz[e]
    trend = _OWN_TREND * (device.fade[e] - recent) + _RECENT_TREND * (recent - episodes.bias[e])
    margin = device.useful_goodput[e] - episodes.free_lowest[e]
    backlog = _share(_BACKLOG_SCALE * backlog_bits, goodput * episodes.even_s[e])
    shown[e].margin = _limited(_GOODPUT_SCALE * margin * per_block)
    shown[e].usual_margin = _limited(
        _GOODPUT_SCALE * (usual - episodes.usual_lowest[e]) * per_block
    )
    shown[e].surprise = _limited(_GOODPUT_SCALE * (goodput - usual) * per_block)
    shown[e].best = device.chosen[e]
    shown[e].backlog = _onto(backlog, -2.0, 1.0)
    shown[e].supply = _onto(_share(supply_bits, usual * rest_s), -2.0, 1.0)
    shown[e].energy = _onto(_share(device.left_j[e], device.max_power_w[e] * rest_s), -2.0, 2.0)
    shown[e].slowness = _onto(_share(bandwidth_hz, device.rate[e]), -0.5, 3.5)
    shown[e].forced = device.forced[e]
    shown[e].fade_trend = _limited(trend)


@formula
def _visit_features(
    shown: Records, deadline: float, latest: float, device: Record, episodes: Record, e: int
) -> None:
    slot, last, window = episodes.slot[e], episodes.slots[e] - 1, episodes.tau[e] + 1
    first, owes, per_window = maximum(deadline, slot), device.owes[e] > 0, episodes.per_window[e]
    # Half a slot keeps the rounded quotients on the right side of a whole number.
    if_late = np.floor((last - first + 0.5) * per_window)
    if_now = np.floor((last - slot - window + 0.5) * per_window)
    shown[e].due = 1 / (1 + first - slot) if owes else 0.0
    since_visit = _onto((slot + window - latest) * per_window, 0.0, 2.0)
    shown[e].since_visit = bounded(since_visit) if owes else 0.0
    shown[e].saves_visit = 1.0 if owes & (if_late > if_now) else 0.0


@formula
def _update_features(shown: Records, device: Record, episodes: Record, e: int) -> None:
    share, even_s, owes = episodes.min_update[e], episodes.even_s[e], device.owes[e]
    bits, usual_bits = share * device.arrival_bits[e], share * device.mean_arrival_bits[e]
    updates_j = (device.later_updates_s[e] + device.usual_update_s[e]) * device.max_power_w[e]
    airtime = _share(bits, device.goodput[e] * even_s)
    usual_airtime = _share(usual_bits, device.usual_goodput[e] * even_s)
    shown[e].update_airtime = _onto(airtime, 0.0, 3.0) * owes
    shown[e].usual_update_airtime = _onto(usual_airtime, 0.0, 3.0) * owes
    shown[e].update_energy = _onto(_share(updates_j, device.left_j[e]), 0.0, 3.0)


@stage
def _common_features(group: Group, shown: Records) -> None:
    episodes = group.episodes
    for e in group.lanes:
        left = episodes.slots_left[e]
        pace_bits = episodes.pace_bits[e]
        blocks = episodes.block_count[e]
        regular_sum, per_window = episodes.regular_sum[e], 1 / (episodes.tau[e] + 1)
        episodes.per_block[e], episodes.per_window[e] = blocks / episodes.usual_sum[e], per_window
        shown[e].update_airtime = shown[e].usual_update_airtime = shown[e].update_energy = 0.0
        shown[e].loss_risk = 0.0
        shown[e].luck = luck(regular_sum, episodes, e)
        shown[e].mean_luck = episodes.luck_sum[e] / (episodes.slot[e] + 1)
        behind = episodes.total_bits[e] / (left * pace_bits) - 1
        visit_load = episodes.visits[e] * per_window / blocks
        fade_change = minimum(np.sqrt(episodes.change[e]), _MAX_FADE_CHANGE)
        regularity_price = _PRICE_SCALE * (episodes.free_sum[e] / regular_sum - 1)
        shown[e].needed_now = _limited(episodes.now_bits[e] / pace_bits)
        shown[e].behind = _limited(_PACE_SCALE * behind)
        shown[e].urgency = _onto(1 / left, 0.0, 2.0)
        shown[e].horizon = _onto(left / (left + _HORIZON_SLOTS), -1.0, 2.0)
        shown[e].block_share = _onto(episodes.block_share[e], -2.0, 2.0)
        shown[e].visit_load = minimum(_onto(visit_load, 0.0, 2.0), _LIMIT) - 1
        shown[e].persistence = _onto(episodes.persistence[e], 0.0, 2.0)
        shown[e].fade_change = fade_change - _USUAL_FADE_CHANGE
        shown[e].sampled_loss = episodes.sampled[e]
        shown[e].even_airtime = _onto(episodes.even_s[e] / episodes.slot_s[e], 0.0, 2.0)
        shown[e].saturation = bounded(_PRICE_SCALE * (1 - episodes.double_sum[e] / regular_sum))
        shown[e].regularity_price = clip(regularity_price, 0.0, _LIMIT)
        shown[e].few_blocks = _FEW_BLOCKS_SCALE / np.sqrt(blocks) - _FEW_BLOCKS_OFFSET
