"""Finds a feasible plan to start from, with all devices at one power."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import efficient_snr
from dt_gym.optimum.curves import lowest_power_w, usable_power_w
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.updates import update_airtime_s, update_bits, visit_cost_s

from .offloading import Iterate, Offloader


def at_power(
    offload: Offloader, power_w: Floats, schedule: Scheduler | Bools, visits: Bools | None = None
) -> Iterate:
    """Return the best bits at a power, on a given schedule or the one of greatest goodput."""
    if isinstance(schedule, Scheduler):
        goodput = offload.instance.goodput(power_w)
        cost = _visit_cost(offload.instance, power_w, goodput) if offload.instance.min_update else 0
        return offload(schedule.best(goodput, offload.deadline, cost), power_w, schedule.visits)
    return offload(schedule, power_w, visits)


def _visit_cost(instance: Instance, power_w: Floats, goodput: Floats) -> Floats:
    """Return each visit's cost in units of goodput.

    Slots are taken to be as long as the best channels need for a mean slot's bits.
    """
    total = np.sort(goodput)[:, -instance.blocks :].sum(axis=1).mean() + 1e-30
    update_s = update_airtime_s(instance, update_bits(instance), power_w)
    typical_s = max(instance.required_bits.max() / instance.slots / total, update_s.min(), 1e-30)
    return np.asarray(
        visit_cost_s(update_s, np.full(instance.slots, typical_s)) * total / typical_s
    )


def common_powers(
    offload: Offloader, schedule: Scheduler | Bools, visits: Bools | None = None
) -> Iterator[Iterate]:
    """Lower a common power from the highest usable one in steps of √2; yield each better start."""
    instance = offload.instance
    caps_w, snr = instance.max_power_w, efficient_snr(instance.waterfall)
    # Below every efficient power, a lower level costs both more time and more energy.
    useful_w = lowest_power_w(instance.gain, instance.noise_w, caps_w, snr).min()
    best, misses, top_w = None, 0, usable_power_w(instance).max()
    for step in count():
        level_w = top_w / np.sqrt(2) ** step
        start = at_power(offload, np.minimum(caps_w, level_w), schedule, visits)
        if best is None or start.rank < best.rank:
            best, misses = start, 0
            yield best
        else:
            misses += best.shortfall == 0
        if misses == 2 or level_w < useful_w:
            return
