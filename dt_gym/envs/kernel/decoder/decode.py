"""Turns the agent's targets into an (x, p, d) with a short delay, knowing only the present slot.

From a `rank` and a `thrift` for each device and one `ahead`, it decides in turn:

1. how many bits the slot should deliver,
2. how much energy each device keeps for later slots,
3. which devices get a block,
4. the shortest common airtime that delivers those bits, and
5. lower powers for the devices that would finish early.
"""

import numpy as np

from ..jit import inlined, stage
from ..maths import exp, maximum, minimum, squash, where
from ..radio import fill_airtime, link, set_rates, update_bits
from ..records import Group, anywhere, one_episode
from ..shield.common_airtime import ROUNDING, stretch
from ..shield.regularity import schedule_regularly
from .airtime import UPDATE_MARGIN, search, snr_for, try_airtime
from .estimates import TINY, spread_power_w

# What the agent's values from −1 to 1 can do.
_AHEAD_RANGE = 3
"""At `ahead` = 0 a slot delivers an equal share of the bits still needed, and at 1 four times that.
From −1/3 down it delivers only what accuracy needs now."""
_THRIFT_RANGE = 2
"""`thrift` scales by e⁻² to e² the later airtime for which a device keeps energy."""
_RANK_SHIFT = 2
"""Added to every priority, so that no device declines: leaving a block unused gains nothing."""
_MAX_BLOCKS_IF_PICKED = 0.5
"""With picks, a device's goodput adds at most this to its priority. A pick adds 1, and so wins."""

_MIN_LATER_PACE = 0.1
"""Even when deliveries are far ahead, keep energy for this share of `pace_bits` in later slots."""
_UPDATE_RESERVE = 2
"""Keep energy for this multiple of the airtime of later updates, as they may meet a fade."""
_SLOW_UPDATE_RESERVE = 16
"""The multiple grows up to this for a device whose updates are slow. If it ran short of energy,
they would be slower still, and lengthen the slot for all."""
_MAX_STRETCH = 2
"""Send ahead only up to this multiple of the guessed airtime. If that is too short, the channel is
poor, and later slots will probably do better."""
_MAX_USED_SHARE = 0.98
"""A device lowers its power only if it needs less than this share of the common airtime."""

# Under sampled loss, to *cover* a transmission is to send so much more that accuracy holds even if
# it is lost. That is done if: its chance of loss × all bits required > a price × its own bits.
_COVER_PRICE = 0.02
"""The price is low before the last slot, as the extra bits count towards later slots."""
_LAST_COVER_PRICE = 0.6
"""It is high in the last slot, where the extra bits have no other use."""
_COVER_MARGIN = 1.02
"""A device's share of the bits is only a guess, so a little more is sent."""
_MAX_COVERED_SHARE = 0.5
"""Covering at most doubles the bits. Otherwise one dominant link could make the slot very long."""

# Which updates `_plan` promises: also those that the agent asks for, or only those that regularity
# forces. These are NumPy's booleans, as Numba would compile `_plan` once for each of Python's.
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
    """Set the bits to deliver, the airtime to keep energy for, and the priorities."""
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
    """Plan again, in an episode where the agent's targets do not deliver what accuracy needs.

    First keep no energy for later. If that fails, also choose the devices that can deliver most.
    """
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
    """Decide which chosen devices deliver a whole update in this slot, as `min_update` defines it.

    They are those that regularity forces and, with `as_asked`, those with a positive rank. An
    update that the slot or the device's energy does not allow is left out.
    """
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            bits = minimum(update_bits(device, episodes, e), maximum(device.backlog_bits[e], 0.0))
            snr = snr_for(UPDATE_MARGIN * bits / episodes.slot_s[e], episodes, e)
            snr_per_watt = maximum(device.gain[e] * episodes.per_noise[e], TINY)
            device.promised_bits[e] = bits
            device.min_power_w[e] = minimum(snr / snr_per_watt, device.max_power_w[e])
        for e in group.lanes:
            bits = device.promised_bits[e]
            min_power_w = device.min_power_w[e]
            slot_s = episodes.slot_s[e]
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

            # A device that sends without making an update keeps energy for its later ones.
            slow = device.usual_update_s[e] / episodes.even_s[e]
            updates_s = device.later_updates_s[e] + device.usual_update_s[e]
            kept_s = _SLOW_UPDATE_RESERVE * updates_s * squash(slow * slow)
            along = as_asked & owes & (not promised) & (episodes.slots_left[e] > 1)
            device.future_s[e] = maximum(device.future_s[e], kept_s if along else 0.0)


@stage
def _cover_a_loss(group: Group) -> None:
    """Raise `aim_bits` so that accuracy survives one lost transmission, where that is worth it."""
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
