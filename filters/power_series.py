"""Logarithms and exponentials from power series, so that loops over them vectorise.

Numba would otherwise make one call for each number.
"""

from math import factorial, log

import numpy as np

from .arrays import kernel

_ATANH = tuple(1 / k for k in range(15, 0, -2))
_EXP = tuple(1 / factorial(k) for k in range(12, -1, -1))
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in a float's lowest bits


@kernel
def logarithm(x: float) -> float:
    """Return log(x) to 1e-12, for x of at least 1e-307. An infinity or NaN gives NaN."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor sqrt(2) of 1
    ratio, whole = (mantissa - 1) / (mantissa + 1), float(np.int32(exponent))
    return float(whole * log(2) + 2 * ratio * _series(_ATANH, ratio * ratio) + 0 * x)


@kernel
def exponential(x: float) -> float:
    """Return exp(x) to a relative 1e-12, for x below 709. It is 0 for NaN or x <= -700."""
    shifted = x * (1 / log(2)) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * log(2)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(power * _series(_EXP, rest)) if x > -700 else 0.0


@kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial whose highest coefficient comes first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total
