"""Makes a raw action safe, knowing only the present slot."""

from ..jit import formula, inlined, stage
from ..maths import maximum, minimum
from ..radio import best_power_w, fill_airtime, set_rates
from ..records import Group, Record, anywhere, one_episode
from .common_airtime import stretch
from .regularity import schedule_regularly
from .updates import foresee_updates, power_updates

# The attempts of `_overrule`. Each keeps the changes of those before it.
_POWERS, _DEVICES, _RESERVES = range(3)


@inlined
def shield(group: Group) -> None:
    """Turn priorities, powers and airtimes into a safe (x, p, d), changing little."""
    if anywhere(group.episodes.min_update, group):
        foresee_updates(group)
    schedule_regularly(group)
    _deliver_enough(group)
    for e in group.lanes:
        if group.episodes.short[e]:
            _overrule(one_episode(group, e), e)
    fill_airtime(group)


@stage
def _overrule(group: Group, e: int) -> None:
    """Change more of the action, in an episode where longer airtimes do not deliver enough.

    First set the best powers. If that fails, also choose the devices that can deliver most. If that
    fails too, also spend the energy that was kept for later updates.
    """
    episodes = group.episodes
    last = _RESERVES if episodes.min_update[e] > 0 else _DEVICES
    for attempt in range(_POWERS, last + 1):
        for device in group.devices:
            if attempt == _RESERVES:
                device.reserve_j[e] = 0.0
            device.power_w[e] = best_power_w(_allowed_j(device, e), device, episodes, e)
            device.airtime_s[e] = 0.0
        if attempt >= _DEVICES:
            set_rates(group)
            for device in group.devices:
                goodput = device.rate[e] * device.chance[e]
                device.priority[e] = _longest_s(device, episodes, e) * goodput
            schedule_regularly(group)
        _deliver_enough(group)
        if not episodes.short[e]:
            return


@formula
def _allowed_j(device: Record, e: int) -> float:
    """Return the energy that a device may spend now: what is left, less its reserve."""
    return maximum(device.energy_j[e] - device.spent_j[e] - device.reserve_j[e], 0.0)


@formula
def _longest_s(device: Record, episodes: Record, e: int) -> float:
    """Return how long a device can usefully send at its power, within slot, energy and backlog."""
    rate, goodput = device.rate[e], device.rate[e] * device.chance[e]
    empty_s = maximum(device.backlog_bits[e], 0.0) / (rate if episodes.sampled[e] > 0 else goodput)
    longest_s = minimum(
        episodes.slot_s[e], minimum(_allowed_j(device, e) / device.power_w[e], empty_s)
    )
    return longest_s if goodput > 0 else 0.0


@stage
def _deliver_enough(group: Group) -> None:
    """Cut the airtimes that overspend, and lengthen those that updates and accuracy need."""
    episodes = group.episodes
    if anywhere(episodes.min_update, group):
        power_updates(group)
    set_rates(group)
    for device in group.devices:
        for e in group.lanes:
            longest_s, update_s = _longest_s(device, episodes, e), device.update_s[e]
            longest_s = maximum(longest_s if device.chosen[e] > 0 else 0.0, update_s)
            device.longest_s[e] = longest_s
            device.airtime_s[e] = minimum(maximum(device.airtime_s[e], update_s), longest_s)
    for e in group.lanes:
        may_wait_bits = (1 - episodes.share[e]) * episodes.generated_bits[e]
        episodes.needed_bits[e] = episodes.backlog_bits[e] - may_wait_bits
        episodes.common_s[e] = 0.0
    stretch(group)
