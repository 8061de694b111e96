"""Searches for the shortest airtime, common to all chosen devices, that delivers enough bits.

A device's power depends on that airtime, as it spreads its energy over this slot and later ones.
So the bits are not linear in the airtime, and the search uses Newton's method.
"""

import math

from ..jit import formula, inlined, stage
from ..maths import exp, maximum, minimum, where
from ..radio import link_at
from ..records import Group, Record, count_above_zero, one_episode
from ..shield.common_airtime import ROUNDING
from .estimates import TINY, spread_power_w

_MAX_STEPS = 8
"""Limits the work for a slot. The search need not be exact, as its result is trimmed later."""
_OVERSHOOT = 1.003
"""On a concave curve Newton's method stays just short of its aim, so aim this much higher."""
UPDATE_MARGIN = 1.004
"""An update gets time for this multiple of its bits. It must be above `_OVERSHOOT`."""
_MIN_STEP_RATIO = 0.25
"""A step keeps at least this share of the airtime, or a flat slope could take it below 0."""
_SETTLED_RATIO = 0.99
"""An airtime that is enough is taken once a step would save less than 1% of it."""
_MAX_NATS = 100.0
"""A cap on the rate in nats per second and hertz, far above any link's, that keeps `exp` finite."""
_FEW_SEARCHING = 6
"""Once no more episodes than this are searching, it is faster to take them one at a time."""

EPISODE_FIELDS = (
    *("searching", "steps"),
    *("trial_s", "max_trial_s"),  # The airtime being tried, and how far the search may go.
    *("aim_bits", "must_bits"),  # What the slot should deliver, and what accuracy needs of it.
    *("got_bits", "got_slope"),  # What `trial_s` delivers, and what a second more would.
    "unmet_updates",  # The promised updates that do not fit into `trial_s`.
    "update_wants_s",  # The airtime to try next, so that they do.
)
DEVICE_FIELDS = (
    "future_s",  # The airtime in later slots for which the device keeps energy.
    "promised_bits",  # The bits of the update that it is to deliver in this slot, or 0.
    "min_power_w",  # The least power at which that update fits into the slot.
    "trial_bits",  # What it would deliver in `trial_s`.
)


@formula
def snr_for(goodput: float, episodes: Record, e: int) -> float:
    """Return an SNR, no less than the efficient one, that just gives this goodput."""
    nats = minimum(goodput / episodes.bandwidth_hz[e] * math.log(2), _MAX_NATS)
    efficient = episodes.efficient_snr[e]
    snr = maximum(exp(nats) - 1, efficient)
    return maximum(exp(minimum(nats * exp(episodes.waterfall[e] / snr), _MAX_NATS)) - 1, efficient)


@inlined
def search(group: Group) -> None:
    """Find the least `trial_s` that delivers `aim_bits` and the promised updates.

    Bits that are only sent ahead may lengthen it up to `max_trial_s`. Those that accuracy and the
    updates need now may take the whole slot.
    """
    episodes = group.episodes
    for e in group.lanes:
        episodes.searching[e], episodes.steps[e] = 1.0, 0.0
    while count_above_zero(episodes.searching, group) > _FEW_SEARCHING:
        _newton_step(group)
    for e in group.lanes:
        while episodes.searching[e]:
            _newton_step(one_episode(group, e))


@stage
def _newton_step(group: Group) -> None:
    """Take one step of the search. An episode that has finished keeps its airtime."""
    episodes = group.episodes
    try_airtime(group)
    for e in group.lanes:
        trial_s = episodes.trial_s[e]
        max_trial_s = episodes.max_trial_s[e]
        slot_s = episodes.slot_s[e]
        aim_bits = episodes.aim_bits[e]
        must_bits = episodes.must_bits[e]
        got_bits = episodes.got_bits[e]
        next_s = trial_s + (_OVERSHOOT * aim_bits - got_bits) / maximum(episodes.got_slope[e], TINY)
        next_s = minimum(
            maximum(maximum(next_s, episodes.update_wants_s[e]), _MIN_STEP_RATIO * trial_s),
            max_trial_s,
        )
        kept = episodes.unmet_updates[e] == 0
        searching = (episodes.searching[e] > 0) & (trial_s > 0)
        settled = where(
            (got_bits >= aim_bits) & kept, next_s > _SETTLED_RATIO * trial_s, trial_s >= max_trial_s
        )
        done = (settled > 0) | (episodes.steps[e] == _MAX_STEPS - 1)
        moves = searching & (not done)
        widens = searching & done & ((got_bits < must_bits) | (not kept)) & (max_trial_s < slot_s)
        episodes.trial_s[e] = where(moves, next_s, trial_s)
        episodes.steps[e] = episodes.steps[e] + 1 if moves else 0.0
        episodes.aim_bits[e] = where(widens, must_bits, aim_bits)
        episodes.max_trial_s[e] = where(widens, slot_s, max_trial_s)
        episodes.searching[e] = 1.0 if moves | widens else 0.0


@stage
def try_airtime(group: Group) -> None:
    """Set the powers for `trial_s`, and sum the bits that the chosen deliver and their slope."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.got_bits[e] = episodes.got_slope[e] = 0.0
        episodes.update_wants_s[e] = episodes.unmet_updates[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            span_s = episodes.trial_s[e] + device.future_s[e]
            snr_per_watt = device.gain[e] * episodes.per_noise[e]
            power_w = maximum(
                spread_power_w(span_s, snr_per_watt, device, episodes, e), device.min_power_w[e]
            )
            device.power_w[e], device.snr[e] = power_w, power_w * snr_per_watt
        for e in group.lanes:
            rate, chance = link_at(device.snr[e], episodes, e)
            # Under sampled loss the plan is for a transmission that arrives.
            device.rate[e], device.chance[e] = rate, 1.0 if episodes.sampled[e] > 0 else chance
        for e in group.lanes:
            bits, slope = _deliver(device.snr[e], device, episodes, e)
            backlog_bits = maximum(device.backlog_bits[e], 0.0)
            promised_bits = device.promised_bits[e]
            chosen = device.chosen[e] > 0
            wants_s = episodes.trial_s[e] + (_OVERSHOOT * promised_bits - bits) / maximum(
                slope, TINY
            )
            device.trial_bits[e] = minimum(bits, backlog_bits)
            episodes.got_bits[e] += minimum(bits, backlog_bits) if chosen else 0.0
            episodes.got_slope[e] += slope if chosen & (bits < backlog_bits) else 0.0
            episodes.update_wants_s[e] = maximum(
                episodes.update_wants_s[e], wants_s if promised_bits > 0 else 0.0
            )
            episodes.unmet_updates[e] += 1.0 if bits < promised_bits else 0.0


@formula
def _deliver(snr: float, device: Record, episodes: Record, e: int) -> tuple[float, float]:
    """Set `longest_s`. Return the bits delivered in `trial_s`, backlog aside, and their slope."""
    trial_s, future_s, power_w = episodes.trial_s[e], device.future_s[e], device.power_w[e]
    goodput = device.rate[e] * device.chance[e]
    left_j = device.left_j[e]
    promised_bits = device.promised_bits[e]
    per_span, lasts_s = 1 / (trial_s + future_s), left_j / power_w
    longest_s = minimum(lasts_s, episodes.slot_s[e])

    # The device spreads its energy over the airtime. Below full power, a longer airtime therefore
    # means less power, and the goodput that this costs is taken off the slope.
    by_rate = episodes.bandwidth_hz[e] * (1 / math.log(2)) * snr * snr * device.chance[e]
    by_chance = 0.0 if episodes.sampled[e] > 0 else goodput * episodes.waterfall[e] * (1 + snr)
    lost = (by_rate + by_chance) / (snr * (1 + snr)) * trial_s * per_span
    slope = goodput if power_w >= device.max_power_w[e] else maximum(goodput - lost, 0.0)
    airtime_s = trial_s

    # Its power may be higher than it can keep up, to stay efficient or to fit an update. It then
    # stops sending early to save energy, though not before the update is complete.
    early = power_w * (trial_s + future_s) > left_j * (1 + ROUNDING)
    share_s = lasts_s * trial_s * per_span
    update_s = minimum(longest_s, UPDATE_MARGIN * promised_bits / goodput)
    updating = goodput * share_s < promised_bits
    early_slope = goodput * lasts_s * future_s * per_span * per_span
    early_slope = where(updating, goodput if trial_s < update_s else 0.0, early_slope)
    slope = where(early, early_slope, slope)
    airtime_s = where(early, where(updating, minimum(trial_s, update_s), share_s), airtime_s)
    longest_s = where(
        early, where(updating, update_s, minimum(share_s, episodes.slot_s[e])), longest_s
    )

    sends = (goodput > 0) & (left_j > 0) & (trial_s > 0)
    device.longest_s[e] = longest_s if sends else 0.0
    return (goodput * airtime_s if sends else 0.0), (slope if sends else 0.0)
