"""What a device can send at a power."""

import math

from .jit import formula, stage
from .maths import exp, log1p, maximum, minimum
from .records import Group, Record


@formula
def link(power_w: float, device: Record, episodes: Record, e: int) -> tuple[float, float]:
    """Return the rate and the chance of arrival at a power."""
    return link_at(power_w * device.gain[e] * episodes.per_noise[e], episodes, e)


@formula
def link_at(snr: float, episodes: Record, e: int) -> tuple[float, float]:
    """Return the rate and the chance of arrival at an SNR."""
    heard = snr > 0
    # Silent devices get a harmless SNR, because numbers that underflow are slow.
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
    """Schedule the chosen, and let them send for their airtime as far as their backlog goes."""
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
