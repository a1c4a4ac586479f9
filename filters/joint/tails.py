"""The mass in a density's tails, beyond the point where its CDF rounds to 0 or 1."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import logsumexp

from ..arrays import Floats
from ..densities import Density, Transformed
from ..densities.base import floats, stand_in_scale

_THIN = 1e-9  # one less the CDF still has seven digits here
_STEP = 0.25
_LOG_OFFSETS = np.arange(-45.0, 45.0, _STEP)
_LOG_REACHES = np.expm1(np.linspace(0.0, 2.1, 96) ** 2)  # closest together near the start


def middle_level(density: Density, x: Floats) -> Floats:
    """The CDF, or the middle of its jump."""
    return density.cdf(np.stack([np.nextafter(x, -np.inf), x])).mean(axis=0)


def locate(density: Density, x: float) -> tuple[float, float]:
    """The side of the median on which x lies, as -1 or 1, and the log of the mass beyond x."""
    if isinstance(density, Transformed) and density.domain.bounds[0] < x < density.domain.bounds[1]:
        return locate(density.inner, density.domain.forward_value(x))
    level = float(middle_level(density, floats(x)))
    side, mass = (-1.0, level) if level < 0.5 else (1.0, 1 - level)
    if mass > _THIN:
        return side, float(np.log(mass))
    reach = abs(x - float(density.quantile(0.5))) or stand_in_scale(x)
    return side, min(float(_log_mass(density, floats(x), floats(side * reach))), np.log(0.5))


def values_at(density: Density, sides: Floats, log_tails: Floats) -> Floats:
    """The inverse of `locate`."""
    masses = np.exp(log_tails).clip(min=_THIN)
    values = density.quantile(np.where(sides < 0, masses, 1 - masses))
    for side in (-1.0, 1.0):
        far = (sides == side) & (log_tails < np.log(_THIN))
        if far.any():
            values[far] = _far_values(density, values[far][0], log_tails[far])
    return values


def _far_values(density: Density, start: float, log_tails: Floats) -> Floats:
    """Follow a tail outward from `start`, beyond which the mass is `_THIN`."""
    centre = float(density.quantile(0.5))
    stay = np.full(len(log_tails), start)
    if start == centre:
        return stay
    reaches = (start - centre) * np.exp(_LOG_REACHES)
    masses = _log_mass(density, centre + reaches, reaches)
    if abs(masses[0] - np.log(_THIN)) > 0.01:  # a bound or a last sample, and not a tail
        return stay
    depths, first = np.unique(np.log(-np.minimum.accumulate(masses)), return_index=True)
    if len(depths) < 2:
        return stay
    wanted = np.log(-log_tails).clip(depths[0], depths[-1])
    log_reach = PchipInterpolator(depths, _LOG_REACHES[first])(wanted)
    return centre + (start - centre) * np.exp(log_reach)


def _log_mass(density: Density, x: Floats, reach: Floats) -> Floats:
    """Integrate the density from x in the direction of `reach`, which is x less the median.

    The trapezoid rule against the log of the offset suits a tail of any length.
    """
    heights = density.log_density(x[..., None] + reach[..., None] * np.exp(_LOG_OFFSETS))
    return logsumexp(heights + _LOG_OFFSETS, axis=-1) + np.log(_STEP * np.abs(reach))
