"""The shield: makes an action safe using only the present.

A device's row of `deadlines` holds, earliest first, the last slot for each of the visits that it
still owes. Deadlines past the episode do not count.
"""

import math

import numpy as np

from ...model.validation import Floats, Ints
from .decide import DECLINED, read_action, select, send_for, tune
from .jit import part
from .records import Record, Records


@part
def schedule_regularly(
    priority: Floats,
    slot: int,
    devices: Records,
    deadlines: Ints,
    caps: Records,
    rules: Record,
    scratch: Floats,
) -> None:
    """Schedule by priority, but first those without whom deadlines would pile up past the blocks.

    For every horizon, the visits due by then that later slots cannot hold must happen now. That is
    also enough: if the next τ+1 slots can be completed, repeating them stays regular.
    """
    size = len(devices)
    rank, work = scratch[:size], scratch[size : 2 * size]
    horizons = min(rules.tau + 1, rules.slots - slot)
    due, rest = scratch[2 * size : 2 * size + horizons], scratch[2 * size + horizons :]
    due[:] = 0.0
    for k in range(size):
        rank[k] = priority[k]
        for i in range(caps[k].visits):
            if deadlines[k, i] - slot < horizons:
                due[max(deadlines[k, i] - slot, 0)] += 1
    forced = owed = 0
    for horizon in range(horizons):
        owed += int(due[horizon])
        missing = min(owed - rules.blocks * horizon, rules.blocks) - forced
        if missing > 0:
            for k in range(size):
                eligible = caps[k].visits > 0 and deadlines[k, 0] <= slot + horizon
                work[k] = priority[k] + 2 if eligible and rank[k] < math.inf else DECLINED
            select(work, missing, rest, devices)
            for k in range(size):
                if devices[k].scheduled:
                    rank[k] = math.inf
                    forced += 1
    select(rank, rules.blocks, rest, devices)


@part
def _longest_airtime(device: Record, cap: Record, rules: Record, sampled: bool) -> float:
    """Return how long a device can usefully send at its power, within slot, energy and backlog."""
    if device.rate * device.chance <= 0:
        return 0.0
    sendable_bits = max(device.backlog_bits, 0.0) / (1.0 if sampled else device.chance)
    energy_left_j = max(cap.energy_j - device.spent_j, 0.0)
    return float(min(rules.slot_s, energy_left_j / device.power_w, sendable_bits / device.rate))


@part
def _stretch(
    needed_bits: float, devices: Records, caps: Records, rules: Record, sampled: bool, work: Floats
) -> bool:
    """Cut what overspends and find the least common airtime that delivers `needed_bits`.

    Return whether there is one; if not, every scheduled device sends all that it can.
    """
    size = len(devices)
    longest = work[:size]
    for k in range(size):
        device = devices[k]
        longest[k] = device.airtime_s = 0.0
        if device.scheduled:
            longest[k] = _longest_airtime(device, caps[k], rules, sampled)
            if longest[k] > 0:
                device.airtime_s = min(device.bits / device.rate, longest[k])
    # Deliveries are piecewise linear in the common airtime. A step at the steepest slope still
    # ahead cannot overshoot, and going at least to the next kink bounds the number of steps.
    common_s = 0.0
    while True:
        short_bits, slope, steepest, kink_s = needed_bits, 0.0, 0.0, math.inf
        for k in range(size):
            if longest[k] > 0:
                own_s, goodput = devices[k].airtime_s, devices[k].rate * devices[k].chance
                short_bits -= goodput * min(max(own_s, common_s), longest[k])
                if max(own_s, common_s) < longest[k]:
                    steepest += goodput
                    slope += goodput if own_s <= common_s else 0.0
                    kink_s = min(kink_s, longest[k] if own_s <= common_s else own_s)
        enough = short_bits <= 1e-9 * needed_bits or needed_bits <= 0
        if enough or steepest == 0:
            break
        if common_s + short_bits / slope <= kink_s:
            common_s, enough = common_s + short_bits / slope, True
            break
        common_s = max(kink_s, common_s + short_bits / steepest)
    for k in range(size):
        devices[k].bits = 0.0
        if longest[k] > 0:
            send_for(devices[k], min(max(devices[k].airtime_s, common_s), longest[k]))
    return enough


@part
def _tune_for_most_bits(device: Record, cap: Record, rules: Record) -> None:
    """Spread the energy left over the whole slot, but never go below the efficient SNR."""
    efficient_w = rules.efficient_snr * rules.noise_w / device.gain
    even_w = (cap.energy_j - device.spent_j) / rules.slot_s
    tune(device, min(cap.max_power_w, max(efficient_w, even_w)), rules)
    device.bits = 0.0


@part
def shield(
    action: Floats,
    slot: int,
    share: float,
    sampled: bool,
    devices: Records,
    deadlines: Ints,
    caps: Records,
    rules: Record,
    scratch: Floats,
) -> None:
    """Set a safe (x, p, d), overruling the action only as far as it takes.

    The first try keeps the action's devices and powers, the second its devices, and the third
    takes the devices that can deliver most.
    """
    size = len(devices)
    needed_bits = 0.0
    for k in range(size):
        needed_bits += devices[k].backlog_bits - (1 - share) * devices[k].generated_bits
    for attempt in range(3):
        if attempt != 1:
            schedule_regularly(action, slot, devices, deadlines, caps, rules, scratch)
        if attempt == 0:
            read_action(action, devices, caps, rules, scratch.view(np.uint32))
        else:
            for k in range(size):
                device = devices[k]
                _tune_for_most_bits(device, caps[k], rules)
                airtime_s = _longest_airtime(device, caps[k], rules, sampled)
                action[k] = airtime_s * device.rate * device.chance
                if not device.scheduled:
                    device.power_w = 0.0
        if _stretch(needed_bits, devices, caps, rules, sampled, scratch):
            return
