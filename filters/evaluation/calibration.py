"""Tests of calibration. PITs are in time order, and NaN marks a period with none."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri

from ..arrays import Floats, Ints
from ..densities.base import floats
from .accuracy import Verdict, check_steps

_FEWEST = 8  # PITs from which to fit three parameters
_EDGE = 1e-10  # a PIT of 0 or 1 has no normal score
_ROUNDING = 1e-9  # so that an outcome on a stated quantile is inside
_GRID = np.linspace(-1, 1, 41)


def coverage(pits: ArrayLike, level: float = 0.9) -> float:
    """Return the share of `pits` inside the central interval whose probability is `level`."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; it must be above 0 and below 1")
    known = _known(floats(pits))
    return float(np.mean(np.abs(known - 0.5) <= level / 2 + _ROUNDING)) if len(known) else np.nan


def pit_histogram(pits: ArrayLike, bins: int = 10) -> Floats:
    """Return the share of `pits` in each of `bins` equal bins from 0 to 1."""
    known = _known(floats(pits))
    return floats(np.histogram(known, bins, (0, 1))[0] / (len(known) or np.nan))


def berkowitz(pits: ArrayLike, steps: int = 1) -> Verdict:
    """Test whether the PITs' normal scores are independent N(0, 1), against an AR(1).

    Args:
        pits: Each period's PIT.
        steps: How far ahead the forecasts look. They overlap, so each run of every `steps`-th PIT
            is tested apart.

    Returns:
        The worst run's likelihood ratio, with Bonferroni's bound for its p-value.
    """
    check_steps(steps)
    pits = floats(pits)
    runs = [pits[first::steps] for first in range(min(steps, len(pits)))]
    ratios = [_likelihood_ratio(run) for run in runs if len(_known(run)) >= _FEWEST]
    if not ratios:
        return Verdict()
    return Verdict(max(ratios), min(float(len(ratios) * chdtrc(3, max(ratios))), 1.0))


def _known(pits: Floats) -> Floats:
    known = pits[~np.isnan(pits)]
    if len(outside := known[(known < 0) | (known > 1)]):
        raise ValueError(f"a PIT is {outside[0]}; it must be from 0 to 1")
    return floats(known)


def _likelihood_ratio(pits: Floats) -> float:
    times = np.flatnonzero(~np.isnan(pits))
    z, gaps = ndtri(pits[times].clip(_EDGE, 1 - _EDGE)), np.diff(times)
    best = 0.0
    for width in (1, 20**-1, 20**-2, 20**-3):  # a grid, since gaps can make several peaks
        rhos = (best + width * _GRID).clip(-1 + 1e-6, 1 - 1e-6)
        deviances = _deviances(z, gaps, rhos)
        best = rhos[deviances.argmin()]
    return max(float(z @ z - deviances.min()), 0.0)


def _deviances(z: Floats, gaps: Ints, rhos: Floats) -> Floats:
    """Return -2 log likelihood less n log 2 pi, of an AR(1) at its best mean and variance."""
    carried = np.zeros((len(rhos), len(z)))
    carried[:, 1:] = np.vander(rhos, gaps.max() + 1, increasing=True)[:, gaps]
    left = 1 - carried**2  # the share of the variance that the last value does not explain
    y, x = z - carried * np.append(0, z[:-1]), 1 - carried
    mean = (x * y / left).sum(axis=1) / (x * x / left).sum(axis=1)
    variance = ((y - mean[:, None] * x) ** 2 / left).mean(axis=1)
    return floats(len(z) * (1 + np.log(np.maximum(variance, 1e-30))) + np.log(left).sum(axis=1))
