"""The decoder: from what a slot should achieve to the cheapest (x, p, d), using only the present.

It takes a `rank` and a `thrift` for each device and one `ahead`, and goes through five steps: how
many bits, how much energy to keep, who, which common airtime, and what to do with the slack.
"""

from .airtime import search, snr_for, try_airtime
from .jit import spliced, stage
from .maths import exp, least, most, squash, where
from .outlook import TINY, spread_power_w
from .radio import fill_airtime, link, tune
from .records import Group, alone, anywhere, lanes
from .schedule import schedule_regularly
from .shield import stretch
from .updates import update_bits

EPISODE_FIELDS = (
    *("ahead", "target_bits", "guess_s", "later_s", "block_bits", "cover_bits", "senders"),
    "given",  # Whether the devices with a rank above 0 are to be taken before all others.
)
DEVICE_FIELDS = ("rank", "thrift")


@spliced
def decode(group: Group) -> None:
    """Set (x, p, d) from `rank`, `thrift` and `ahead`, for episodes that were just assessed."""
    episodes = group.episodes
    _set_targets(group)
    schedule_regularly(group)
    _plan(True, group)
    for e in lanes(group):
        if episodes.got_bits[e] < episodes.must_bits[e]:
            _overrule(alone(group, e), e)
    _trim(group)
    _use_slack(group)
    tune(group)
    fill_airtime(group)


@stage
def _set_targets(group: Group) -> None:
    episodes = group.episodes
    for e in lanes(group):
        left, total_bits, pace_bits = (
            episodes.left[e],
            episodes.total_bits[e],
            episodes.pace_bits[e],
        )
        slot_s, usual_sum, now_bits = (
            episodes.slot_s[e],
            episodes.usual_sum[e],
            episodes.now_bits[e],
        )
        must_bits = now_bits if now_bits > 1e-9 * pace_bits else 0.0
        # Nothing extra at −1/3 and below, the even share at 0, and four times that at 1.
        ahead_bits = least(total_bits / left * (1 + 3 * episodes.ahead[e]), total_bits)
        target_bits = most(must_bits, ahead_bits if left > 1 else 0.0)
        later_bits = most(total_bits - target_bits, 0.1 * (left - 1) * pace_bits)
        later_s = least(later_bits / usual_sum, (left - 1) * slot_s)
        episodes.must_bits[e], episodes.target_bits[e] = must_bits, target_bits
        episodes.guess_s[e] = least(target_bits / episodes.regular_sum[e], slot_s)
        episodes.later_s[e] = episodes.block_share[e] * later_s
        episodes.block_bits[e] = usual_sum * episodes.even_s[e] / episodes.block_count[e]
    for device in group.devices:
        for e in lanes(group):
            later_s = most(episodes.later_s[e], 2 * device.later_updates_s[e])
            bits = least(device.goodput[e] * episodes.guess_s[e], most(device.backlog_bits[e], 0.0))
            blocks = bits / episodes.block_bits[e]
            blocks = least(blocks, 0.5) if episodes.given[e] > 0 else blocks
            device.future_s[e] = later_s * exp(2 * device.thrift[e])
            device.priority[e] = device.rank[e] + blocks + 2  # No one declines.


@spliced
def _overrule(group: Group, e: int) -> None:
    """Keep no energy back; if accuracy still fails, take the devices that can deliver most."""
    episodes = group.episodes
    for device in group.devices:
        device.future_s[e] = 0.0
    _plan(False, group)
    if episodes.got_bits[e] >= episodes.must_bits[e]:
        return
    for device in group.devices:
        device.promised_bits[e] = device.least_w[e] = 0.0
    episodes.trial_s[e] = episodes.slot_s[e]
    try_airtime(group)
    for device in group.devices:
        device.priority[e] = device.trial_bits[e]
    schedule_regularly(group)
    _plan(False, group)


@stage
def _plan(as_asked: bool, group: Group) -> None:
    """Find the common airtime for the chosen devices."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.trial_s[e], episodes.aim_bits[e] = episodes.guess_s[e], episodes.target_bits[e]
    for device in group.devices:
        for e in lanes(group):
            device.promised_bits[e] = device.least_w[e] = 0.0
    if anywhere(episodes.min_update, group):
        _promise_updates(as_asked, group)
    if anywhere(episodes.sampled, group):
        _cover_a_loss(group)
    for e in lanes(group):
        episodes.most_s[e] = least(2 * episodes.trial_s[e], episodes.slot_s[e])
    search(group)


@stage
def _promise_updates(as_asked: bool, group: Group) -> None:
    """Promise the updates of the forced and of positive ranks, but give up any out of reach."""
    episodes = group.episodes
    for device in group.devices:
        for e in lanes(group):
            bits = least(update_bits(device, episodes, e), most(device.backlog_bits[e], 0.0))
            snr = snr_for(1.004 * bits / episodes.slot_s[e], episodes, e)
            snr_a_watt = most(device.gain[e] * episodes.per_noise[e], TINY)
            device.promised_bits[e], device.least_w[e] = (
                bits,
                least(snr / snr_a_watt, device.max_power_w[e]),
            )
        for e in lanes(group):
            bits, least_w, slot_s = device.promised_bits[e], device.least_w[e], episodes.slot_s[e]
            rate, chance = link(least_w, device, episodes, e)
            goodput = rate * (1.0 if episodes.sampled[e] > 0 else chance)
            owes = (device.chosen[e] > 0) & (device.owes[e] > 0) & (episodes.min_update[e] > 0)
            asked = (device.forced[e] > 0) | (as_asked & (device.rank[e] > 0))
            in_reach = goodput * least(slot_s, device.left_j[e] / least_w) >= bits
            promised = owes & asked & in_reach & (bits > 0)
            update_s = least(bits / most(device.goodput[e], TINY), slot_s)
            device.promised_bits[e] = bits if promised else 0.0
            device.least_w[e] = least_w if promised else 0.0
            episodes.trial_s[e] = most(episodes.trial_s[e], update_s if promised else 0.0)

            # One that only sends along keeps its energy for its updates.
            slow = device.usual_update_s[e] / episodes.even_s[e]
            kept_s = (
                16 * (device.later_updates_s[e] + device.usual_update_s[e]) * squash(slow * slow)
            )
            along = as_asked & owes & (not promised) & (episodes.left[e] > 1)
            device.future_s[e] = most(device.future_s[e], kept_s if along else 0.0)


@stage
def _cover_a_loss(group: Group) -> None:
    """Aim high enough to survive one lost transmission, where its risk outweighs the delay."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.cover_bits[e] = episodes.senders[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            guess_s, snr_a_watt = episodes.guess_s[e], device.gain[e] * episodes.per_noise[e]
            bits = (
                least(device.goodput[e] * guess_s, most(device.backlog_bits[e], 0.0))
                * device.chosen[e]
            )
            power_w = spread_power_w(guess_s + device.future_s[e], snr_a_watt, device, episodes, e)
            risk = episodes.waterfall[e] / (power_w * snr_a_watt)
            risky = (
                risk * episodes.required_bits[e] > (0.6 if episodes.left[e] == 1 else 0.02) * bits
            )
            episodes.senders[e] += 1.0 if bits > 0 else 0.0
            episodes.cover_bits[e] = most(episodes.cover_bits[e], bits if risky else 0.0)
    for e in lanes(group):
        must_bits, target_bits, cover_bits = (
            episodes.must_bits[e],
            episodes.target_bits[e],
            episodes.cover_bits[e],
        )
        covered_bits = 1.02 * must_bits / (1 - least(cover_bits / target_bits, 0.5))
        covers = (
            (episodes.sampled[e] > 0)
            & (must_bits > 0)
            & (episodes.senders[e] > 1)
            & (cover_bits > 0)
        )
        episodes.aim_bits[e] = most(target_bits, covered_bits if covers else 0.0)


@stage
def _trim(group: Group) -> None:
    """At the powers found, shorten the common airtime to just what the bits and updates need."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.common_s[e] = 0.0
        episodes.needed_bits[e] = least(episodes.aim_bits[e], episodes.got_bits[e])
    for device in group.devices:
        for e in lanes(group):
            goodput, promised_bits = device.rate[e] * device.chance[e], device.promised_bits[e]
            sends = (device.chosen[e] > 0) & (device.longest_s[e] > 0)
            empty_s = most(device.backlog_bits[e], 0.0) / goodput
            longest_s = least(least(device.longest_s[e], episodes.trial_s[e]), empty_s)
            updates = sends & (promised_bits <= longest_s * goodput * (1 + 1e-9))
            update_s = least(promised_bits / goodput, longest_s)
            device.longest_s[e], device.airtime_s[e] = longest_s if sends else 0.0, 0.0
            episodes.common_s[e] = most(episodes.common_s[e], update_s if updates else 0.0)
    stretch(group)


@stage
def _use_slack(group: Group) -> None:
    """Let a device that would empty its backlog early lower its power to fill the airtime."""
    episodes = group.episodes
    for device in group.devices:
        for e in lanes(group):
            own_s, backlog_bits = device.airtime_s[e], device.backlog_bits[e]
            empties = own_s * device.rate[e] * device.chance[e] >= backlog_bits * (1 - 1e-9)
            early = (own_s > 0) & (own_s < 0.98 * episodes.common_s[e])
            device.work[e] = 1.0 if empties & early & (episodes.sampled[e] == 0) else 0.0
        if not anywhere(device.work, group):
            continue
        for e in lanes(group):
            common_s, power_w = episodes.common_s[e], device.power_w[e]
            snr = snr_for(device.backlog_bits[e] / common_s, episodes, e)
            lower_w = snr / (device.gain[e] * episodes.per_noise[e])
            lowers = (device.work[e] > 0) & (lower_w < power_w)
            device.power_w[e] = where(lowers, lower_w, power_w)
            device.airtime_s[e] = where(lowers, common_s, device.airtime_s[e])
