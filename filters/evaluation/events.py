"""The probabilities that a forecast gives to events."""

from math import inf, ulp

import numpy as np
from numpy.typing import ArrayLike

from ..densities.base import Density, floats


def probability(density: Density, above: float = -inf, below: float = inf) -> float:
    """Return the probability of an outcome strictly `above` one value and `below` another."""
    if not above < below:
        raise ValueError(f"no outcome is above {above:g} and below {below:g}")
    upper = 1.0 if below == inf else float(density.cdf(below - _slack(below)))
    lower = 0.0 if above == -inf else float(density.cdf(above + _slack(above)))
    return max(upper - lower, 0.0)


def recession_probability(growth: ArrayLike, density: Density) -> float:
    """Return the probability of a turning point, by Billio et al.'s (2012) equation 47.

    `growth` runs up to period t, and `density` forecasts t + 1. The event is that growth at t - 1
    is above that at t - 3, t - 2, t and t + 1. The result is NaN unless the last four values are
    known.
    """
    recent = floats(growth)[-4:]
    if len(recent) < 4 or np.isnan(recent).any():
        return np.nan
    return probability(density, below=recent[2]) if (recent[[0, 1, 3]] < recent[2]).all() else 0.0


def _slack(threshold: float) -> float:
    """Return a margin about a threshold that exceeds a transform's rounding."""
    return 32 * ulp(threshold)
