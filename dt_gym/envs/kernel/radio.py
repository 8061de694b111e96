"""The radio link: what a device can send at a power, and what a slot's (x, p, d) deliver."""

import math

from ...model.checker import TOLERANCE
from ...model.fields import Floats
from .jit import formula, stage
from .maths import exp, log1p, maximum, minimum, where
from .records import HISTORY, Group, Record


@formula
def link(power_w: float, device: Record, episodes: Record, e: int) -> tuple[float, float]:
    """Return the rate and the chance of arrival at a power."""
    return link_at(power_w * device.gain[e] * episodes.per_noise[e], episodes, e)


@formula
def link_at(snr: float, episodes: Record, e: int) -> tuple[float, float]:
    """Return the rate and the chance of arrival at an SNR."""
    heard = snr > 0
    # An SNR of 0 is replaced, as it would underflow below and that is slow. The result is unused.
    snr = minimum(snr, 1e300) if heard else 1e9
    rate = episodes.bandwidth_hz[e] * log1p(snr) * (1 / math.log(2))
    chance = exp(-episodes.waterfall[e] / snr)
    return (rate if heard else 0.0), (chance if heard else 0.0)


@formula
def best_power_w(energy_j: float, device: Record, episodes: Record, e: int) -> float:
    """Return the power that spreads `energy_j` over the slot, but not below the efficient SNR."""
    efficient_w = episodes.efficient_snr[e] * episodes.noise_w[e] / device.gain[e]
    return minimum(device.max_power_w[e], maximum(efficient_w, energy_j / episodes.slot_s[e]))


@stage
def set_rates(group: Group) -> None:
    """Set every device's rate and chance of arrival from its power."""
    episodes = group.episodes
    for device in group.devices:
        for e in group.lanes:
            device.rate[e], device.chance[e] = link(device.power_w[e], device, episodes, e)


@stage
def fill_airtime(group: Group) -> None:
    """Set (x, p, d): each chosen device sends for its airtime, or until its backlog is empty."""
    for device in group.devices:
        for e in group.lanes:
            scheduled = device.chosen[e] > 0
            chance = device.chance[e]
            power_w = device.power_w[e]
            backlog_bits = maximum(device.backlog_bits[e], 0.0)
            bits = minimum(device.airtime_s[e] * device.rate[e], backlog_bits / chance)
            device.scheduled[e] = device.chosen[e]
            device.bits[e] = bits if scheduled & (chance > 0) else 0.0
            device.power_w[e] = power_w if scheduled else 0.0


@formula
def update_bits(device: Record, episodes: Record, e: int) -> float:
    """Return the bits that a device must deliver for its visit to count."""
    return float(episodes.min_update[e] * device.arrival_bits[e])


@stage
def transmit(group: Group, loss_draws: Floats, history: Floats) -> None:
    """Set the airtimes, take what arrives off the backlogs, and mark the visits that count."""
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
    """Add this slot to the history of a single environment, in the order of `HISTORY`."""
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
