"""Starts episodes, and gives them each new slot's gains and arrivals."""

import math

import numpy as np

from ...model.fields import Floats
from .jit import entry, stage
from .maths import decades, minimum
from .records import Arrays, Batch, Group, Records, Spans, anywhere, group_at


@entry("the simulator")
def start(spans: Spans, arrays: Arrays, mean_gain: Floats, mean_arrival_bits: Floats) -> None:
    """Start episodes in their first slot. A mean that is not known beforehand is NaN."""
    batch = Batch(*arrays)
    for span in spans:
        group = group_at(batch, span)
        episodes, deadlines = group.episodes, group.deadlines
        for e in group.lanes:
            outcome = batch.outcomes[group.row + e]
            outcome.broken, outcome.ended = 0, False
            outcome.total_delay_s, outcome.accuracy = 0.0, 0.0
            episodes.slot[e] = episodes.unknown_means[e] = 0.0
        for k, device in enumerate(group.devices):
            for e in group.lanes:
                gain, bits = mean_gain[group.row + e, k], mean_arrival_bits[group.row + e, k]
                device.knows_gain[e], device.knows_arrivals[e] = gain == gain, bits == bits
                device.mean_gain[e] = gain if gain == gain else 0.0
                device.mean_arrival_bits[e] = bits
                episodes.unknown_means[e] += (gain != gain) | (bits != bits)
            for e in group.lanes:
                device.mean_gain_decades[e] = decades(device.mean_gain[e])
                device.generated_bits[e] = device.backlog_bits[e] = device.spent_j[e] = 0.0
                device.scheduled[e] = device.power_w[e] = device.bits[e] = device.airtime_s[e] = 0.0
                device.can_update[e], device.reserve_j[e], device.update_s[e] = 1.0, 0.0, 0.0
            for i in range(deadlines.shape[1]):
                for e in group.lanes:
                    deadline = episodes.tau[e] + 1 - device.visits[e] + i
                    deadlines[k, i, e] = deadline if i < device.visits[e] else math.inf
        reveal(group, batch.gain, batch.arrival_bits, batch.targets)


@stage
def reveal(group: Group, gain: Floats, arrival_bits: Floats, targets: Records) -> None:
    """Read the present slot's gains and arrivals. After the last slot, nothing arrives."""
    episodes, devices = group.episodes, group.devices
    for e in group.lanes:
        row = group.row + e
        arrival_row = row if len(arrival_bits) > 1 else np.uint64(0)
        slot = int(minimum(episodes.slot[e], episodes.slots[e] - 1))
        target = targets[group.number, slot]
        episodes.share[e], episodes.peak_share[e] = target.share[e], target.peak_share[e]
        episodes.generated_bits[e] = episodes.backlog_bits[e] = episodes.mean_arrival_bits[e] = 0.0
        for k in range(len(devices)):
            devices[k].gain[e] = gain[row, slot, k]
            devices[k].arrival_bits[e] = arrival_bits[arrival_row, slot, k]
    if anywhere(episodes.unknown_means, group):
        _learn_means(group)
    for device in group.devices:
        for e in group.lanes:
            device.arrival_bits[e] *= 1.0 if episodes.slot[e] < episodes.slots[e] else 0.0
            device.gain_decades[e] = decades(device.gain[e] + 1e-30)
            device.generated_bits[e] += device.arrival_bits[e]
            device.backlog_bits[e] += device.arrival_bits[e]
            episodes.generated_bits[e] += device.generated_bits[e]
            episodes.backlog_bits[e] += device.backlog_bits[e]
            episodes.mean_arrival_bits[e] += device.mean_arrival_bits[e]


@stage
def _learn_means(group: Group) -> None:
    """Replace each mean that was not known beforehand by that of the slots so far."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            seen, running = episodes.slot[e] + 1, episodes.slot[e] < episodes.slots[e]
            gain, bits = device.mean_gain[e], device.mean_arrival_bits[e]
            seen_gain = gain + (device.gain[e] - gain) / seen
            seen_bits = (device.generated_bits[e] + device.arrival_bits[e]) / seen
            gain = seen_gain if running & (device.knows_gain[e] == 0) else gain
            bits = seen_bits if running & (device.knows_arrivals[e] == 0) else bits
            device.mean_gain[e], device.mean_gain_decades[e] = gain, decades(gain)
            device.mean_arrival_bits[e] = bits
