"""The spread of an agent's errors, estimated so that a wild one is soon forgotten."""

from functools import lru_cache
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, kernel
from ..densities import Density, Point, StudentT
from .window import Flags, middle

_WILD = 5.0  # in robust sds
_SHOCK_DISCOUNT = 0.6
_PRIOR_DF = 3.0  # added to the count of errors, so that the first forecasts have a variance


class Spread(NamedTuple):
    """The estimated covariance of an agent's errors, and its degrees of freedom."""

    matrix: Floats  # (variables, variables): the mean product of errors
    tame: Floats  # the part that is not wild, to which doubt about coefficients is in proportion
    df: float


Noise = tuple[float, float, float]
"""The fields of a `Spread` of one variable, as the plain numbers that a kernel returns fastest."""


def around(centre: float, noise: Noise, stretch: float = 1.0, doubt: float = 0.0) -> Density:
    """Return a forecast of one variable about `centre`, with its noise's scale times `stretch`.

    `doubt` is the variance of `centre`, as a multiple of the variance of an ordinary error.
    """
    variance, tame, df = noise
    scale = float(stretch) * sqrt(variance + max(doubt, 0) * tame)
    return StudentT(float(centre), scale, df) if scale > 0 else Point(float(centre))


def typical(values: Floats) -> Floats:
    """Return a robust sd about 0 of each column's nonzero values, or 1 if it has none."""
    return np.array([typical_size(column) for column in np.ascontiguousarray(values.T)])


@kernel
def typical_size(values: Floats) -> float:
    """Return `typical` for one column."""
    sizes, count = np.empty(len(values)), 0
    for value in values:
        sizes[count] = abs(value)
        count += value != 0
    size = 1.4826 * middle(sizes, count)
    return size if size > 0 else 1.0


def trust(z: Floats) -> Floats:
    """Return an error's weight: 1 within `_WILD` sds, then falling faster than 1 / z ** 2."""
    return (_WILD / np.maximum(np.abs(z), _WILD)) ** 4


trust_in: Any = kernel(trust)
"""`trust` for one number, compiled for kernels."""


@lru_cache(maxsize=32)
def fading(discount: float, size: int) -> Floats:
    """Return discount weights that end in 1. The array is cached, so do not change it."""
    return discount ** np.arange(size - 1, -1, -1.0)


def spread(errors: Floats, usual: Floats, discount: float, known: Flags) -> Spread:
    """Estimate the spread of the errors (rows, variables) that are `known`.

    What is wild for errors of the `usual` size goes into a second mean, whose memory is short. So
    the spread widens at once in a crisis, stays wide while it lasts, and then narrows.
    """
    errors, known = np.ascontiguousarray(errors), np.ascontiguousarray(known)
    matrix, tame, count = _products(errors, usual, float(discount), known)
    return Spread(matrix, tame, _PRIOR_DF + count)


@kernel
def noise_of(errors: Floats, usual: float, discount: float, overlap: int) -> Noise:
    """Do `spread` for one variable's errors, of which every `overlap`-th is independent."""
    known, sizes = np.empty((len(errors), 1), np.bool_), np.empty(1)
    known.fill(True)
    sizes.fill(usual)
    matrix, tame, count = _products(errors.reshape(-1, 1), sizes, discount, known)
    return matrix[0, 0], tame[0, 0], _PRIOR_DF + count / overlap


@kernel
def _products(
    errors: Floats, usual: Floats, discount: float, known: Flags
) -> tuple[Floats, Floats, float]:
    """Return the mean products of all errors and of ordinary ones, and their effective count."""
    rows, size = errors.shape
    matrix, tame, rooted = np.zeros((size, size)), np.zeros((size, size)), np.zeros((rows, size))
    counts = np.zeros(2)
    for is_wild in range(2):
        rate, part = (min(discount, _SHOCK_DISCOUNT), matrix) if is_wild else (discount, tame)
        for j in range(size):
            weight, total = 1.0, 0.0
            for t in range(rows - 1, -1, -1):
                if known[t, j]:
                    share = trust_in(errors[t, j] / usual[j])
                    rooted[t, j] = errors[t, j] * np.sqrt(
                        (1 - share if is_wild else share) * weight
                    )
                    weight, total = weight * rate, total + weight
            for t in range(rows):
                rooted[t, j] /= np.sqrt(total)
            counts[is_wild] += total / size
        for t in range(rows):
            for i in range(size):
                for j in range(size):
                    part[i, j] += rooted[t, i] * rooted[t, j]
    wild = 0.0
    for i in range(size):
        wild += matrix[i, i] / max(matrix[i, i] + tame[i, i], 1e-300) / size
        for j in range(size):
            matrix[i, j] += tame[i, j]
    return matrix, tame, 1 / ((1 - wild) ** 2 / counts[0] + wild**2 / counts[1])  # Satterthwaite's
