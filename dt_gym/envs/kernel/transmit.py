"""What a slot's (x, p, d) deliver, cost and break."""

import math

from ...model.validation import Floats, Ints
from .jit import part
from .records import (
    ACCURACY,
    BACKLOG,
    ENERGY,
    REGULARITY,
    SLOT,
    Indices,
    Record,
    Records,
)


@part
def _visit(scheduled: bool, slot: int, deadlines: Ints, visits: int, tau: int) -> int:
    """Record whether a device was scheduled; return the visits missing in the window ending now."""
    if visits == 1:
        # The usual case, without the cost of a loop.
        deadlines[0] = slot + tau + 1 if scheduled else deadlines[0]
        return int(deadlines[0] <= slot)
    missing = 0
    for i in range(visits):
        following = deadlines[i + 1] if i + 1 < visits else slot + tau + 1
        deadlines[i] = following if scheduled else deadlines[i]
        missing += deadlines[i] <= slot
    return missing if slot >= tau else 0


@part
def transmit(
    slot: int,
    share: float,
    loss_draws: Floats,
    devices: Records,
    deadlines: Ints,
    caps: Records,
    rules: Record,
    outcome: Floats,
    work: Indices,
) -> int:
    """Apply the decision, fill `outcome`, and return the bits of the constraints broken now."""
    sampled = len(loss_draws) > 0
    over, tau = 1 + rules.tolerance, rules.tau
    broken = senders = missing_visits = 0
    delay_s = energy_j = overspent = generated_bits = backlog_bits = 0.0
    for k in range(len(devices)):
        device = devices[k]
        missing_visits += _visit(device.scheduled, slot, deadlines[k], caps[k].visits, tau)
        device.airtime_s = 0.0
        generated_bits += device.generated_bits
        backlog_bits += device.backlog_bits
        # Listing those who send spares the processor a guess for each device.
        work[senders] = k
        senders += (device.bits > 0) & ((device.backlog_bits > 0) | (not sampled))

    for i in range(senders):
        k = work[i]
        device, cap = devices[k], caps[k]
        bits = min(device.bits, device.backlog_bits) if sampled else device.bits
        device.airtime_s = bits / device.rate
        device.arrived = not sampled or loss_draws[slot, k] < device.chance
        arrived_bits = bits * (device.arrived if sampled else device.chance)
        device.backlog_bits -= arrived_bits
        backlog_bits -= arrived_bits
        broken |= BACKLOG * (device.backlog_bits < -rules.tolerance * device.generated_bits)
        spent_j = device.airtime_s * device.power_w if device.rate > 0 else math.inf
        device.spent_j += spent_j
        excess = min(spent_j, device.spent_j - cap.energy_j) * cap.per_joule
        overspent += excess if device.spent_j > cap.energy_j * over else 0.0
        delay_s = max(delay_s, device.airtime_s)
        energy_j += spent_j

    delivered_bits = max(generated_bits - backlog_bits, 0.0)
    shortfall = 0.0
    if delivered_bits < share * generated_bits * (1 - rules.tolerance):
        broken |= ACCURACY
        shortfall = (share - delivered_bits / generated_bits) * (slot + 1)
    broken |= ENERGY * (overspent > 0) | SLOT * (delay_s > rules.slot_s * over)
    broken |= REGULARITY * (missing_visits > 0)

    cost = rules.penalty_flat * ((overspent > 0) + (shortfall > 0) + (missing_visits > 0))
    cost += rules.penalty_accuracy * shortfall + rules.penalty_regularity * missing_visits
    if rules.penalty_energy > 0:
        cost += rules.penalty_energy * overspent
    outcome[0] = -delay_s / rules.slot_s - cost
    outcome[1] = delay_s
    outcome[2] = delivered_bits / generated_bits if generated_bits > 0 else 1.0
    outcome[3] = energy_j
    outcome[4] = cost
    outcome[5] = overspent
    outcome[6] = shortfall
    outcome[7] = missing_visits
    return int(broken)
