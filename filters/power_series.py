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
    """For x of at least 1e-307, to 1e-12. It is not a number if x is infinite or not a number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor sqrt(2) of 1
    ratio, whole = (mantissa - 1) / (mantissa + 1), float(np.int32(exponent))
    return float(whole * log(2) + 2 * ratio * _series(_ATANH, ratio * ratio) + 0 * x)


@kernel
def exponential(x: float) -> float:
    """For x below 709, to a share of 1e-12. It is 0 from -700 down, and for NaN."""
    shifted = x * (1 / log(2)) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * log(2)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(power * _series(_EXP, rest)) if x > -700 else 0.0


@kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total
