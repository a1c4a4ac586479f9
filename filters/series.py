"""Normal draws and logarithms from power series, good to 1e-12, so that loops over them vectorise.

A `Generator` makes one call for each draw, which would be a third of a filter step.
"""

from math import factorial, log, pi

import numpy as np

from .arrays import Floats, kernel

_ATANH = tuple(1 / k for k in range(15, 0, -2))
_SINE = tuple((-1) ** (k // 2) / factorial(k) for k in range(17, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / factorial(k) for k in range(18, -1, -2))
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


@kernel
def fill_normal(values: Floats, seed: int) -> None:
    """Fill a flat array of even length, by Box and Muller. Each call needs a new random `seed`."""
    for n in range(len(values) // 2):
        radius = np.sqrt(-2 * logarithm((float(_bits(seed, 2 * n) >> 12) + 0.5) * 2.0**-52 + 0.5))
        half = _bits(seed, 2 * n + 1) * (pi * 2.0**-64)  # of the angle
        sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
        values[2 * n] = radius * (cosine * cosine - sine * sine)
        values[2 * n + 1] = radius * 2 * sine * cosine


@kernel
def _bits(seed: int, n: int) -> np.int64:
    """Output `n` of SplitMix64."""
    bits = np.uint64(seed) + np.uint64(n + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ bits >> np.uint64(31))


@kernel
def logarithm(x: float) -> float:
    """For x of at least 1e-307. It is not a number if x is infinite or not a number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor sqrt(2) of 1
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(exponent * log(2) + 2 * ratio * _series(_ATANH, ratio * ratio) + 0 * x)


@kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
