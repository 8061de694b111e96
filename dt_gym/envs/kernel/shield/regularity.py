"""Finds the devices that must have a block now, or a later regularity window would fail."""

import math

from ..jit import stage
from ..maths import maximum, minimum
from ..records import Group, anywhere
from ..schedule import choose_best, choose_none, fill_blocks

_TIE_SHIFT = 2
"""Added to priorities, so that those within rounding of 0 tie and the lower index wins."""


@stage
def schedule_regularly(group: Group) -> None:
    """Choose the devices that regularity needs now, marked as `forced`, and the rest by priority.

    Look h slots ahead, for each h. If more visits are due by then than those h slots have blocks,
    the excess must happen now. Looking τ slots ahead is enough: a regular schedule for τ+1 slots
    can be repeated for ever.
    """
    episodes, deadlines = group.episodes, group.deadlines
    choose_none(group)
    for horizon in range(horizons(group)):
        count_missing(horizon, group)
        for e in group.lanes:
            episodes.wanted[e] = episodes.visits_now[e] - episodes.taken[e]
        if anywhere(episodes.wanted, group):
            for k, device in enumerate(group.devices):
                for e in group.lanes:
                    priority = device.priority[e]
                    due = deadlines[k, 0, e] <= episodes.slot[e] + horizon
                    eligible = due & (device.can_update[e] > 0) & (device.chosen[e] == 0)
                    device.key[e] = priority + _TIE_SHIFT if eligible else -math.inf
            choose_best(group)
    for device in group.devices:
        for e in group.lanes:
            device.forced[e] = device.chosen[e]
    fill_blocks(group)


@stage
def horizons(group: Group) -> int:
    """Return how far to look ahead: beyond it, later slots can hold every visit that is owed."""
    episodes, visits, furthest = group.episodes, len(group.devices) * group.deadlines.shape[1], 0.0
    for e in group.lanes:
        furthest = maximum(furthest, minimum(visits / episodes.blocks[e], episodes.tau[e] + 1))
    return math.ceil(furthest)


@stage
def count_missing(horizon: int, group: Group) -> None:
    """Set `visits_now` to how many visits due in the next `horizon` slots do not fit into them."""
    episodes, deadlines = group.episodes, group.deadlines
    for e in group.lanes:
        episodes.visits_due[e] = 0.0
    for k in range(deadlines.shape[0]):
        for i in range(deadlines.shape[1]):
            for e in group.lanes:
                episodes.visits_due[e] += (
                    1.0 if deadlines[k, i, e] <= episodes.slot[e] + horizon else 0.0
                )
    for e in group.lanes:
        blocks, slot = episodes.blocks[e], episodes.slot[e]
        inside = (horizon <= episodes.tau[e]) & (slot + horizon < episodes.slots[e])
        missing = minimum(episodes.visits_due[e] - blocks * horizon, blocks)
        episodes.visits_now[e] = missing if inside else 0.0
