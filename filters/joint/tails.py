"""The mass in a density's tails, beyond the point where its CDF rounds to 0 or 1."""

import numpy as np
import scipy  # which loads each part when it is first used
from scipy.special import logsumexp

from ..arrays import Floats
from ..densities import Density, Transformed
from ..densities.base import floats, stand_in_scale

_THIN = 1e-9  # one less the CDF still has seven digits here
_STEP = 1 / 3
_LOG_OFFSETS = np.arange(-45.0, 45.0, _STEP)
_LOG_REACHES = np.expm1(np.linspace(0.0, 2.1, 20) ** 2)  # closest together near the start


def middle_level(density: Density, x: Floats) -> Floats:
    """Return the CDF at x, or the middle of its jump there."""
    return density.cdf(np.stack([np.nextafter(x, -np.inf), x])).mean(axis=0)


def locate(density: Density, x: float) -> tuple[float, float]:
    """Return the side of the median on which x lies, as -1 or 1, and the log mass beyond x."""
    if isinstance(density, Transformed) and density.domain.bounds[0] < x < density.domain.bounds[1]:
        return locate(density.inner, density.domain.forward_value(x))
    level = float(middle_level(density, floats(x)))
    side, mass = (-1.0, level) if level < 0.5 else (1.0, 1 - level)
    if mass > _THIN:
        return side, float(np.log(mass))
    reach = abs(x - float(density.quantile(0.5))) or stand_in_scale(x)
    return side, float(_log_mass(density, floats(x), floats(side * reach)))


def values_at(density: Density, sides: Floats, log_tails: Floats) -> Floats:
    """Invert `locate`: return the values that have these sides and log masses beyond them."""
    masses = np.exp(log_tails).clip(min=_THIN)
    values = density.quantile(np.where(sides < 0, masses, 1 - masses))
    for side in (-1.0, 1.0):
        far = (sides == side) & (log_tails < np.log(_THIN))
        if far.any():
            values[far] = _far_values(density, values[far][0], log_tails[far])
    return values


def _far_values(density: Density, start: float, log_tails: Floats) -> Floats:
    """Follow a tail outward from `start`, beyond which the mass is `_THIN`.

    A coarse grid brackets the values, and a fine one within the bracket interpolates them.
    """
    centre = float(density.quantile(0.5))
    stay = np.full(len(log_tails), start)
    if start == centre:
        return stay

    def depths_at(log_reaches: Floats) -> Floats:
        reaches = (start - centre) * np.exp(log_reaches)
        return np.log(-np.minimum.accumulate(_log_mass(density, centre + reaches, reaches)))

    wanted, coarse = np.log(-log_tails), depths_at(_LOG_REACHES)
    if abs(np.exp(coarse[0]) + np.log(_THIN)) > 0.01:  # a bound or a last sample, and not a tail
        return stay
    low, high = np.searchsorted(coarse[1:-1], [wanted.min(), wanted.max()])
    log_reaches = np.linspace(_LOG_REACHES[low], _LOG_REACHES[high + 1], len(_LOG_REACHES))
    depths, first = np.unique(depths_at(log_reaches), return_index=True)
    if len(depths) < 2:
        return np.full(len(log_tails), centre + (start - centre) * np.exp(log_reaches[0]))
    curve = scipy.interpolate.PchipInterpolator(depths, log_reaches[first])
    return centre + (start - centre) * np.exp(curve(wanted.clip(depths[0], depths[-1])))


def _log_mass(density: Density, x: Floats, reach: Floats) -> Floats:
    """Integrate the density from x in the direction of `reach`, which is x less the median.

    The trapezoid rule against the log of the offset suits a tail of any length.
    """
    heights = density.log_density(x[..., None] + reach[..., None] * np.exp(_LOG_OFFSETS))
    mass = logsumexp(heights + _LOG_OFFSETS, axis=-1) + np.log(_STEP * np.abs(reach))
    return np.minimum(mass, np.log(0.5))
