"""Facts about goodput g(s) = log(1+s)·exp(−m/s) that the shield and the planners rely on."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=64)
def efficient_snr(waterfall: float) -> float:
    """Return the SNR that delivers the most bits per joule. Goodput is concave above it."""
    snr = waterfall + 1.0
    # Newton's method on s/((1+s)·ln(1+s)) + m/s = 1, whose left side is convex and falling.
    # SciPy would do, but importing it would triple the time to make an environment.
    for _ in range(60):
        log = np.log1p(snr)
        value = snr / ((1 + snr) * log) + waterfall / snr - 1
        slope = (log - snr) / ((1 + snr) * log) ** 2 - waterfall / snr**2
        snr = max(snr - value / slope, snr / 2)
    return float(snr)
