"""What the present promises: the estimates that the decoder works from and shows.

A goodput is the bits that arrive in a second of airtime. An *even slot* is the airtime that would
deliver all that accuracy still needs, spread evenly over the slots left at the usual goodputs.
"""

import math

import numpy as np

from .best import choose_best, choose_none
from .jit import formula, stage
from .maths import clip, decades, exp, least, most
from .radio import link_at
from .records import Group, Record, Records, anywhere, lanes
from .schedule import schedule_regularly

TINY = 1e-30
LN_10 = math.log(10)

EPISODE_FIELDS = (
    *("left", "block_count", "block_share", "visits"),  # Slots left; min(K0, K); that over K; Σ.
    *("fade_sum", "square_sum", "change_sum"),  # Of all fades so far, in nats.
    *("bias", "change", "persistence", "trust"),
    *("required_bits", "now_bits", "total_bits", "pace_bits"),  # Accuracy's: in all, and to do.
    *("rest_s", "even_s"),
    *("best_sum", "best_least"),
    *("usual_sum", "usual_least"),  # Of the blocks' best usual goodputs.
    *("free_sum", "free_least"),  # Of the best useful goodputs now,
    *("regular_sum", "double_sum"),  # of those that regularity allows, and over two even slots.
    *("luck_sum", "per_block"),
)
DEVICE_FIELDS = (
    *("fade", "recent_fade", "left_j"),
    "usual",  # The goodput to expect, at the power that the energy sustains,
    "goodput",  # this slot's,
    "useful",  # and that as far as the backlog fills an even slot.
    "owes",  # Whether a visit falls due within the episode.
    *("usual_update_s", "later_updates_s"),
)


@formula
def spread_power_w(
    span_s: float, snr_a_watt: float, device: Record, episodes: Record, e: int
) -> float:
    """Return the power that spreads the energy left over `span_s`, from the efficient one to P."""
    efficient_w = episodes.efficient_snr[e] / most(snr_a_watt, TINY)
    return least(device.max_power_w[e], most(device.left_j[e] / most(span_s, TINY), efficient_w))


@stage
def assess(targets: Records, group: Group) -> None:
    """Take in a slot that was just revealed. All episodes are in their first slot, or none is."""
    episodes = group.episodes
    first = not anywhere(episodes.slot, group)
    _learn_fades(first, group)
    _count_bits(first, targets, group)
    # The usual goodputs and the airtime left depend on each other; later slots refine the guess.
    for _ in range(3 if first else 1):
        _usual_goodputs(group)
    _present_goodputs(group)
    schedule_regularly(group)
    for device in group.devices:
        for e in lanes(group):
            doubled = least(
                device.goodput[e], most(device.backlog_bits[e], 0.0) / (2 * episodes.even_s[e])
            )
            episodes.regular_sum[e] += device.chosen[e] * device.useful[e]
            episodes.double_sum[e] += device.chosen[e] * doubled
    for e in lanes(group):
        episodes.regular_sum[e] = most(episodes.regular_sum[e], 1e-6 * episodes.bandwidth_hz[e])
        episodes.luck_sum[e] += luck(
            most(episodes.free_sum[e], episodes.regular_sum[e]), episodes, e
        )


@formula
def luck(goodput_sum: float, episodes: Record, e: int) -> float:
    """Return how the blocks' goodputs compare with the usual ones, from −4 to 4."""
    return clip(4 * LN_10 * decades(goodput_sum / episodes.usual_sum[e]), -4.0, 4.0)


@stage
def _learn_fades(first: bool, group: Group) -> None:
    """Estimate how far gains stray from their means, and how long a fade lasts."""
    episodes, size = group.episodes, len(group.devices)
    for e in lanes(group):
        episodes.visits[e] = 0.0
        if first:
            episodes.fade_sum[e] = episodes.square_sum[e] = episodes.change_sum[e] = 0.0
            episodes.luck_sum[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            fade = clip(LN_10 * (device.gain_decades[e] - device.mean_gain_decades[e]), -7.0, 7.0)
            step, recent = fade - device.fade[e], 0.5 * (device.recent_fade[e] + fade)
            episodes.fade_sum[e] += fade
            episodes.square_sum[e] += fade * fade
            episodes.change_sum[e] += 0.0 if first else step * step
            episodes.visits[e] += device.visits[e]
            device.fade[e], device.recent_fade[e] = fade, fade if first else recent
            device.left_j[e] = most(device.energy_j[e] - device.spent_j[e], 0.0)
    for e in lanes(group):
        slot = episodes.slot[e]
        left = most(episodes.slots[e] - slot, 1.0)
        # The priors are worth four readings of Rayleigh fading.
        count = size * (slot + 1) + 4
        bias = (episodes.fade_sum[e] - 4 * 0.577) / count
        spread = (episodes.square_sum[e] + 4 * 1.978) / count - bias * bias
        change = (episodes.change_sum[e] + 4 * 3.29) / (size * slot + 4)
        persistence = 0.0 if first else clip(1 - change / (2 * spread), 0.0, 1.0)
        episodes.left[e], episodes.bias[e], episodes.change[e] = left, bias, change
        episodes.persistence[e] = persistence
        episodes.trust[e] = clip(1.6 * persistence - 0.4, 0.0, 1.0) * (0.3 + 7 / (left + 9))


@stage
def _count_bits(first: bool, targets: Records, group: Group) -> None:
    """Find the bits that accuracy needs now, and those up to the slot that asks for most."""
    episodes, size = group.episodes, len(group.devices)
    for e in lanes(group):
        slot = least(episodes.slot[e], episodes.slots[e] - 1)
        target, generated_bits = targets[group.number, int(slot)], episodes.generated_bits[e]
        then_bits = (
            generated_bits + (target.heaviest_slot[e] - slot) * episodes.mean_arrival_bits[e]
        )
        required_bits = most(
            target.heaviest_share[e] * then_bits, episodes.share[e] * generated_bits
        )
        delivered_bits = generated_bits - episodes.backlog_bits[e]
        episodes.required_bits[e] = required_bits
        episodes.now_bits[e] = episodes.share[e] * generated_bits - delivered_bits
        episodes.total_bits[e] = most(required_bits - delivered_bits, 0.0)
        episodes.pace_bits[e] = most(required_bits / episodes.slots[e], 1e-9)
        episodes.block_count[e] = least(episodes.blocks[e], size)
        episodes.block_share[e] = episodes.block_count[e] / size
        if first:
            episodes.usual_sum[e] = episodes.block_count[e] * episodes.bandwidth_hz[e] * 8
        _spread_rest(episodes, e)


@formula
def _spread_rest(episodes: Record, e: int) -> None:
    left = episodes.left[e]
    rest_bits = most(episodes.total_bits[e], 0.25 * left * episodes.pace_bits[e])
    episodes.rest_s[e] = least(rest_bits / episodes.usual_sum[e], left * episodes.slot_s[e])
    episodes.even_s[e] = episodes.rest_s[e] / left


@stage
def _usual_goodputs(group: Group) -> None:
    episodes = group.episodes
    for device in group.devices:
        for e in lanes(group):
            fade = episodes.bias[e] + episodes.trust[e] * (device.recent_fade[e] - episodes.bias[e])
            device.work[e] = device.mean_gain[e] * episodes.per_noise[e] * exp(fade)
        for e in lanes(group):
            span_s = episodes.block_share[e] * episodes.rest_s[e]
            power_w = spread_power_w(span_s, device.work[e], device, episodes, e)
            device.usual[e] = least(device.left_j[e] / (power_w * span_s), 1.0)
            device.work[e] *= power_w
        for e in lanes(group):
            rate, chance = link_at(device.work[e], episodes, e)
            device.usual[e] = device.key[e] = rate * chance * device.usual[e]
    _sum_best(group)
    for e in lanes(group):
        episodes.usual_sum[e] = most(episodes.best_sum[e], 1e-6 * episodes.bandwidth_hz[e])
        episodes.usual_least[e] = episodes.best_least[e]
        _spread_rest(episodes, e)


@stage
def _present_goodputs(group: Group) -> None:
    episodes, deadlines = group.episodes, group.deadlines
    for k, device in enumerate(group.devices):
        for e in lanes(group):
            snr_a_watt = device.gain[e] * episodes.per_noise[e]
            span_s = episodes.even_s[e] * (1 + (episodes.left[e] - 1) * episodes.block_share[e])
            power_w = spread_power_w(span_s, snr_a_watt, device, episodes, e)
            device.goodput[e] = least(device.left_j[e] / (power_w * span_s), 1.0)
            device.work[e] = power_w * snr_a_watt
        for e in lanes(group):
            device.rate[e], device.chance[e] = link_at(device.work[e], episodes, e)
        for e in lanes(group):
            goodput = device.rate[e] * device.chance[e] * device.goodput[e]
            useful = least(goodput, most(device.backlog_bits[e], 0.0) / episodes.even_s[e])
            device.goodput[e] = goodput
            device.useful[e] = device.key[e] = device.priority[e] = useful
            device.able[e] = 1.0
            device.owes[e] = 1.0 if deadlines[k, 0, e] < episodes.slots[e] else 0.0
            device.usual_update_s[e] = device.later_updates_s[e] = 0.0
    if anywhere(episodes.min_update, group):
        _time_updates(group)
    _sum_best(group)
    for e in lanes(group):
        episodes.free_sum[e], episodes.free_least[e] = episodes.best_sum[e], episodes.best_least[e]
        episodes.regular_sum[e] = episodes.double_sum[e] = 0.0


@stage
def _time_updates(group: Group) -> None:
    episodes = group.episodes
    for device in group.devices:
        for e in lanes(group):
            bits = episodes.min_update[e] * device.mean_arrival_bits[e]
            update_s = (
                least(bits / most(device.usual[e], TINY), episodes.slot_s[e]) * device.owes[e]
            )
            windows = np.floor((episodes.left[e] - 1) / (episodes.tau[e] + 1))
            device.usual_update_s[e] = update_s
            device.later_updates_s[e] = device.visits[e] * windows * update_s


@stage
def _sum_best(group: Group) -> None:
    """Set the sum and the least of the keys that would fill the blocks."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.wanted[e] = episodes.blocks[e]
        episodes.best_sum[e], episodes.best_least[e] = 0.0, math.inf
    choose_none(group)
    choose_best(group)
    for device in group.devices:
        for e in lanes(group):
            key, chosen = device.key[e], device.chosen[e] > 0
            episodes.best_sum[e] += key if chosen else 0.0
            episodes.best_least[e] = least(episodes.best_least[e], key if chosen else math.inf)
