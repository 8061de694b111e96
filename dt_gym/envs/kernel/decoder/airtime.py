"""The decoder's search for a common airtime, at which each device has the power it can afford."""

import math

from .jit import formula, spliced, stage
from .maths import exp, least, most, where
from .outlook import TINY, spread_power_w
from .radio import link_at
from .records import Group, Record, alone, count_above_zero, lanes

_MOST_STEPS = 8
_FEW_OPEN = 6
"""Once no more episodes than this are searching, it is faster to take them one at a time."""

EPISODE_FIELDS = (
    *("trial_s", "most_s", "steps"),
    "aim_bits",  # What the slot should deliver,
    "must_bits",  # what accuracy needs of it,
    *("got_bits", "update_wants_s", "unkept"),  # and what `trial_s` gives.
)
DEVICE_FIELDS = (
    "future_s",  # The later airtime that it keeps energy for.
    *("promised_bits", "least_w"),  # Its update, and the least power that fits it into the slot.
    "trial_bits",
)


@formula
def snr_for(goodput: float, episodes: Record, e: int) -> float:
    """Return an SNR, no less than the efficient one, that gives this goodput and hardly more."""
    nats, efficient = (
        least(goodput / episodes.bandwidth_hz[e] * math.log(2), 100.0),
        episodes.efficient_snr[e],
    )
    snr = most(exp(nats) - 1, efficient)
    return most(exp(least(nats * exp(episodes.waterfall[e] / snr), 100.0)) - 1, efficient)


@spliced
def search(group: Group) -> None:
    """Find the least `trial_s` for `aim_bits` and the updates by Newton's method, tuned for it.

    Sending ahead stops at `most_s`. What accuracy and the updates need may take the whole slot.
    """
    episodes = group.episodes
    for e in lanes(group):
        episodes.open[e], episodes.steps[e] = 1.0, 0.0
    while count_above_zero(episodes.open, group) > _FEW_OPEN:
        _newton_step(group)
    for e in lanes(group):
        while episodes.open[e]:
            _newton_step(alone(group, e))


@stage
def _newton_step(group: Group) -> None:
    """Take a step in the open episodes. The others only find again what they have."""
    episodes = group.episodes
    try_airtime(group)
    for e in lanes(group):
        trial_s, most_s, slot_s = episodes.trial_s[e], episodes.most_s[e], episodes.slot_s[e]
        aim_bits, must_bits, got_bits = (
            episodes.aim_bits[e],
            episodes.must_bits[e],
            episodes.got_bits[e],
        )
        next_s = trial_s + (1.003 * aim_bits - got_bits) / most(episodes.slope[e], TINY)
        next_s = least(most(most(next_s, episodes.update_wants_s[e]), 0.25 * trial_s), most_s)
        kept, searching = episodes.unkept[e] == 0, (episodes.open[e] > 0) & (trial_s > 0)
        settled = where((got_bits >= aim_bits) & kept, next_s > 0.99 * trial_s, trial_s >= most_s)
        done = (settled > 0) | (episodes.steps[e] == _MOST_STEPS - 1)
        moves = searching & (not done)
        widens = searching & done & ((got_bits < must_bits) | (not kept)) & (most_s < slot_s)
        episodes.trial_s[e] = where(moves, next_s, trial_s)
        episodes.steps[e] = episodes.steps[e] + 1 if moves else 0.0
        episodes.aim_bits[e] = where(widens, must_bits, aim_bits)
        episodes.most_s[e] = where(widens, slot_s, most_s)
        episodes.open[e] = 1.0 if moves | widens else 0.0


@stage
def try_airtime(group: Group) -> None:
    """Tune all devices for `trial_s`, and add up what the chosen deliver and how that grows."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.got_bits[e] = episodes.slope[e] = 0.0
        episodes.update_wants_s[e] = episodes.unkept[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            span_s, snr_a_watt = (
                episodes.trial_s[e] + device.future_s[e],
                device.gain[e] * episodes.per_noise[e],
            )
            power_w = most(
                spread_power_w(span_s, snr_a_watt, device, episodes, e), device.least_w[e]
            )
            device.power_w[e], device.work[e] = power_w, power_w * snr_a_watt
        for e in lanes(group):
            rate, chance = link_at(device.work[e], episodes, e)
            # Under sampled loss the plan is for a transmission that arrives.
            device.rate[e], device.chance[e] = rate, 1.0 if episodes.sampled[e] > 0 else chance
        for e in lanes(group):
            bits, slope = _deliver(device.work[e], device, episodes, e)
            backlog_bits, promised_bits = most(device.backlog_bits[e], 0.0), device.promised_bits[e]
            chosen = device.chosen[e] > 0
            wants_s = episodes.trial_s[e] + (1.003 * promised_bits - bits) / most(slope, TINY)
            device.trial_bits[e] = least(bits, backlog_bits)
            episodes.got_bits[e] += least(bits, backlog_bits) if chosen else 0.0
            episodes.slope[e] += slope if chosen & (bits < backlog_bits) else 0.0
            episodes.update_wants_s[e] = most(
                episodes.update_wants_s[e], wants_s if promised_bits > 0 else 0.0
            )
            episodes.unkept[e] += 1.0 if bits < promised_bits else 0.0


@formula
def _deliver(snr: float, device: Record, episodes: Record, e: int) -> tuple[float, float]:
    """Set `longest_s`. Return the bits delivered in `trial_s`, backlog aside, and their slope."""
    trial_s, future_s, power_w = episodes.trial_s[e], device.future_s[e], device.power_w[e]
    goodput, left_j, promised_bits = (
        device.rate[e] * device.chance[e],
        device.left_j[e],
        device.promised_bits[e],
    )
    per_span, lasts_s = 1 / (trial_s + future_s), left_j / power_w
    longest_s = least(lasts_s, episodes.slot_s[e])

    # At the power that it can afford, a longer airtime lowers the power and so the goodput.
    by_rate = episodes.bandwidth_hz[e] * (1 / math.log(2)) * snr * snr * device.chance[e]
    by_chance = 0.0 if episodes.sampled[e] > 0 else goodput * episodes.waterfall[e] * (1 + snr)
    lost = (by_rate + by_chance) / (snr * (1 + snr)) * trial_s * per_span
    slope = goodput if power_w >= device.max_power_w[e] else most(goodput - lost, 0.0)
    airtime_s = trial_s

    # Held above that power by a floor, it stops early, though not before its update.
    early = power_w * (trial_s + future_s) > left_j * (1 + 1e-9)
    share_s = lasts_s * trial_s * per_span
    update_s = least(longest_s, 1.004 * promised_bits / goodput)
    updating = goodput * share_s < promised_bits
    early_slope = goodput * lasts_s * future_s * per_span * per_span
    early_slope = where(updating, goodput if trial_s < update_s else 0.0, early_slope)
    slope = where(early, early_slope, slope)
    airtime_s = where(early, where(updating, least(trial_s, update_s), share_s), airtime_s)
    longest_s = where(
        early, where(updating, update_s, least(share_s, episodes.slot_s[e])), longest_s
    )

    sends = (goodput > 0) & (left_j > 0) & (trial_s > 0)
    device.longest_s[e] = longest_s if sends else 0.0
    return (goodput * airtime_s if sends else 0.0), (slope if sends else 0.0)
