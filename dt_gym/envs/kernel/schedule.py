"""Who gets a block."""

import math

from .best import choose_best, choose_none
from .jit import spliced, stage
from .maths import least, most
from .records import Group, anywhere, lanes

DECLINED = -1.0
"""The priority of a device that wants no block."""


@spliced
def schedule(group: Group) -> None:
    """Choose the highest priorities that do not decline, ties to the lower index."""
    choose_none(group)
    _fill_blocks(group)


@stage
def schedule_regularly(group: Group) -> None:
    """Choose by priority, but first those whom regularity needs now, who are marked as `forced`.

    For every horizon, the visits due by then that later slots cannot hold must happen now. That is
    also enough: if the next τ+1 slots can be completed, repeating them stays regular.
    """
    episodes, deadlines = group.episodes, group.deadlines
    choose_none(group)
    for horizon in range(horizons(group)):
        count_missing(horizon, group)
        for e in lanes(group):
            episodes.wanted[e] -= episodes.taken[e]
        if anywhere(episodes.wanted, group):
            for k, device in enumerate(group.devices):
                for e in lanes(group):
                    priority, due = (
                        device.priority[e],
                        deadlines[k, 0, e] <= episodes.slot[e] + horizon,
                    )
                    eligible = due & (device.able[e] > 0) & (device.chosen[e] == 0)
                    # The sum rounds priorities that are all but 0 into a tie.
                    device.key[e] = priority + 2 if eligible else -math.inf
            choose_best(group)
    for device in group.devices:
        for e in lanes(group):
            device.forced[e] = device.chosen[e]
    _fill_blocks(group)


@stage
def horizons(group: Group) -> int:
    """Return how far to look ahead: beyond it, later slots can hold every visit that is owed."""
    episodes, visits, furthest = group.episodes, len(group.devices) * group.deadlines.shape[1], 0.0
    for e in lanes(group):
        furthest = most(furthest, least(visits / episodes.blocks[e], episodes.tau[e] + 1))
    return math.ceil(furthest)


@stage
def count_missing(horizon: int, group: Group) -> None:
    """Set `wanted` to the visits, due within `horizon` later slots, that those cannot hold."""
    episodes, deadlines = group.episodes, group.deadlines
    for e in lanes(group):
        episodes.owed[e] = 0.0
    for k in range(deadlines.shape[0]):
        for i in range(deadlines.shape[1]):
            for e in lanes(group):
                episodes.owed[e] += 1.0 if deadlines[k, i, e] <= episodes.slot[e] + horizon else 0.0
    for e in lanes(group):
        blocks, slot = episodes.blocks[e], episodes.slot[e]
        inside = (horizon <= episodes.tau[e]) & (slot + horizon < episodes.slots[e])
        missing = least(episodes.owed[e] - blocks * horizon, blocks)
        episodes.wanted[e] = missing if inside else 0.0


@spliced
def _fill_blocks(group: Group) -> None:
    episodes = group.episodes
    for e in lanes(group):
        episodes.wanted[e] = episodes.blocks[e] - episodes.taken[e]
    for device in group.devices:
        for e in lanes(group):
            priority = device.priority[e]
            eligible = (priority > DECLINED) & (device.chosen[e] == 0)
            device.key[e] = priority if eligible else -math.inf
    choose_best(group)
