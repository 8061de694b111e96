"""From an action to each device's (x, p, d)."""

import math

import numpy as np

from ...model.validation import Floats
from .jit import part
from .records import BLOCKS, COUPLING, POWER, Indices, Record, Records

DECLINED = -1.0
_FEW_DEVICES = 32


@part
def _exp(x: float) -> float:
    """Return exp(x) for x ≤ 0. Near 0, the usual case, the series is as exact and much faster."""
    if x < -0.05:
        return math.exp(x)
    square = x * x
    low = 1 + x + square * (1 / 2 + x * (1 / 6))
    high = 1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040) + square * (1 / 40320))
    return low + square * square * high


@part
def tune(device: Record, power_w: float, rules: Record) -> None:
    """Set a device's power, and the rate and chance of arrival that follow from it."""
    device.power_w = power_w
    device.rate = device.chance = 0.0
    snr = power_w * device.gain * rules.per_noise
    if snr > 0:
        # log1p is much slower, and matters only where 1 + snr would round snr away.
        nats = math.log(1 + snr) if snr > 1e-3 else math.log1p(snr)
        device.rate = rules.bandwidth_hz * nats * (1 / math.log(2))
        device.chance = _exp(-rules.waterfall / snr)


@part
def send_for(device: Record, airtime_s: float) -> None:
    """Set the bits that fill `airtime_s`, as far as the backlog goes."""
    device.bits = 0.0
    if device.chance > 0:
        device.bits = min(airtime_s * device.rate, max(device.backlog_bits, 0.0) / device.chance)


@part
def clip(action: Floats) -> None:
    """Clip an action to its box, in place."""
    for i in range(len(action)):
        action[i] = min(max(action[i], -1.0), 1.0)


@part
def select(priority: Floats, count: int, scratch: Floats, devices: Records) -> None:
    """Schedule the `count` highest priorities that do not decline, ties to the lower index."""
    size = len(devices)
    if size <= _FEW_DEVICES:
        # Counting has no branches to mispredict, which beats selection for few devices.
        for k in range(size):
            ahead = 0
            for j in range(k):
                ahead += priority[j] >= priority[k]
            for j in range(k + 1, size):
                ahead += priority[np.uint64(j)] > priority[k]
            devices[k].scheduled = (ahead < count) & (priority[k] > DECLINED)
        return
    threshold = _largest(priority, min(count, size), scratch[:size])
    ties = count
    for k in range(size):
        ties -= priority[k] > threshold
    for k in range(size):
        tied = priority[k] == threshold
        chosen = (priority[k] > threshold) | (tied & (ties > 0))
        devices[k].scheduled = chosen & (priority[k] > DECLINED)
        ties -= tied


@part
def _largest(values: Floats, rank: int, work: Floats) -> float:
    """Return the value that is `rank`-th from the top, in linear time on average."""
    size = len(work)
    for k in range(size):
        work[k] = values[k]
    while True:
        pivot = work[size // 2]
        above = equal = 0
        for k in range(size):
            above += work[k] > pivot
            equal += work[k] == pivot
        if above < rank <= above + equal:
            return float(pivot)
        side = 1.0 if rank <= above else -1.0
        if rank > above:
            rank -= above + equal
        kept = 0
        for k in range(size):
            value = work[k]
            work[kept] = value
            kept += side * value > side * pivot
        size = kept


@part
def read_action(
    action: Floats, devices: Records, caps: Records, rules: Record, work: Indices
) -> None:
    """Set the power and bits of the scheduled devices from a clipped action."""
    size, count = len(devices), 0
    # Listing them first spares the processor a guess for each device.
    for k in range(size):
        devices[k].power_w = devices[k].bits = 0.0
        work[count] = k
        count += devices[k].scheduled
    for i in range(count):
        k = work[i]
        tune(devices[k], caps[k].max_power_w * (action[size + k] + 1) / 2, rules)
    for i in range(count):
        k = work[i]
        send_for(devices[k], rules.slot_s * ((action[2 * size + k] + 1) / 2) ** 2)


@part
def read_decision(decision: Floats, devices: Records, caps: Records, rules: Record) -> int:
    """Take (x, p, d) as given, and return the bits of what only such a decision can break."""
    size = len(devices)
    broken = blocks = 0
    for k in range(size):
        device, scheduled = devices[k], decision[k] > 0
        power_w, bits = decision[size + k], decision[2 * size + k]
        device.scheduled, device.bits = scheduled, bits
        tune(device, power_w, rules)
        blocks += scheduled
        broken |= COUPLING * (bits < 0 or (bits > 0 and not scheduled))
        broken |= POWER * (power_w < 0 or power_w > caps[k].max_power_w * (1 + rules.tolerance))
    return int(broken | BLOCKS * (blocks > rules.blocks))


@part
def decision_to_action(values: Floats, devices: Records, caps: Records, rules: Record) -> None:
    """Rewrite (x, p, d) in place as the action that comes nearest to it, before clipping."""
    size = len(devices)
    for k in range(size):
        device, wanted = devices[k], values[k] > 0
        tune(device, min(values[size + k], caps[k].max_power_w), rules)
        bits = values[2 * size + k]
        airtime_s = bits / device.rate if wanted and bits > 0 else 0.0
        values[k] = 1.0 if wanted else DECLINED
        values[size + k] = 2 * device.power_w / caps[k].max_power_w - 1
        values[2 * size + k] = 2 * math.sqrt(airtime_s / rules.slot_s) - 1
