"""What a slot's (x, p, d) deliver."""

from ...model.checker import TOLERANCE
from ...model.validation import Floats
from .jit import formula, stage
from .maths import minimum, where
from .records import HISTORY, Group, Record


@formula
def update_bits(device: Record, episodes: Record, e: int) -> float:
    """Return the bits that a device must deliver for its visit to count."""
    return float(episodes.min_update[e] * device.arrival_bits[e])


@stage
def transmit(group: Group, loss_draws: Floats, history: Floats) -> None:
    """Send the bits: set airtimes, take what arrives off the backlogs, and say who has visited."""
    episodes = group.episodes
    if loss_draws.shape[1]:
        for k, device in enumerate(group.devices):
            for e in group.lanes:
                draw = loss_draws[group.row + e, int(episodes.slot[e]), k]
                device.arrived[e] = draw < device.chance[e]
    for device in group.devices:
        for e in group.lanes:
            sampled = episodes.sampled[e] > 0
            bits = device.bits[e]
            backlog_bits = device.backlog_bits[e]
            arrived, chance, rate = device.arrived[e], device.chance[e], device.rate[e]
            bits = minimum(bits, backlog_bits) if sampled else bits
            delivered_bits = bits * where(sampled, arrived, chance) if bits > 0 else 0.0
            enough_bits = update_bits(device, episodes, e) * (1 - TOLERANCE)
            device.airtime_s[e] = bits / rate if bits > 0 else 0.0
            device.delivered_bits[e] = delivered_bits
            device.backlog_bits[e] = backlog_bits - delivered_bits
            device.visited[e] = (device.scheduled[e] > 0) & (delivered_bits >= enough_bits)
    if len(history):
        _remember(history, int(episodes.slot[0]), group)


@formula
def _remember(history: Floats, slot: int, group: Group) -> None:
    for k, device in enumerate(group.devices):
        values = (
            device.scheduled,
            device.power_w,
            device.bits,
            device.delivered_bits,
            device.visited,
        )
        for i in range(len(HISTORY)):
            history[slot, i, k] = values[i][0]
