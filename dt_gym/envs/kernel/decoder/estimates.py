"""Estimates of goodputs and of the bits still needed, for the decoder and its observation.

A *goodput* is the bits that arrive in a second of airtime. A device's *usual* goodput is the one to
expect in later slots. The *even airtime* is the airtime that each remaining slot would need, at the
usual goodputs, to deliver all that accuracy still asks for.
"""

import math

import numpy as np

from ....model.fields import Floats
from ..jit import formula, inlined, stage
from ..maths import clip, decades, exp, maximum, minimum
from ..radio import link_at
from ..records import Group, Record, Records, anywhere
from ..schedule import choose_best, choose_none
from ..shield.regularity import schedule_regularly
from .fading import LN_10, learn_fades

TINY = 1e-30
"""The least value of a divisor that could be 0."""

_FIRST_BITS_PER_HZ = 8
"""The first guess at a link's goodput: that of an SNR of 24 dB."""
_FIRST_ROUNDS = 3
"""The usual goodputs and the airtime left depend on each other. The first slot refines them
in this many rounds. Later slots start from the last result, and need only one."""
_MIN_BITS_PER_HZ = 1e-6
"""Keeps sums of goodputs, which are divisors, above 0 when all links are dead."""
_MIN_PACE_BITS = 1e-9
"""Keeps `pace_bits`, which is a divisor too, above 0 when accuracy asks for no bits."""
_MIN_PACE_SHARE = 0.25
"""Each remaining slot is taken to need at least this share of `pace_bits`, so that the even airtime
stays above 0 when deliveries are far ahead."""
_LUCK_SCALE = 4.0
"""`luck` is this times ln(this slot's goodput / the usual goodput), clipped to ± this."""

EPISODE_FIELDS = (
    "slots_left",
    *("block_count", "block_share"),  # min(K0, K), and that over K.
    "visits",  # The visits that all devices together need in a regularity window.
    "required_bits",  # The bits that accuracy asks for in the whole episode.
    "pace_bits",  # `required_bits` divided by the number of slots.
    *("now_bits", "total_bits"),  # The bits still missing for this slot, and for the episode.
    *("rest_s", "even_s"),  # The airtime that the missing bits need in all, and in each slot left.
    *("usual_sum", "usual_lowest"),  # The sum and the lowest of the K0 best usual goodputs.
    *("free_sum", "free_lowest"),  # The same for this slot's useful goodputs, regularity aside.
    "regular_sum",  # The sum of the best useful goodputs that regularity allows.
    "double_sum",  # The same, if the airtime were twice the even airtime.
    "luck_sum",  # The sum of `luck` over the slots so far.
)
DEVICE_FIELDS = (
    "left_j",
    "usual_snr_per_watt",
    "snr",  # The SNR at the power that is being tried.
    "lasting_share",  # The share of the airtime for which the energy lasts at that power.
    "usual_goodput",  # The goodput to expect, at a power that the energy can keep up.
    "goodput",  # The same at this slot's gain.
    "useful_goodput",  # `goodput`, but at most the backlog divided by the even airtime.
    "owes",  # Whether a visit falls due within the episode.
    *("usual_update_s", "later_updates_s"),  # The airtime of one update, and of all later ones.
)


@formula
def spread_power_w(
    span_s: float, snr_per_watt: float, device: Record, episodes: Record, e: int
) -> float:
    """Return the power at which the energy left lasts for `span_s`.

    It is at least the power that delivers most bits per joule, and at most the device's highest.
    """
    efficient_w = episodes.efficient_snr[e] / maximum(snr_per_watt, TINY)
    return minimum(
        device.max_power_w[e], maximum(device.left_j[e] / maximum(span_s, TINY), efficient_w)
    )


@inlined
def assess(targets: Records, group: Group) -> None:
    """Update all estimates for a new slot. Either all episodes are in their first slot, or none."""
    first = not anywhere(group.episodes.slot, group)
    learn_fades(first, group)
    _count_what_is_left(first, targets, group)
    for _ in range(_FIRST_ROUNDS if first else 1):
        _usual_goodputs(group)
        _choose_by_key(group)
        _sum_usual(group)
    _present_goodputs(group)
    _choose_by_key(group)
    _sum_chosen(group.episodes.free_sum, group.episodes.free_lowest, group)
    schedule_regularly(group)
    _sum_regular(group)


@stage
def _sum_usual(group: Group) -> None:
    episodes = group.episodes
    _sum_chosen(episodes.usual_sum, episodes.usual_lowest, group)
    for e in group.lanes:
        lowest_sum = _MIN_BITS_PER_HZ * episodes.bandwidth_hz[e]
        episodes.usual_sum[e] = maximum(episodes.usual_sum[e], lowest_sum)
        _spread_rest(episodes, e)


@stage
def _sum_regular(group: Group) -> None:
    episodes = group.episodes
    for e in group.lanes:
        episodes.regular_sum[e] = episodes.double_sum[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            backlog_bits = maximum(device.backlog_bits[e], 0.0)
            doubled = minimum(device.goodput[e], backlog_bits / (2 * episodes.even_s[e]))
            episodes.regular_sum[e] += device.chosen[e] * device.useful_goodput[e]
            episodes.double_sum[e] += device.chosen[e] * doubled
    for e in group.lanes:
        regular_sum = maximum(episodes.regular_sum[e], _MIN_BITS_PER_HZ * episodes.bandwidth_hz[e])
        episodes.regular_sum[e] = regular_sum
        episodes.luck_sum[e] += luck(maximum(episodes.free_sum[e], regular_sum), episodes, e)


@formula
def luck(goodput_sum: float, episodes: Record, e: int) -> float:
    """Return how much better than usual the chosen devices' goodputs are, from −4 to 4."""
    scaled = _LUCK_SCALE * LN_10 * decades(goodput_sum / episodes.usual_sum[e])
    return clip(scaled, -_LUCK_SCALE, _LUCK_SCALE)


@stage
def _count_what_is_left(first: bool, targets: Records, group: Group) -> None:
    """Find the slots and energy left, and the bits that accuracy needs: now, and in all."""
    episodes, size = group.episodes, len(group.devices)
    for e in group.lanes:
        slot = minimum(episodes.slot[e], episodes.slots[e] - 1)
        target, generated_bits = targets[group.number, int(slot)], episodes.generated_bits[e]
        then_bits = (
            generated_bits + (target.heaviest_slot[e] - slot) * episodes.mean_arrival_bits[e]
        )
        required_bits = maximum(
            target.heaviest_share[e] * then_bits, episodes.share[e] * generated_bits
        )
        delivered_bits = generated_bits - episodes.backlog_bits[e]
        episodes.slots_left[e], episodes.visits[e] = episodes.slots[e] - slot, 0.0
        episodes.required_bits[e] = required_bits
        episodes.now_bits[e] = episodes.share[e] * generated_bits - delivered_bits
        episodes.total_bits[e] = maximum(required_bits - delivered_bits, 0.0)
        episodes.pace_bits[e] = maximum(required_bits / episodes.slots[e], _MIN_PACE_BITS)
        episodes.block_count[e] = minimum(episodes.blocks[e], size)
        episodes.block_share[e] = episodes.block_count[e] / size
        if first:
            episodes.usual_sum[e] = (
                episodes.block_count[e] * episodes.bandwidth_hz[e] * _FIRST_BITS_PER_HZ
            )
            episodes.luck_sum[e] = 0.0
        _spread_rest(episodes, e)
    for device in group.devices:
        for e in group.lanes:
            episodes.visits[e] += device.visits[e]
            device.left_j[e] = maximum(device.energy_j[e] - device.spent_j[e], 0.0)


@formula
def _spread_rest(episodes: Record, e: int) -> None:
    """Set `rest_s` and `even_s` from the missing bits and the usual goodputs."""
    left = episodes.slots_left[e]
    rest_bits = maximum(episodes.total_bits[e], _MIN_PACE_SHARE * left * episodes.pace_bits[e])
    episodes.rest_s[e] = minimum(rest_bits / episodes.usual_sum[e], left * episodes.slot_s[e])
    episodes.even_s[e] = episodes.rest_s[e] / left


@formula
def _weigh_power(
    span_s: float, snr_per_watt: float, device: Record, episodes: Record, e: int
) -> None:
    """Set `snr` and `lasting_share` for the power that spreads the energy over `span_s`."""
    power_w = spread_power_w(span_s, snr_per_watt, device, episodes, e)
    device.lasting_share[e] = minimum(device.left_j[e] / (power_w * span_s), 1.0)
    device.snr[e] = snr_per_watt * power_w


@stage
def _usual_goodputs(group: Group) -> None:
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            fade = episodes.bias[e] + episodes.trust[e] * (device.recent_fade[e] - episodes.bias[e])
            device.usual_snr_per_watt[e] = device.mean_gain[e] * episodes.per_noise[e] * exp(fade)
        for e in group.lanes:
            span_s = episodes.block_share[e] * episodes.rest_s[e]
            _weigh_power(span_s, device.usual_snr_per_watt[e], device, episodes, e)
        for e in group.lanes:
            rate, chance = link_at(device.snr[e], episodes, e)
            device.usual_goodput[e] = device.key[e] = rate * chance * device.lasting_share[e]


@stage
def _present_goodputs(group: Group) -> None:
    episodes, deadlines = group.episodes, group.deadlines
    for k, device in enumerate(group.devices):
        for e in group.lanes:
            snr_per_watt = device.gain[e] * episodes.per_noise[e]
            span_s = episodes.even_s[e] * (
                1 + (episodes.slots_left[e] - 1) * episodes.block_share[e]
            )
            _weigh_power(span_s, snr_per_watt, device, episodes, e)
        for e in group.lanes:
            device.rate[e], device.chance[e] = link_at(device.snr[e], episodes, e)
        for e in group.lanes:
            goodput = device.rate[e] * device.chance[e] * device.lasting_share[e]
            useful = minimum(goodput, maximum(device.backlog_bits[e], 0.0) / episodes.even_s[e])
            device.goodput[e] = goodput
            device.useful_goodput[e] = device.key[e] = device.priority[e] = useful
            device.can_update[e] = 1.0
            device.owes[e] = 1.0 if deadlines[k, 0, e] < episodes.slots[e] else 0.0
            device.usual_update_s[e] = device.later_updates_s[e] = 0.0
    if anywhere(episodes.min_update, group):
        _time_updates(group)


@stage
def _time_updates(group: Group) -> None:
    """Estimate the airtime of one update of each device, and of all its later updates."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            bits = episodes.min_update[e] * device.mean_arrival_bits[e]
            update_s = (
                minimum(bits / maximum(device.usual_goodput[e], TINY), episodes.slot_s[e])
                * device.owes[e]
            )
            windows = np.floor((episodes.slots_left[e] - 1) / (episodes.tau[e] + 1))
            device.usual_update_s[e] = update_s
            device.later_updates_s[e] = device.visits[e] * windows * update_s


@inlined
def _choose_by_key(group: Group) -> None:
    """Choose the highest keys that fill the blocks, regularity aside."""
    choose_none(group)
    choose_best(group)


@stage
def _sum_chosen(total: Floats, lowest: Floats, group: Group) -> None:
    """Set two fields of the episodes to the sum and to the lowest of the chosen devices' keys."""
    for e in group.lanes:
        total[e], lowest[e] = 0.0, math.inf
    for device in group.devices:
        for e in group.lanes:
            key, chosen = device.key[e], device.chosen[e] > 0
            total[e] += key if chosen else 0.0
            lowest[e] = minimum(lowest[e], key if chosen else math.inf)
