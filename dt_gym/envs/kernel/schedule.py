"""Who gets a block."""

import math

from .jit import stage
from .maths import least, most, where
from .records import Group, anywhere, highest, lanes

DECLINED = -1.0
"""The priority of a device that wants no block."""


@stage
def schedule(group: Group) -> None:
    """Schedule the highest priorities that do not decline, ties to the lower index."""
    _clear(group)
    _fill_blocks(group)


@stage
def schedule_regularly(group: Group) -> None:
    """Schedule by priority, but first those whom regularity needs now."""
    force_due(group)
    _fill_blocks(group)


@stage
def force_due(group: Group) -> None:
    """Schedule only those whom regularity needs now, by priority, and mark them as `forced`.

    For every horizon, the visits due by then that later slots cannot hold must happen now. That is
    also enough: if the next τ+1 slots can be completed, repeating them stays regular.
    """
    episodes, devices, deadlines = group.episodes, group.devices, group.deadlines
    _clear(group)
    for horizon in range(_horizons(group)):
        for e in lanes(group):
            episodes.owed[e] = 0.0
        for k in range(len(devices)):
            for i in range(deadlines.shape[1]):
                for e in lanes(group):
                    episodes.owed[e] += deadlines[k, i, e] <= episodes.slot[e] + horizon
        for e in lanes(group):
            blocks = episodes.blocks[e]
            inside = (horizon <= episodes.tau[e]) & (episodes.slot[e] + horizon < episodes.slots[e])
            missing = least(episodes.owed[e] - blocks * horizon, blocks) - episodes.taken[e]
            episodes.wanted[e] = missing if inside else 0.0
        if anywhere(episodes.wanted, group):
            for k, device in enumerate(devices):
                for e in lanes(group):
                    due, priority = (
                        deadlines[k, 0, e] <= episodes.slot[e] + horizon,
                        device.priority[e],
                    )
                    eligible = due & (device.able[e] > 0) & (device.scheduled[e] == 0)
                    device.key[e] = priority if eligible else -math.inf
            take_best(group)
    for device in devices:
        for e in lanes(group):
            device.forced[e] = device.scheduled[e]


@stage
def take_best(group: Group) -> None:
    """Also schedule the `wanted` highest keys above −∞, ties to the lower index.

    It halves a range of keys from `low` to `high` that holds the cut, which vectorises as no
    sorting does. The keys above `high` are in, and leave `room` for those equal to it.
    """
    episodes, devices = group.episodes, group.devices
    for e in lanes(group):
        episodes.low[e], episodes.high[e], episodes.above[e] = math.inf, -math.inf, 0.0
    for device in devices:
        for e in lanes(group):
            key = device.key[e]
            episodes.low[e] = least(episodes.low[e], key if key > -math.inf else math.inf)
            episodes.high[e] = most(episodes.high[e], key)
            episodes.above[e] += 1.0 if key > -math.inf else 0.0
    for e in lanes(group):
        wanted, high = episodes.wanted[e], episodes.high[e]
        everyone = episodes.above[e] <= wanted
        episodes.high[e] = -math.inf if everyone else high
        episodes.room[e] = 0.0 if everyone else wanted
    while _halve(group):
        for device in devices:
            for e in lanes(group):
                key = device.key[e]
                above = key > episodes.middle[e]
                episodes.above[e] += 1.0 if above else 0.0
                episodes.over[e] = least(episodes.over[e], key if above else math.inf)
                episodes.under[e] = most(episodes.under[e], -math.inf if above else key)
        for e in lanes(group):
            room, low, high = episodes.room[e], episodes.low[e], episodes.high[e]
            left, over, under = (
                episodes.wanted[e] - episodes.above[e],
                episodes.over[e],
                episodes.under[e],
            )
            unsettled = (room > 0) & (low < high)
            episodes.low[e] = where(unsettled & (left < 0), over, low)
            episodes.high[e] = where(unsettled & (left >= 0), under, high)
            episodes.room[e] = left if unsettled & (left >= 0) else room
    for device in devices:
        for e in lanes(group):
            tied = 1.0 if (device.key[e] == episodes.high[e]) & (episodes.room[e] > 0) else 0.0
            taken = 1.0 if device.key[e] > episodes.high[e] else tied
            episodes.room[e] -= tied
            episodes.taken[e] += taken
            device.scheduled[e] += taken


@stage
def _halve(group: Group) -> bool:
    """Set the `middle` of each range, and return whether any cut is still unsettled."""
    episodes, unsettled = group.episodes, 0
    for e in lanes(group):
        low, high = episodes.low[e], episodes.high[e]
        middle = low / 2 + high / 2
        episodes.middle[e] = middle if (low <= middle) & (middle < high) else low
        episodes.above[e], episodes.over[e], episodes.under[e] = 0.0, math.inf, -math.inf
        unsettled += (episodes.room[e] > 0) & (low < high)
    return unsettled > 0


@stage
def _clear(group: Group) -> None:
    for e in lanes(group):
        group.episodes.taken[e] = 0.0
    for device in group.devices:
        for e in lanes(group):
            device.scheduled[e] = 0.0


@stage
def _fill_blocks(group: Group) -> None:
    episodes = group.episodes
    for e in lanes(group):
        episodes.wanted[e] = episodes.blocks[e] - episodes.taken[e]
    for device in group.devices:
        for e in lanes(group):
            priority = device.priority[e]
            eligible = (priority > DECLINED) & (device.scheduled[e] == 0)
            device.key[e] = priority if eligible else -math.inf
    take_best(group)


@stage
def _horizons(group: Group) -> int:
    """Return how far to look ahead: beyond it, later slots can hold every visit that is owed."""
    episodes, visits = group.episodes, len(group.devices) * group.deadlines.shape[1]
    for e in lanes(group):
        episodes.owed[e] = least(visits / episodes.blocks[e], episodes.tau[e] + 1)
    return math.ceil(highest(episodes.owed, group))
