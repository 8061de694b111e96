"""What a slot's (x, p, d) deliver."""

from ...model.checker import TOLERANCE
from ...model.validation import Floats
from .jit import formula, stage
from .maths import least, where
from .records import HISTORY, Group, lanes
from .updates import update_bits


@stage
def transmit(group: Group, loss_draws: Floats, history: Floats) -> None:
    """Send the bits: set airtimes, take what arrives off the backlogs, and say who has visited."""
    episodes = group.episodes
    if loss_draws.shape[1]:
        for k, device in enumerate(group.devices):
            for e in lanes(group):
                draw = loss_draws[group.row + e, int(episodes.slot[e]), k]
                device.arrived[e] = draw < device.chance[e]
    for device in group.devices:
        for e in lanes(group):
            sampled, bits, backlog_bits = (
                episodes.sampled[e] > 0,
                device.bits[e],
                device.backlog_bits[e],
            )
            arrived, chance, rate = device.arrived[e], device.chance[e], device.rate[e]
            bits = least(bits, backlog_bits) if sampled else bits
            delivered_bits = bits * where(sampled, arrived, chance) if bits > 0 else 0.0
            enough_bits = update_bits(device, episodes, e) * (1 - TOLERANCE)
            device.airtime_s[e] = bits / rate if bits > 0 else 0.0
            device.work[e] = delivered_bits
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
            device.work,  # The bits delivered.
            device.visited,
        )
        for i in range(len(HISTORY)):
            history[slot, i, k] = values[i][0]
