"""The feasible point that the alternation starts from."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dt_gym.model.radio import efficient_snr
from dt_gym.model.validation import Bools, Floats
from dt_gym.optimum.curves import lowest_power_w
from dt_gym.optimum.regular import Scheduler

from .iterate import Iterate
from .offloading import Offloader


def at_power(offload: Offloader, power_w: Floats, schedule: Scheduler | Bools) -> Iterate:
    """Offload on the given schedule, or on the regular one with the greatest total goodput."""
    if isinstance(schedule, Scheduler):
        schedule = schedule.best(offload.instance.goodput(power_w), offload.deadline)
    return offload(schedule, power_w)


def common_powers(offload: Offloader, schedule: Scheduler | Bools) -> Iterator[Iterate]:
    """Lower a common power from the cap in steps of √2, and yield each start that is better."""
    instance = offload.instance
    caps_w, snr = instance.max_power_w, efficient_snr(instance.waterfall)
    # Below every efficient power, a lower level costs both more time and more energy.
    useful_w = lowest_power_w(instance.gain, instance.noise_w, caps_w, snr).min()
    best, misses = None, 0
    for step in count():
        level_w = caps_w.max() / np.sqrt(2) ** step
        start = at_power(offload, np.minimum(caps_w, level_w), schedule)
        if best is None or start.rank < best.rank:
            best, misses = start, 0
            yield best
        else:
            misses += best.shortfall == 0
        if misses == 2 or level_w < useful_w:
            return
