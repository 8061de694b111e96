"""The shield: makes an action safe using only the present."""

import math

from .jit import formula, spliced, stage
from .maths import least, most, where
from .radio import fill_airtime, most_bits_power_w, tune
from .records import Group, Record, alone, anywhere, lanes
from .schedule import schedule_regularly
from .updates import foresee_updates, power_updates


@spliced
def shield(group: Group) -> None:
    """Turn priorities, powers and airtimes into a safe (x, p, d), changing little."""
    if anywhere(group.episodes.min_update, group):
        foresee_updates(group)
    schedule_regularly(group)
    _deliver_enough(group)
    for e in lanes(group):
        if group.episodes.short[e]:
            _overrule(alone(group, e), e)
    fill_airtime(group)


@stage
def _overrule(group: Group, e: int) -> None:
    """Take over the powers; then the choice of devices; then the energy kept for later updates."""
    episodes = group.episodes
    for attempt in range(3 if episodes.min_update[e] > 0 else 2):
        for device in group.devices:
            if attempt == 2:
                device.reserve_j[e] = 0.0
            device.power_w[e] = most_bits_power_w(_allowed_j(device, e), device, episodes, e)
            device.airtime_s[e] = 0.0
        if attempt > 0:
            tune(group)
            for device in group.devices:
                goodput = device.rate[e] * device.chance[e]
                device.priority[e] = _longest_s(device, episodes, e) * goodput
            schedule_regularly(group)
        _deliver_enough(group)
        if not episodes.short[e]:
            return


@formula
def _allowed_j(device: Record, e: int) -> float:
    return most(device.energy_j[e] - device.spent_j[e] - device.reserve_j[e], 0.0)


@formula
def _longest_s(device: Record, episodes: Record, e: int) -> float:
    """Return how long a device can usefully send at its power, within slot, energy and backlog."""
    rate, goodput = device.rate[e], device.rate[e] * device.chance[e]
    empty_s = most(device.backlog_bits[e], 0.0) / (rate if episodes.sampled[e] > 0 else goodput)
    longest_s = least(episodes.slot_s[e], least(_allowed_j(device, e) / device.power_w[e], empty_s))
    return longest_s if goodput > 0 else 0.0


@stage
def _deliver_enough(group: Group) -> None:
    """Cut the airtimes that overspend, and lengthen those that updates and accuracy need."""
    episodes = group.episodes
    if anywhere(episodes.min_update, group):
        power_updates(group)
    tune(group)
    for device in group.devices:
        for e in lanes(group):
            longest_s, update_s = _longest_s(device, episodes, e), device.update_s[e]
            longest_s = most(longest_s if device.chosen[e] > 0 else 0.0, update_s)
            device.longest_s[e] = longest_s
            device.airtime_s[e] = least(most(device.airtime_s[e], update_s), longest_s)
    for e in lanes(group):
        may_wait_bits = (1 - episodes.share[e]) * episodes.generated_bits[e]
        episodes.needed_bits[e] = episodes.backlog_bits[e] - may_wait_bits
        episodes.common_s[e] = 0.0
    stretch(group)


@stage
def stretch(group: Group) -> None:
    """Raise `common_s`, and the airtimes up to `longest_s`, until they deliver `needed_bits`.

    Where they cannot, every device sends all that it can, and the episode is marked as `short`.
    Deliveries are piecewise linear in the common airtime. A step at the steepest slope still ahead
    cannot overshoot, and going at least to the next kink bounds the number of steps.
    """
    episodes = group.episodes
    for e in lanes(group):
        episodes.short[e], episodes.open[e] = 0.0, 1.0
    while anywhere(episodes.open, group):
        _survey(group)
        for e in lanes(group):
            needed_bits, short_bits = episodes.needed_bits[e], episodes.short_bits[e]
            common_s, kink_s = episodes.common_s[e], episodes.kink_s[e]
            unmet = (episodes.open[e] > 0) & (short_bits > 1e-9 * needed_bits) & (needed_bits > 0)
            moves = unmet & (episodes.steepest[e] > 0)
            exact_s = common_s + short_bits / episodes.slope[e]
            further_s = most(kink_s, common_s + short_bits / episodes.steepest[e])
            arrives, short = exact_s <= kink_s, episodes.short[e]
            episodes.common_s[e] = (exact_s if arrives else further_s) if moves else common_s
            episodes.short[e] = 1.0 if unmet & (not moves) else short
            episodes.open[e] = 1.0 if moves & (not arrives) else 0.0
    for device in group.devices:
        for e in lanes(group):
            airtime_s = most(device.airtime_s[e], episodes.common_s[e])
            device.airtime_s[e] = least(airtime_s, device.longest_s[e])


@stage
def _survey(group: Group) -> None:
    """Find the bits missing at `common_s`, the slopes there and beyond, and the next kink."""
    episodes = group.episodes
    for e in lanes(group):
        episodes.short_bits[e], episodes.kink_s[e] = episodes.needed_bits[e], math.inf
        episodes.slope[e] = episodes.steepest[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            own_s, longest_s = device.airtime_s[e], device.longest_s[e]
            common_s, goodput = episodes.common_s[e], device.rate[e] * device.chance[e]
            grows, follows = most(own_s, common_s) < longest_s, own_s <= common_s
            kink_s = where(follows, longest_s, own_s) if grows else math.inf
            episodes.short_bits[e] -= goodput * least(most(own_s, common_s), longest_s)
            episodes.steepest[e] += goodput if grows else 0.0
            episodes.slope[e] += goodput if grows & follows else 0.0
            episodes.kink_s[e] = least(episodes.kink_s[e], kink_s)
