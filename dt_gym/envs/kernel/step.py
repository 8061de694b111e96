"""The kernel's two entry points. `Simulator` owns the arrays that they take."""

import numpy as np
from numpy.typing import NDArray

from ...model.validation import Floats, Ints
from .decide import clip, decision_to_action, read_action, read_decision, select
from .jit import entry
from .observe import decades, observe, reveal
from .records import Records
from .shield import shield
from .transmit import transmit


@entry
def begin(
    mean_gain: Floats,
    mean_arrival_bits: Floats,
    observations: NDArray[np.float32],
    gain: Floats,
    arrival_bits: Floats,
    devices: Records,
    deadlines: Ints,
    broken: Ints,
    caps: Records,
    targets: Records,
    all_rules: Records,
) -> None:
    """Start every episode and observe its first slot."""
    rules = all_rules[0]
    for b in range(len(devices)):
        broken[b] = 0
        for k in range(len(caps)):
            device = devices[b, k]
            device.knows_gain = not np.isnan(mean_gain[b, k])
            device.knows_arrivals = not np.isnan(mean_arrival_bits[b, k])
            device.mean_gain = mean_gain[b, k] if device.knows_gain else 0.0
            device.mean_gain_decades = decades(device.mean_gain)
            device.mean_arrival_bits = mean_arrival_bits[b, k]
            device.generated_bits = device.backlog_bits = device.spent_j = 0.0
            device.power_w = device.bits = device.airtime_s = 0.0
            device.scheduled = False
            for i in range(caps[k].visits):
                deadlines[b, k, i] = rules.tau + 1 - caps[k].visits + i
        reveal(0, gain[b, 0], arrival_bits[b, 0], devices[b])
        observe(0, targets[0], devices[b], deadlines[b], caps, rules, observations[b])


@entry
def advance(
    slot: int,
    physical: bool,
    shielded: bool,
    actions: Floats,
    observations: NDArray[np.float32],
    outcomes: Floats,
    loss_draws: Floats,
    scratch: Floats,
    accuracy: Floats,
    gain: Floats,
    arrival_bits: Floats,
    devices: Records,
    deadlines: Ints,
    broken: Ints,
    caps: Records,
    targets: Records,
    all_rules: Records,
) -> bool:
    """Play one slot of every episode, using up `actions`; on NaN, only return False."""
    invalid = False
    for b in range(len(actions)):
        for i in range(actions.shape[1]):
            invalid |= np.isnan(actions[b, i])
    if invalid:
        return False
    rules, share = all_rules[0], targets[slot].share
    sampled = loss_draws.shape[1] > 0
    target = targets[min(slot + 1, rules.slots - 1)]
    for b in range(len(devices)):
        action, own, due = actions[b], devices[b], deadlines[b]
        if physical and not shielded:
            read_decision(action, own, rules)
        else:
            if physical:
                decision_to_action(action, own, caps, rules)
            clip(action)
            if shielded:
                shield(action, slot, share, sampled, own, due, caps, rules, scratch)
            else:
                select(action, rules.blocks, scratch, own)
                read_action(action, own, caps, rules)
        broken[b] |= transmit(slot, share, loss_draws[b], own, due, caps, rules, outcomes[:, b])
        accuracy[slot, b] = outcomes[2, b]
        if slot + 1 < rules.slots:
            reveal(slot + 1, gain[b, slot + 1], arrival_bits[b, slot + 1], own)
        observe(slot + 1, target, own, due, caps, rules, observations[b])
    return True
