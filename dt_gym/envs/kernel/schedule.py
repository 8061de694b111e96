"""Gives the resource blocks to the devices with the highest priorities."""

import math

from .best import choose_best, choose_none
from .jit import inlined
from .records import Group

DECLINED = -1.0
"""The priority of a device that wants no block."""


@inlined
def schedule(group: Group) -> None:
    """Choose the highest priorities that do not decline, ties to the lower index."""
    choose_none(group)
    fill_blocks(group)


@inlined
def fill_blocks(group: Group) -> None:
    """Give the blocks that are still free to the highest priorities that do not decline."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.wanted[e] = episodes.blocks[e] - episodes.taken[e]
    for device in group.devices:
        for e in group.lanes:
            priority = device.priority[e]
            eligible = (priority > DECLINED) & (device.chosen[e] == 0)
            device.key[e] = priority if eligible else -math.inf
    choose_best(group)
