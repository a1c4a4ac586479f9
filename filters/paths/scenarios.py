"""Paths given that some of their values are fixed.

A fixed value fixes its normal score. The other scores stay normal, with a new mean and sd.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats
from ..densities import Density, Point, Quantiles

_GRID = np.linspace(-6, 6, 121)  # normal scores of a conditional density's quantiles
_FARTHEST = 7.0  # normal score; beyond it, rounding leaves little of a probability near 1
_NUGGET = 1e-9


def score_of(density: Density, value: float) -> float:
    """A value's normal score, or NaN if it is all but impossible. A mass counts by its middle."""
    below = value - 1e-12 * abs(value) - 1e-300
    score = float(ndtri(density.cdf([below, value]).mean()))
    return score if abs(score) < _FARTHEST else np.nan


def condition(
    densities: Sequence[Density], scores: Floats, covariance: Floats, fixed: Mapping[int, float]
) -> tuple[list[Density], Floats]:
    """The densities, and scores whose ranks tie them, given the values at some places.

    `scores` is (draws, places), and `covariance` is theirs with those of the `fixed` places.
    """
    places = list(fixed)
    slopes = np.linalg.solve(covariance[places] + _NUGGET * np.eye(len(places)), covariance.T)
    means = [score_of(densities[place], value) for place, value in fixed.items()] @ slopes
    sds = np.sqrt(np.maximum(1 - (covariance.T * slopes).sum(axis=0), 0))
    given: list[Density] = []
    for place, (density, mean, sd) in enumerate(zip(densities, means, sds, strict=True)):
        if place in fixed:
            given.append(Point(fixed[place]))
        else:
            values = density.quantile(ndtr((mean + sd * _GRID).clip(-_FARTHEST - 1, _FARTHEST + 1)))
            given.append(Quantiles(ndtr(_GRID), np.maximum.accumulate(values)))
    return given, scores - scores[:, places] @ slopes
