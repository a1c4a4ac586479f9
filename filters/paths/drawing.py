"""Paths whose marginals are given densities."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...config.limits import MAGNITUDE
from ..arrays import Floats
from ..densities import Density


def correlate(shocks: Floats, correlation: Floats) -> Floats:
    """Normal scores with this correlation, from independent ones. Both are (draws, periods)."""
    return shocks @ np.linalg.cholesky(correlation).T


def ranks(scores: Floats) -> NDArray[np.intp]:
    """Each score's place in its column, from 0."""
    return scores.argsort(axis=0).argsort(axis=0)


def draw_paths(densities: Sequence[Density], scores: Floats, rng: np.random.Generator) -> Floats:
    """Draw from each density, and put the draws in the order of its column of `scores`.

    So the marginals are exact, at far less cost than a mixture's quantiles. The dependence is that
    of the scores once there are a few hundred.
    """
    draws = np.column_stack([np.sort(density.draw(len(scores), rng)) for density in densities])
    return np.take_along_axis(draws.clip(-MAGNITUDE, MAGNITUDE), ranks(scores), axis=0)
