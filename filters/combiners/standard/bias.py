"""A correction for the bias that all agents share.

    consensus error = a + b level + noise

where the level is the consensus against its own past, so b catches a shared over-reaction. Most
panels have neither fault, and estimating a fault that is not there costs accuracy. So the four
models with and without a and b are averaged by their posterior probabilities, under conjugate
priors that are worth one observation. Errors h steps ahead run together, and a run is not a bias:
each of them counts for 1 / h of an observation.

The kernels take a `Bias` as the first `SIZE` numbers of an array: its fields, end to end.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, kernel

SIZE = 13
_MEAN, _VARIANCE, _CONSTANT, _SLOPE = range(9, SIZE)
_MEMORY = 0.98
_PRIOR_ODDS = 0.25  # that a fault is there


class Bias(NamedTuple):
    """The regression's discounted statistics, and its averaged coefficients."""

    moments: Floats = np.zeros((3, 3))  # discounted products of (1, level, error)
    mean: float = 0.0  # of the consensus
    variance: float = 0.0
    constant: float = 0.0  # a
    slope: float = 0.0  # b


@kernel
def correction(bias: Floats, consensus: float, scale: float) -> float:
    """Return the error that the consensus is expected to make."""
    return float(bias[_CONSTANT] + bias[_SLOPE] * _level(bias, consensus, scale))


@kernel
def update(bias: Floats, consensus: float, scale: float, observed: float, steps: int) -> None:
    """Learn, in place, from one outcome that was forecast `steps` ahead."""
    row = (1.0, _level(bias, consensus, scale), observed - consensus)
    # A drifting level under `steps` times the noise is best followed with this much more memory.
    memory = _MEMORY ** (1 / np.sqrt(steps))
    for i in range(3):
        for j in range(3):
            bias[3 * i + j] = memory * bias[3 * i + j] + row[i] * row[j] / steps
    count, levels, errors = bias[0], bias[1], bias[2]
    level_squares, products, error_squares = bias[4], bias[5], bias[8]
    gap, gain = consensus - bias[_MEAN], min(1 / (steps * count), 1.0)
    bias[_MEAN] += gain * gap
    bias[_VARIANCE] = (1 - gain) * (bias[_VARIANCE] + gain * gap * gap)

    total, constant, slope = 1.0, 0.0, 0.0  # the model with neither fault has odds of 1
    for has_a, has_b in ((1, 0), (0, 1), (1, 1)):
        # The posterior precision of (a, b) is [[first, cross], [cross, second]].
        first, second = 1 + has_a * count, 1 + has_b * level_squares
        cross = has_a * has_b * levels
        determinant = first * second - cross * cross
        a = has_a * (second * errors - cross * products) / determinant
        b = has_b * (first * products - cross * errors) / determinant
        unexplained = 1 - (a * errors + b * products) / (error_squares + 1e-300)
        odds = _PRIOR_ODDS ** (has_a + has_b) * unexplained ** (-count / 2) / np.sqrt(determinant)
        total += odds
        constant += odds * a
        slope += odds * b
    bias[_CONSTANT] = constant / total
    bias[_SLOPE] = slope / total


@kernel
def _level(bias: Floats, consensus: float, scale: float) -> float:
    """Return the consensus's distance from its own past mean, in sds and at most 3."""
    if not bias[0]:
        return 0.0
    height = (consensus - bias[_MEAN]) / np.hypot(np.sqrt(bias[_VARIANCE]), scale)
    return min(max(float(height), -3.0), 3.0)
