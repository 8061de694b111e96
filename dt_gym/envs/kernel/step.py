"""The kernel's two entry points. `Simulator` owns the arrays that they take."""

import numpy as np
from numpy.typing import NDArray

from ...model.validation import Floats, Ints
from .decide import clip, decision_to_action, read_action, read_decision, select
from .jit import entry, prefetch
from .observe import decades, observe, reveal
from .records import Records
from .shield import shield
from .transmit import transmit

_GROUP = 32


@entry
def begin(
    mean_gain: Floats,
    mean_arrival_bits: Floats,
    observations: NDArray[np.float32],
    gain: Floats,
    gain_decades: NDArray[np.float32],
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
        reveal(0, gain[b, 0], gain_decades[b, 0], arrival_bits[b, 0], devices[b])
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
    delivered_share: Floats,
    gain: Floats,
    gain_decades: NDArray[np.float32],
    arrival_bits: Floats,
    devices: Records,
    deadlines: Ints,
    broken: Ints,
    caps: Records,
    targets: Records,
    all_rules: Records,
) -> bool:
    """Play a slot of every episode, using up the flat `actions`; on NaN, return False."""
    invalid, width = 0, 3 * len(caps)
    for i in range(len(actions)):
        invalid += np.isnan(actions[i])
    if invalid:
        return False
    if not physical:
        clip(actions)
    rules, share = all_rules[0], targets[slot].share
    sampled = loss_draws.shape[1] > 0
    listed = scratch.view(np.uint32)
    following = min(slot + 1, rules.slots - 1)
    # A short loop for each stage lets the processor overlap episodes; a group stays in its cache.
    for first in range(0, len(devices), _GROUP):
        group = range(first, min(first + _GROUP, len(devices)))
        for b in group:
            action, own = actions[b * width : (b + 1) * width], devices[b]
            for k in (0, len(own) - 1):
                prefetch(gain[b, following, k:])
                prefetch(gain_decades[b, following, k:])
                prefetch(arrival_bits[b, following, k:])
            if physical and not shielded:
                broken[b] |= read_decision(action, own, caps, rules)
                continue
            if physical:
                decision_to_action(action, own, caps, rules)
                clip(action)
            if shielded:
                shield(action, slot, share, sampled, own, deadlines[b], caps, rules, scratch)
            else:
                select(action, rules.blocks, scratch, own)
                read_action(action, own, caps, rules, listed)
        for b in group:
            own, due, outcome = devices[b], deadlines[b], outcomes[b]
            broken[b] |= transmit(
                slot, share, loss_draws[b], own, due, caps, rules, outcome, listed
            )
            delivered_share[slot, b] = outcome[2]
        if following > slot:
            for b in group:
                shown = b, following
                reveal(following, gain[shown], gain_decades[shown], arrival_bits[shown], devices[b])
        for b in group:
            observe(
                slot + 1, targets[following], devices[b], deadlines[b], caps, rules, observations[b]
            )
    return True
