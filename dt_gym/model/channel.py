"""The built-in channel, as functions from uniform numbers in [0, 1) to gains."""

import numpy as np
from numpy.typing import NDArray

from .fields import Floats

Uniform = NDArray[np.float32]
"""Single precision halves the cost of an episode, and resolves fades down to −72 dB."""

MIN_DISTANCE_M = 10.0
PATH_LOSS_DB = 128.1
PATH_LOSS_EXPONENT = 3.76


def exponential(uniform: Uniform) -> Uniform:
    """Turn uniform numbers into exponential ones with mean 1."""
    values = 1 - uniform
    return np.negative(np.log(values, out=values), out=values)


def mean_gain(
    x_m: Floats,
    y_m: Floats,
    shadowing_db: float,
    radius: Uniform,
    angle: Uniform,
    path_loss_db: float = PATH_LOSS_DB,
    path_loss_exponent: float = PATH_LOSS_EXPONENT,
) -> Floats:
    """Return path loss and shadowing as a gain; `radius` and `angle` feed a Box-Muller draw."""
    squared_m = np.maximum(x_m**2 + y_m**2, MIN_DISTANCE_M**2)
    normal = np.sqrt(2 * exponential(radius)) * np.cos(2 * np.pi * angle)
    # In floating point 5 × 3.76 is not exactly 18.8. Rounding it keeps each seed's released gains.
    loss_db = path_loss_db + round(5 * path_loss_exponent, 12) * np.log10(squared_m / 1e6)
    return np.asarray(np.exp(np.minimum(shadowing_db * normal - loss_db, 0) * (np.log(10) / 10)))


def distance_m(gain: Floats) -> Floats:
    """Return the distance at which the default path loss alone gives `gain`."""
    loss_db = -10 * np.log10(np.maximum(gain, 1e-30))
    return np.asarray(1000 * 10 ** ((loss_db - PATH_LOSS_DB) / (10 * PATH_LOSS_EXPONENT)))


def track_m(start_m: Floats, heading: Uniform, travelled_m: Floats, area_m: float) -> Floats:
    """Return `[..., slot, device, 2]`: straight lines that are reflected at the square's edge.

    `start_m` is `[..., device, 2]`, `heading` is in turns, and `travelled_m` is for each slot.
    """
    angle = 2 * np.pi * heading.astype(float)
    direction = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    free_m = start_m[..., None, :, :] + direction[..., None, :, :] * travelled_m[:, None, None]
    folded_m = np.abs((free_m - area_m / 2) % (2 * area_m) - area_m) - area_m / 2
    return np.asarray(np.where(np.abs(free_m) <= area_m / 2, free_m, folded_m))


def correlated_fading(
    power: Uniform, phase: Uniform, correlation: float, rician_k: float = 0
) -> Uniform:
    """Return |√κ + w|² / (κ+1) for w_n = ρ·w_(n−1) + √(1−ρ²)·CN(0, 1), along the second-last axis.

    `power` holds the squared magnitudes of the innovations, `phase` their uniform phases.
    """
    amplitude = np.sqrt(power) * np.exp(2j * np.pi * phase)
    amplitude[..., 1:, :] *= np.sqrt(1 - correlation**2)
    for slot in range(1, power.shape[-2]):
        amplitude[..., slot, :] += correlation * amplitude[..., slot - 1, :]
    if rician_k:
        amplitude *= (rician_k + 1) ** -0.5
        amplitude += (rician_k / (rician_k + 1)) ** 0.5
    return np.asarray(amplitude.real**2 + amplitude.imag**2)
