"""Plays a `Decision`: an (x, p, d) in physical units, which every environment accepts."""

import math

from ...model.checker import TOLERANCE
from ...model.fields import Floats
from .account import account
from .action_kind import playable
from .jit import entry, stage
from .maths import maximum, minimum
from .radio import link, set_rates, transmit, update_bits
from .records import BLOCKS, COUPLING, POWER, Arrays, Batch, Group, Spans, group_at
from .reveal import reveal
from .schedule import DECLINED


@entry("physical actions")
def step(spans: Spans, arrays: Arrays, decisions: Floats) -> bool:
    """Play (x, p, d) as given."""
    batch = Batch(*arrays)
    if not playable(spans, batch.outcomes, decisions):
        return False
    for span in spans:
        group = group_at(batch, span)
        _read(decisions, group)
        _note_broken(batch, group)
        set_rates(group)
        transmit(group, batch.loss_draws, batch.history)
        account(group, batch.outcomes, batch.targets)
        reveal(group, batch.gain, batch.arrival_bits, batch.targets)
    return True


@entry("physical actions")
def to_actions(spans: Spans, arrays: Arrays, decisions: Floats, actions: Floats) -> None:
    """Turn (x, p, d) into the nearest raw actions, unclipped, as the shield takes only those."""
    batch = Batch(*arrays)
    for span in spans:
        group = group_at(batch, span)
        episodes, size = group.episodes, len(group.devices)
        for k, device in enumerate(group.devices):
            for e in group.lanes:
                row, max_power_w = group.row + e, device.max_power_w[e]
                wanted, bits = decisions[row, k] > 0, decisions[row, 2 * size + k]
                power_w = minimum(decisions[row, size + k], max_power_w)
                rate, chance = link(power_w, device, episodes, e)
                airtime_s = bits / rate if wanted and bits > 0 else 0.0
                # A device whose bits already count as an update gets the higher priority, so that
                # the shield prefers it when regularity needs a visit.
                delivered_bits = maximum(bits, 0.0) * (1.0 if episodes.sampled[e] else chance)
                updates = delivered_bits >= update_bits(device, episodes, e) * (1 - TOLERANCE)
                actions[row, k] = (1.0 if updates else 0.0) if wanted else DECLINED
                actions[row, size + k] = 2 * power_w / max_power_w - 1
                actions[row, 2 * size + k] = 2 * math.sqrt(airtime_s / episodes.slot_s[e]) - 1


@stage
def _read(decisions: Floats, group: Group) -> None:
    size = len(group.devices)
    for k, device in enumerate(group.devices):
        for e in group.lanes:
            device.scheduled[e] = decisions[group.row + e, k] > 0
            device.power_w[e] = decisions[group.row + e, size + k]
            device.bits[e] = decisions[group.row + e, 2 * size + k]


@stage
def _note_broken(batch: Batch, group: Group) -> None:
    """Record breaches of `coupling`, `power` and `blocks`, which no other action can break."""
    for e in group.lanes:
        broken, blocks = 0, 0.0
        for device in group.devices:
            scheduled, power_w, bits = device.scheduled[e], device.power_w[e], device.bits[e]
            blocks += scheduled
            broken |= COUPLING * (bits < 0 or (bits > 0 and not scheduled))
            broken |= POWER * (power_w < 0 or power_w > device.max_power_w[e] * (1 + TOLERANCE))
        broken |= BLOCKS * (blocks > group.episodes.blocks[e])
        batch.outcomes[group.row + e].broken |= broken
