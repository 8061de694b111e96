"""Turns what a slot should achieve into a cheap (x, p, d), knowing only the present slot.

It takes a `rank` and a `thrift` for each device and one `ahead`, and goes through five steps: how
many bits, how much energy to keep, who, which common airtime, and what to do with the slack.
"""

import numpy as np

from ..jit import inlined, stage
from ..maths import exp, maximum, minimum, squash, where
from ..radio import fill_airtime, link, set_rates
from ..records import Group, anywhere, one_episode
from ..shield.common_airtime import ROUNDING, stretch
from ..shield.regularity import schedule_regularly
from ..transmit import update_bits
from .airtime import UPDATE_MARGIN, search, snr_for, try_airtime
from .estimates import TINY, spread_power_w

# What the agent's values from −1 to 1 can do.
_AHEAD_RANGE = 3
"""`ahead` asks for nothing extra at −1/3 and below, the even share at 0, and four times it at 1."""
_THRIFT_RANGE = 2
"""`thrift` scales the later airtime by e⁻² to e²: from spending nearly all to nearly nothing."""
_RANK_SHIFT = 2
"""Lifts every priority above that which declines a block, as an unused block gains nothing."""
_MAX_BLOCKS_IF_PICKED = 0.5
"""Below the rank of 1 that a pick gets, so that the picked come before all others."""

_MIN_LATER_PACE = 0.1
"""However far ahead, devices keep energy for this share of the pace in each later slot."""
_UPDATE_RESERVE = 2
"""They also keep it for so many times their later updates, which may meet a fade."""
_SLOW_UPDATE_RESERVE = 16
"""The same, at most, for a device whose update is slow: short of energy, it would delay all."""
_MAX_STRETCH = 2
"""Sending ahead stops at so many times the first guess: beyond it, the slot is a poor one."""
_MAX_USED_SHARE = 0.98
"""A device that needs more of the common airtime has too little slack to lower its power."""

# Under sampled loss, a transmission is covered if its risk, times all bits required, is above a
# share of its own bits. That share is the price of the extra delay.
_COVER_PRICE = 0.02
"""Low before the last slot, as the extra bits count towards later slots,"""
_LAST_COVER_PRICE = 0.6
"""and high in the last, where they are wasted."""
_COVER_MARGIN = 1.02
"""A device's share of the bits is only a guess, so a little more is sent."""
_MAX_COVERED_SHARE = 0.5
"""Covering a device at most doubles the bits, or one strong link would make the slot endless."""

# Whose updates are promised. These are NumPy's booleans: Numba compiles anew for each of Python's.
_AS_ASKED, _ONLY_FORCED = np.True_, np.False_

EPISODE_FIELDS = (
    "ahead",
    "has_picks",  # Whether the devices with a rank above 0 are to be taken before all others.
    *("target_bits", "guess_s"),  # What this slot should deliver, and a first guess at its airtime.
    "later_s",  # The airtime that a device can expect in all later slots.
    "block_bits",  # What a usual block delivers in the even airtime.
    *("cover_bits", "senders"),  # The largest risky transmission, and how many there are in all.
)
DEVICE_FIELDS = ("rank", "thrift", "has_slack")


@inlined
def decode(group: Group) -> None:
    """Set (x, p, d) from `rank`, `thrift` and `ahead`, for episodes that were just assessed."""
    episodes = group.episodes
    _set_targets(group)
    schedule_regularly(group)
    _plan(_AS_ASKED, group)
    for e in group.lanes:
        if episodes.got_bits[e] < episodes.must_bits[e]:
            _overrule(one_episode(group, e), e)
    _trim(group)
    _use_slack(group)
    set_rates(group)
    fill_airtime(group)


@stage
def _set_targets(group: Group) -> None:
    episodes = group.episodes
    for e in group.lanes:
        left = episodes.slots_left[e]
        total_bits = episodes.total_bits[e]
        pace_bits = episodes.pace_bits[e]
        slot_s = episodes.slot_s[e]
        usual_sum = episodes.usual_sum[e]
        now_bits = episodes.now_bits[e]
        must_bits = now_bits if now_bits > ROUNDING * pace_bits else 0.0
        ahead_bits = minimum(total_bits / left * (1 + _AHEAD_RANGE * episodes.ahead[e]), total_bits)
        target_bits = maximum(must_bits, ahead_bits if left > 1 else 0.0)
        later_bits = maximum(total_bits - target_bits, _MIN_LATER_PACE * (left - 1) * pace_bits)
        later_s = minimum(later_bits / usual_sum, (left - 1) * slot_s)
        episodes.must_bits[e], episodes.target_bits[e] = must_bits, target_bits
        episodes.guess_s[e] = minimum(target_bits / episodes.regular_sum[e], slot_s)
        episodes.later_s[e] = episodes.block_share[e] * later_s
        episodes.block_bits[e] = usual_sum * episodes.even_s[e] / episodes.block_count[e]
    for device in group.devices:
        for e in group.lanes:
            later_s = maximum(episodes.later_s[e], _UPDATE_RESERVE * device.later_updates_s[e])
            bits = minimum(
                device.goodput[e] * episodes.guess_s[e], maximum(device.backlog_bits[e], 0.0)
            )
            blocks = bits / episodes.block_bits[e]
            blocks = minimum(blocks, _MAX_BLOCKS_IF_PICKED) if episodes.has_picks[e] > 0 else blocks
            device.future_s[e] = later_s * exp(_THRIFT_RANGE * device.thrift[e])
            device.priority[e] = device.rank[e] + blocks + _RANK_SHIFT


@inlined
def _overrule(group: Group, e: int) -> None:
    """Keep no energy back; if accuracy still fails, take the devices that can deliver most."""
    episodes = group.episodes
    for device in group.devices:
        device.future_s[e] = 0.0
    _plan(_ONLY_FORCED, group)
    if episodes.got_bits[e] >= episodes.must_bits[e]:
        return
    for device in group.devices:
        device.promised_bits[e] = device.min_power_w[e] = 0.0
    episodes.trial_s[e] = episodes.slot_s[e]
    try_airtime(group)
    for device in group.devices:
        device.priority[e] = device.trial_bits[e]
    schedule_regularly(group)
    _plan(_ONLY_FORCED, group)


@stage
def _plan(as_asked: np.bool_, group: Group) -> None:
    """Find the common airtime for the chosen devices."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.trial_s[e], episodes.aim_bits[e] = episodes.guess_s[e], episodes.target_bits[e]
    for device in group.devices:
        for e in group.lanes:
            device.promised_bits[e] = device.min_power_w[e] = 0.0
    if anywhere(episodes.min_update, group):
        _promise_updates(as_asked, group)
    if anywhere(episodes.sampled, group):
        _cover_a_loss(group)
    for e in group.lanes:
        episodes.max_trial_s[e] = minimum(_MAX_STRETCH * episodes.trial_s[e], episodes.slot_s[e])
    search(group)


@stage
def _promise_updates(as_asked: np.bool_, group: Group) -> None:
    """Promise the updates of the forced and of positive ranks, but give up any out of reach."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            bits = minimum(update_bits(device, episodes, e), maximum(device.backlog_bits[e], 0.0))
            snr = snr_for(UPDATE_MARGIN * bits / episodes.slot_s[e], episodes, e)
            snr_per_watt = maximum(device.gain[e] * episodes.per_noise[e], TINY)
            device.promised_bits[e] = bits
            device.min_power_w[e] = minimum(snr / snr_per_watt, device.max_power_w[e])
        for e in group.lanes:
            bits, min_power_w, slot_s = (
                device.promised_bits[e],
                device.min_power_w[e],
                episodes.slot_s[e],
            )
            rate, chance = link(min_power_w, device, episodes, e)
            goodput = rate * (1.0 if episodes.sampled[e] > 0 else chance)
            owes = (device.chosen[e] > 0) & (device.owes[e] > 0) & (episodes.min_update[e] > 0)
            asked = (device.forced[e] > 0) | (as_asked & (device.rank[e] > 0))
            in_reach = goodput * minimum(slot_s, device.left_j[e] / min_power_w) >= bits
            promised = owes & asked & in_reach & (bits > 0)
            update_s = minimum(bits / maximum(device.goodput[e], TINY), slot_s)
            device.promised_bits[e] = bits if promised else 0.0
            device.min_power_w[e] = min_power_w if promised else 0.0
            episodes.trial_s[e] = maximum(episodes.trial_s[e], update_s if promised else 0.0)

            # One that only sends along keeps its energy for its updates.
            slow = device.usual_update_s[e] / episodes.even_s[e]
            updates_s = device.later_updates_s[e] + device.usual_update_s[e]
            kept_s = _SLOW_UPDATE_RESERVE * updates_s * squash(slow * slow)
            along = as_asked & owes & (not promised) & (episodes.slots_left[e] > 1)
            device.future_s[e] = maximum(device.future_s[e], kept_s if along else 0.0)


@stage
def _cover_a_loss(group: Group) -> None:
    """Aim high enough to survive one lost transmission, where its risk outweighs the delay."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.cover_bits[e] = episodes.senders[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            guess_s, snr_per_watt = episodes.guess_s[e], device.gain[e] * episodes.per_noise[e]
            bits = (
                minimum(device.goodput[e] * guess_s, maximum(device.backlog_bits[e], 0.0))
                * device.chosen[e]
            )
            power_w = spread_power_w(
                guess_s + device.future_s[e], snr_per_watt, device, episodes, e
            )
            risk = episodes.waterfall[e] / (power_w * snr_per_watt)
            price = _LAST_COVER_PRICE if episodes.slots_left[e] == 1 else _COVER_PRICE
            risky = risk * episodes.required_bits[e] > price * bits
            episodes.senders[e] += 1.0 if bits > 0 else 0.0
            episodes.cover_bits[e] = maximum(episodes.cover_bits[e], bits if risky else 0.0)
    for e in group.lanes:
        must_bits = episodes.must_bits[e]
        target_bits = episodes.target_bits[e]
        cover_bits = episodes.cover_bits[e]
        lost_share = minimum(cover_bits / target_bits, _MAX_COVERED_SHARE)
        covered_bits = _COVER_MARGIN * must_bits / (1 - lost_share)
        covers = (
            (episodes.sampled[e] > 0)
            & (must_bits > 0)
            & (episodes.senders[e] > 1)
            & (cover_bits > 0)
        )
        episodes.aim_bits[e] = maximum(target_bits, covered_bits if covers else 0.0)


@stage
def _trim(group: Group) -> None:
    """At the powers found, shorten the common airtime to just what the bits and updates need."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.common_s[e] = 0.0
        episodes.needed_bits[e] = minimum(episodes.aim_bits[e], episodes.got_bits[e])
    for device in group.devices:
        for e in group.lanes:
            goodput, promised_bits = device.rate[e] * device.chance[e], device.promised_bits[e]
            sends = (device.chosen[e] > 0) & (device.longest_s[e] > 0)
            empty_s = maximum(device.backlog_bits[e], 0.0) / goodput
            longest_s = minimum(minimum(device.longest_s[e], episodes.trial_s[e]), empty_s)
            updates = sends & (promised_bits <= longest_s * goodput * (1 + ROUNDING))
            update_s = minimum(promised_bits / goodput, longest_s)
            device.longest_s[e], device.airtime_s[e] = longest_s if sends else 0.0, 0.0
            episodes.common_s[e] = maximum(episodes.common_s[e], update_s if updates else 0.0)
    stretch(group)


@stage
def _use_slack(group: Group) -> None:
    """Let a device that would empty its backlog early lower its power to fill the airtime."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            own_s, backlog_bits = device.airtime_s[e], device.backlog_bits[e]
            empties = own_s * device.rate[e] * device.chance[e] >= backlog_bits * (1 - ROUNDING)
            early = (own_s > 0) & (own_s < _MAX_USED_SHARE * episodes.common_s[e])
            device.has_slack[e] = 1.0 if empties & early & (episodes.sampled[e] == 0) else 0.0
        if not anywhere(device.has_slack, group):
            continue
        for e in group.lanes:
            common_s, power_w = episodes.common_s[e], device.power_w[e]
            snr = snr_for(device.backlog_bits[e] / common_s, episodes, e)
            lower_w = snr / (device.gain[e] * episodes.per_noise[e])
            lowers = (device.has_slack[e] > 0) & (lower_w < power_w)
            device.power_w[e] = where(lowers, lower_w, power_w)
            device.airtime_s[e] = where(lowers, common_s, device.airtime_s[e])
