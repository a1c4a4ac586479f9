"""How good one forecast turned out to be."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..config.settings import HUB_LEVELS
from .densities import Density


class Scores(NamedTuple):
    error: float  # the outcome less the mean, or less the median if there is no mean
    log_score: float  # higher is better
    crps: float
    wis: float
    pit: float


def score(density: Density, observed: float, levels: ArrayLike = HUB_LEVELS) -> Scores:
    mean = density.mean
    return Scores(
        error=observed - (float(density.quantile(0.5)) if mean is None else mean),
        log_score=float(density.log_density(observed)),
        crps=density.crps(observed),
        wis=wis(density, observed, levels),
        pit=pit(density, observed),
    )


def wis(density: Density, observed: float, levels: ArrayLike = HUB_LEVELS) -> float:
    """Twice the mean pinball loss. A forecast given as quantiles is judged at its own levels."""
    levels = np.asarray(levels if density.stated_levels is None else density.stated_levels)
    miss = observed - density.quantile(levels)
    return float(2 * np.mean(miss * (levels - (miss < 0))))


def pit(density: Density, observed: float) -> float:
    """The CDF at the outcome, or the middle of its jump there."""
    step = 32 * np.spacing(abs(observed))  # wide enough to outlast a transform's rounding
    return float(density.cdf([observed - step, observed + step]).mean())
