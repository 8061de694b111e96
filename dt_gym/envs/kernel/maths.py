"""Minimum, maximum, logarithm and exponential, written so that loops over them vectorise.

A call to the C library's `log` or `exp` makes its whole loop run one episode at a time. These agree
with it to a few units in the last place.
"""

import math

import numpy as np

from .jit import formula, fused

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ATANH = tuple(2 / n for n in range(19, 0, -2))
_ROUGH_ATANH = _ATANH[-4:]
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves that number in the lowest bits."""


@formula
def minimum(a: float, b: float) -> float:
    """Return `min(a, b)` in one instruction. The built-in takes more, to handle NaN."""
    return a if a < b else b


@formula
def maximum(a: float, b: float) -> float:
    """Return `max(a, b)` in one instruction."""
    return a if a > b else b


@formula
def where(condition: bool, a: float, b: float) -> float:
    """Return `a if condition else b`.

    Written out, that would load only one of two fields, and its loop would not vectorise.
    """
    return a if condition else b


@formula
def clip(value: float, low: float, high: float) -> float:
    """Return the nearest value from `low` to `high`."""
    return maximum(minimum(value, high), low)


@formula
def squash(x: float) -> float:
    """Map 0 to ∞ onto 0 to 1."""
    return x / (1 + x)


@fused
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    """Return a polynomial in x, from its coefficients with the highest power first.

    Odd and even powers are summed apart, so that the processor can work on both sums at once.
    """
    odd, even = terms[0], terms[1]
    for i in range(1, len(terms) // 2):
        odd, even = odd * (x * x) + terms[2 * i], even * (x * x) + terms[2 * i + 1]
    return float(odd * x + even)


@formula
def _split(x: float) -> tuple[float, float]:
    """Return m from √½ to √2 and a whole n, such that x = m·2ⁿ."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    return np.int64(bits - (exponent << 52)).view(np.float64), np.float64(np.int32(exponent))


@formula
def _log_near_one(excess: float, terms: tuple[float, ...]) -> float:
    """Return log(1 + excess) by the series of atanh."""
    ratio = excess / (2 + excess)
    return ratio * _polynomial(terms, ratio * ratio)


@formula
def log1p(x: float) -> float:
    """Return log(1 + x) for x ≥ 0."""
    mantissa, exponent = _split(1 + x)
    return exponent * math.log(2) + _log_near_one(x if exponent == 0 else mantissa - 1, _ATANH)


@formula
def decades(x: float) -> float:
    """Return log10(x) from −30 to 30, to the single precision of an observation."""
    mantissa, exponent = _split(clip(x, 1e-30, 1e30))
    return exponent * math.log10(2) + _log_near_one(mantissa - 1, _ROUGH_ATANH) * math.log10(math.e)


@formula
def exp(x: float) -> float:
    """Return eˣ for x up to 600."""
    x = maximum(x, -750.0)
    rounded = x * math.log2(math.e) + _ROUNDER
    exponent = rounded - _ROUNDER
    rest = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    total = _polynomial(_EXP, rest)
    # Scaling in two steps lets the result pass through the subnormal numbers to 0.
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023 + 100) << 52).view(np.float64)
    return float(total * scale * 2.0**-100)


@formula
def power(x: float, exponent: float) -> float:
    """Return x to the power of `exponent` for x ≥ 0, but at most e⁶⁰⁰."""
    mantissa, twos = _split(x)
    log = twos * math.log(2) + _log_near_one(mantissa - 1, _ATANH)
    return exp(minimum(exponent * log, 600.0)) if x > 0 else 0.0
