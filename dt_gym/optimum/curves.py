"""Piecewise-linear goodput against power: the corners of a polygon for every slot and device.

Goodput is concave above the efficient SNR, and a lower SNR never pays unless the power cap forces
it. So a transmission is a mix of airtimes at the corners, which is linear.
"""

from typing import NamedTuple

import numpy as np

from ..model.fields import Floats
from ..model.instance import Instance
from ..model.limits import efficient_snr, watts
from ..model.slot import Slot

TANGENTS = 25
_LOWEST_LOSSLESS_SNR = 0.05
_TANGENTS_UP_TO_W = watts(46)
"""Tangents are spread up to the power cap if it is below this, even where the energy budget
rules such powers out. Spreading them less would raise the bound by up to 0.5%, and so change
scores that users have stored."""
_MAX_BITS_PER_S_HZ = 50
"""A spectral efficiency that no link reaches: it takes an SNR of 150 dB."""


class Curve(NamedTuple):
    """Powers and goodputs as `[corner, slot, device]`, from the lowest power to the highest."""

    power_w: Floats
    goodput: Floats


def at_powers(instance: Instance, power_w: Floats) -> Curve:
    """Return the single corner at the given powers."""
    power_w = np.broadcast_to(power_w, (1, *instance.gain.shape))
    return Curve(power_w, instance.goodput(power_w))


def chords(instance: Instance, corners: int = 128, top_w: Floats | None = None) -> Curve:
    """Return a polygon below the curve, so that a plan made on it works on the true link.

    It ends at `top_w`, by default `usable_power_w`.
    """
    top_w = usable_power_w(instance) if top_w is None else top_w
    power_w = power_levels_w(instance, efficient_snr(instance.waterfall), top_w, corners)
    return Curve(power_w, instance.goodput(power_w))


def tangents(instance: Instance, count: int = TANGENTS) -> Curve:
    """Return a polygon above the curve, so that an optimum on it is a lower bound.

    With sampled loss every transmission is taken to arrive, which is the best possible luck.
    """
    lossless = instance.loss_draws is not None
    waterfall = 0.0 if lossless else instance.waterfall
    lowest_snr = _LOWEST_LOSSLESS_SNR if lossless else efficient_snr(waterfall)
    top_w = np.minimum(
        np.maximum(usable_power_w(instance), _TANGENTS_UP_TO_W), instance.max_power_w
    )
    power_w = power_levels_w(instance, lowest_snr, top_w, count)
    if (top_w < instance.max_power_w).any():
        power_w = np.concatenate([power_w, at_powers(instance, instance.max_power_w).power_w])
    if lossless:
        power_w = np.concatenate([np.zeros_like(power_w[:1]), power_w])
    per_watt = instance.gain / instance.noise_w
    snr = np.maximum(power_w * per_watt, 1e-100)
    value = instance.rate(power_w) * np.exp(-waterfall / snr)
    rate_slope = instance.bandwidth_hz / np.log(2) / (1 + snr)
    slope = per_watt * (rate_slope * np.exp(-waterfall / snr) + value * waterfall / snr**2)
    step = np.diff(power_w, axis=0)
    with np.errstate(all="ignore"):
        crossing = (np.diff(value, axis=0) - slope[1:] * step) / -np.diff(slope, axis=0)
    crossing = np.clip(np.nan_to_num(crossing), 0, step)
    height = np.maximum(
        value[:-1] + slope[:-1] * crossing, value[1:] + slope[1:] * (crossing - step)
    )
    return Curve(
        np.concatenate([power_w[:-1] + crossing, power_w[-1:]]),
        np.concatenate([height, value[-1:]]),
    )


def lowest_power_w(gain: Floats, noise_w: float, max_power_w: Floats, snr: float) -> Floats:
    """Return the power that reaches `snr`, or the cap if that is lower."""
    return np.minimum(snr * noise_w / np.maximum(gain, 1e-100), max_power_w)


def usable_power_w(episode: Instance | Slot) -> Floats:
    """Return the highest power that can be useful to each device: its cap, or less.

    Above it, the device would spend its whole budget in less than the shortest possible delay of a
    mean slot. The same energy would deliver more at a lower power, spread over that delay.
    """
    if isinstance(episode, Slot):
        arrival_bits = np.tile(episode.mean_arrival_bits, (episode.slots, 1))
    else:
        arrival_bits = episode.arrival_bits
    required_bits = (episode.required_share * arrival_bits.sum(axis=1).cumsum()).max()
    update_bits = episode.min_update * (arrival_bits * episode.visits).sum() / (episode.tau + 1)
    hertz = episode.bandwidth_hz * min(episode.blocks, episode.devices)
    shortest_s = max(required_bits, update_bits) / episode.slots / (hertz * _MAX_BITS_PER_S_HZ)
    shortest_s = np.clip(shortest_s, 1e-100, episode.slot_s)
    return np.asarray(np.minimum(episode.energy_j / shortest_s, episode.max_power_w))


def power_levels_w(instance: Instance, lowest_snr: float, top_w: Floats, count: int) -> Floats:
    """Return `[level, slot, device]` powers from `lowest_snr` up to `top_w`, in even steps of dB.

    Where a fade needs more than `top_w` for that SNR, all levels are what it needs.
    """
    lowest_w = lowest_power_w(instance.gain, instance.noise_w, instance.max_power_w, lowest_snr)
    top_w = np.maximum(top_w, lowest_w)
    return np.asarray(top_w * (lowest_w / top_w) ** np.linspace(1, 0, count)[:, None, None])
