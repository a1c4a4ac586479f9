"""The probabilities that a forecast gives to events."""

from math import inf, ulp

import numpy as np
from numpy.typing import ArrayLike

from ..densities.base import Density, floats


def probability(density: Density, above: float = -inf, below: float = inf) -> float:
    """Of an outcome strictly between the two. Mass that sits on a threshold is left out."""
    if not above < below:
        raise ValueError(f"no outcome is above {above:g} and below {below:g}")
    upper = 1.0 if below == inf else float(density.cdf(below - _slack(below)))
    lower = 0.0 if above == -inf else float(density.cdf(above + _slack(above)))
    return max(upper - lower, 0.0)


def recession_probability(growth: ArrayLike, density: Density) -> float:
    """The rule of Billio et al. (2012, equation 47), given growth up to t and a forecast of t + 1.

    It is the probability that growth at t - 1 is above that at t - 3, t - 2, t and t + 1.
    """
    recent = floats(growth)[-4:]
    if len(recent) < 4 or np.isnan(recent).any():
        return np.nan
    return probability(density, below=recent[2]) if (recent[[0, 1, 3]] < recent[2]).all() else 0.0


def _slack(threshold: float) -> float:
    """Wide enough to outlast a transform's rounding."""
    return 32 * ulp(threshold)
