"""Goodput against power, as the corners of a polygon for every slot and device.

Goodput is concave above the efficient SNR, and a lower SNR never pays unless the power cap forces
it. So a transmission is a mix of airtimes at the corners, which is linear.
"""

from typing import NamedTuple

import numpy as np

from ..model.instance import Instance
from ..model.radio import efficient_snr
from ..model.validation import Floats

TANGENTS = 25
_LOWEST_LOSSLESS_SNR = 0.05


class Curve(NamedTuple):
    """Powers and goodputs as `[corner, slot, device]`, from the lowest power to the highest."""

    power_w: Floats
    goodput: Floats


def at_powers(instance: Instance, power_w: Floats) -> Curve:
    """Return the single corner at the given powers."""
    power_w = np.broadcast_to(power_w, (1, *instance.gain.shape))
    return Curve(power_w, instance.goodput(power_w))


def chords(instance: Instance, corners: int = 128) -> Curve:
    """Return a polygon inside the curve: whatever it promises can be delivered."""
    power_w = _ladder(instance, efficient_snr(instance.waterfall), corners)
    return Curve(power_w, instance.goodput(power_w))


def tangents(instance: Instance, count: int = TANGENTS) -> Curve:
    """Return a polygon around the curve: no plan delivers more.

    With sampled loss everything is taken to arrive, since no luck beats that.
    """
    lossless = instance.loss_draws is not None
    waterfall = 0.0 if lossless else instance.waterfall
    power_w = _ladder(
        instance, _LOWEST_LOSSLESS_SNR if lossless else efficient_snr(waterfall), count
    )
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


def _ladder(instance: Instance, lowest_snr: float, count: int) -> Floats:
    # Geometric steps: even ones would leave the polygon slack where the cap is high.
    top = instance.max_power_w
    ratio = lowest_power_w(instance.gain, instance.noise_w, top, lowest_snr) / top
    return np.asarray(top * ratio ** np.linspace(1, 0, count)[:, None, None])
