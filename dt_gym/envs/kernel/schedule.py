"""Gives the resource blocks to the devices with the highest priorities, or the highest keys."""

import math

import numpy as np

from ...model.fields import Floats
from .jit import allocating_stage, inlined, stage
from .maths import minimum
from .records import Group

DECLINED = -1.0
"""The priority of a device that wants no block."""

_FEW_DEVICES = 48
"""Up to this many devices, comparing all pairs in vector instructions beats quickselect."""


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


@stage
def choose_none(group: Group) -> None:
    """Mark every device as not chosen, and set `wanted` to the number of blocks."""
    for e in group.lanes:
        group.episodes.wanted[e], group.episodes.taken[e] = group.episodes.blocks[e], 0.0
    for device in group.devices:
        for e in group.lanes:
            device.chosen[e] = 0.0


@allocating_stage
def choose_best(group: Group) -> None:
    """Mark `wanted` more devices as `chosen`: those with the highest keys above −∞.

    Ties go to the lower index.
    """
    episodes, devices = group.episodes, group.devices
    size, count = len(devices), len(group.lanes)
    total = size * count
    memory = np.empty(3 * total)  # One allocation is faster than three.
    keys, places, spare = memory[:total], memory[total : 2 * total], memory[2 * total :]
    for k, device in enumerate(devices):
        i = np.uint64(k * count)
        for e in group.lanes:
            keys[i] = device.key[e]
            i += np.uint64(1)
    if size <= _FEW_DEVICES:
        _count_ahead(keys, count, places, spare)
    else:
        for j, e in enumerate(group.lanes):
            wanted = int(minimum(episodes.wanted[e], size))
            _select(keys[j::count], wanted, places[j::count], spare)
    for k, device in enumerate(devices):
        i = np.uint64(k * count)
        for e in group.lanes:
            taken = 1.0 if (places[i] < episodes.wanted[e]) & (keys[i] > -math.inf) else 0.0
            device.chosen[e] += taken
            episodes.taken[e] += taken
            i += np.uint64(1)


@stage
def _count_ahead(keys: Floats, count: int, places: Floats, later: Floats) -> None:
    """Set `places` to the number of keys that beat each key in its episode.

    `keys` is a flattened `[device, episode]` table of `count` episodes. `later` is working memory.
    """
    total = len(keys)
    for i in range(total):
        places[i] = later[i] = 0.0
    for apart in range(1, total // count):
        shift = np.uint64(apart * count)
        for i in range(np.uint64(total - apart * count)):
            ahead = 1.0 if keys[i] >= keys[i + shift] else 0.0
            places[i + shift] += ahead
            later[i] += 1 - ahead
    for i in range(total):
        places[i] += later[i]


@stage
def _select(keys: Floats, wanted: int, places: Floats, candidates: Floats) -> None:
    """Give the best `wanted` keys the place 0 and the others ∞, by quickselect."""
    size, ties, pivot = len(keys), wanted, math.inf
    for k in range(size):
        candidates[k] = keys[k]
    while ties > 0:
        pivot = candidates[size // 2]
        above = equal = 0
        for k in range(size):
            above += candidates[k] > pivot
            equal += candidates[k] == pivot
        # `equal` is 0 only for a pivot that is NaN, which must not make this loop endless.
        if above < ties <= above + equal or equal == 0:
            ties -= above
            break
        side = 1.0 if ties <= above else -1.0
        if ties > above:
            ties -= above + equal
        kept = np.uint64(0)
        for k in range(size):
            value = candidates[k]
            candidates[kept] = value
            kept += np.uint64(side * value > side * pivot)
        size = int(np.int64(kept))
        if size == 0:
            break
    for k in range(len(keys)):
        tied = keys[k] == pivot
        places[k] = 0.0 if (keys[k] > pivot) | (tied & (ties > 0)) else math.inf
        ties -= tied
