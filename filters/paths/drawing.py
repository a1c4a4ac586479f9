"""Draws of paths whose marginals are given densities, with or without some values fixed.

A fixed value fixes its normal score. The other scores stay normal, with a new mean and sd.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...config.limits import MAGNITUDE
from ..arrays import Floats
from ..densities import Density, Point, Quantiles

_GRID = np.linspace(-6, 6, 121)  # normal scores of a conditional density's quantiles
_FARTHEST = 7.0  # normal score; beyond it, rounding leaves little of a probability near 1
_NUGGET = 1e-9


def correlate(shocks: Floats, correlation: Floats) -> Floats:
    """Turn independent normal `shocks` into scores with this correlation, (draws, periods)."""
    return shocks @ np.linalg.cholesky(correlation).T


def ranks(scores: Floats) -> NDArray[np.intp]:
    """Return each score's rank in its column, from 0."""
    return scores.argsort(axis=0).argsort(axis=0)


def draw_paths(densities: Sequence[Density], scores: Floats, rng: np.random.Generator) -> Floats:
    """Draw from each density, and put the draws in the order of its column of `scores`.

    So the marginals are exact, at far less cost than a mixture's quantiles. The dependence is that
    of the scores once there are a few hundred.
    """
    draws = np.column_stack([np.sort(density.draw(len(scores), rng)) for density in densities])
    return np.take_along_axis(draws.clip(-MAGNITUDE, MAGNITUDE), ranks(scores), axis=0)


def score_of(density: Density, value: float) -> float:
    """Return a value's normal score, or NaN if it is all but impossible. Atoms count by half."""
    below = value - 1e-12 * abs(value) - 1e-300
    score = float(ndtri(density.cdf([below, value]).mean()))
    return score if abs(score) < _FARTHEST else np.nan


def condition(
    densities: Sequence[Density], scores: Floats, covariance: Floats, fixed: Mapping[int, float]
) -> tuple[list[Density], Floats]:
    """Condition on `fixed` values. Return the new densities, and scores whose ranks tie them.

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
