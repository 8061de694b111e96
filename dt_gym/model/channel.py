"""The built-in channel, as functions from uniform numbers in [0, 1) to gains."""

import numpy as np
from numpy.typing import NDArray

from .validation import Floats

Uniform = NDArray[np.float32]
"""Single precision halves the cost of an episode, and resolves fades down to −72 dB."""

MIN_DISTANCE_M = 10.0
_LOSS_AT_1_KM_DB = 128.1
_LOSS_PER_DECADE_DB = 37.6


def exponential(uniform: Uniform) -> Uniform:
    """Turn uniform numbers into exponential ones with mean 1."""
    values = 1 - uniform
    return np.negative(np.log(values, out=values), out=values)


def mean_gain(
    x_m: Floats, y_m: Floats, shadowing_db: float, radius: Uniform, angle: Uniform
) -> Floats:
    """Return path loss and shadowing as a gain; `radius` and `angle` feed a Box-Muller draw."""
    squared_m = np.maximum(x_m**2 + y_m**2, MIN_DISTANCE_M**2)
    normal = np.sqrt(2 * exponential(radius)) * np.cos(2 * np.pi * angle)
    loss_db = _LOSS_AT_1_KM_DB + _LOSS_PER_DECADE_DB / 2 * np.log10(squared_m / 1e6)
    return np.asarray(np.exp(np.minimum(shadowing_db * normal - loss_db, 0) * (np.log(10) / 10)))


def distance_m(gain: Floats) -> Floats:
    """Return the distance at which path loss alone gives `gain`."""
    loss_db = -10 * np.log10(np.maximum(gain, 1e-30))
    return np.asarray(1000 * 10 ** ((loss_db - _LOSS_AT_1_KM_DB) / _LOSS_PER_DECADE_DB))


def correlated_fading(power: Uniform, phase: Uniform, correlation: float) -> Uniform:
    """Return |w|² for w_n = ρ·w_(n−1) + √(1−ρ²)·CN(0, 1), along the second-last axis.

    `power` holds the squared magnitudes of the innovations, `phase` their uniform phases.
    """
    amplitude = np.sqrt(power) * np.exp(2j * np.pi * phase)
    amplitude[..., 1:, :] *= np.sqrt(1 - correlation**2)
    for slot in range(1, power.shape[-2]):
        amplitude[..., slot, :] += correlation * amplitude[..., slot - 1, :]
    return np.asarray(amplitude.real**2 + amplitude.imag**2)
