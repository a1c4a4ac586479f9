"""Normal and Student-t densities."""

from dataclasses import dataclass
from math import exp, inf, isnan, nan, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr

from ..arrays import Floats, kernel
from .base import Density, floats
from .student import log_peak, student_log_density, student_quantile, tail_and_height

_FARTHEST = 1e100  # in scales; keeps the square of a distance finite
LAST_SCORE = 40.0  # past the normal score of any level but 0 and 1


@dataclass(frozen=True, init=False)
class Normal(Density):
    """A normal distribution with this `mean`, and an `sd` above 0."""

    loc: float
    scale: float

    def __init__(self, mean: float, sd: float) -> None:
        if not sd > 0:
            raise ValueError(f"sd is {sd}; it must be above 0")
        vars(self).update(loc=mean, scale=sd)

    def cdf(self, x: ArrayLike) -> Floats:
        return ndtr(standardise(x, self.loc, self.scale))

    def quantile(self, levels: ArrayLike) -> Floats:
        return self.loc + self.scale * normal_quantile(floats(levels))

    def log_density(self, x: ArrayLike) -> Floats:
        z = standardise(x, self.loc, self.scale)
        return -0.5 * z**2 - np.log(self.scale * sqrt(2 * pi))

    def moments(self) -> tuple[float, float]:
        return self.loc, self.scale * self.scale

    def crps(self, observed: float) -> float:
        return closed_crps(float(observed - self.loc), float(self.scale), inf)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "normal", "mean": self.loc, "sd": self.scale}


@dataclass(frozen=True)
class StudentT(Density):
    """Student's t with `df` degrees of freedom, times `scale`, plus `loc`."""

    loc: float
    scale: float
    df: float

    def cdf(self, x: ArrayLike) -> Floats:
        return floats(stdtr(self.df, standardise(x, self.loc, self.scale)))

    def quantile(self, levels: ArrayLike) -> Floats:
        return self.loc + self.scale * student_quantile(self.df, floats(levels))

    def log_density(self, x: ArrayLike) -> Floats:
        z = standardise(x, self.loc, self.scale)
        return student_log_density(self.df, z) - np.log(self.scale)

    def moments(self) -> tuple[float | None, float | None]:
        variance = self.scale * self.scale * self.df / (self.df - 2) if self.df > 2 else None
        return self.loc if self.df > 1 else None, variance

    def crps(self, observed: float) -> float:
        crps = closed_crps(float(observed - self.loc), float(self.scale), float(self.df))
        return super().crps(observed) if isnan(crps) else crps

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "student_t", "loc": self.loc, "scale": self.scale, "df": self.df}


def normal_quantile(levels: Floats) -> Floats:
    """Return normal scores, which are finite even at the levels 0 and 1."""
    return np.minimum(np.maximum(ndtri(levels), -LAST_SCORE), LAST_SCORE)


@kernel
def in_scales(distance: float, scale: float) -> float:
    """Return distance / scale, bounded so that its square is finite."""
    z = distance / scale
    return -_FARTHEST if z < -_FARTHEST else _FARTHEST if z > _FARTHEST else z


@kernel
def closed_crps(miss: float, scale: float, df: float) -> float:
    """Return the CRPS of a Student-t that is out by `miss`. An infinite `df` is a normal.

    It is NaN where the integral is infinite, or the formula is 0 / 0.
    """
    if df <= 0.5 or abs(df - 1) < 1e-6:
        return nan
    z, peak = in_scales(miss, scale), log_peak(df)
    tail, height = tail_and_height(df, peak, z)
    bell, spread = 2 * height, 1 / sqrt(pi)
    if df < inf:
        bell *= (df + z * z) / (df - 1)
        spread = 2 * df / (df - 1) * sqrt(df / (2 * df - 1)) * exp(2 * peak - log_peak(2 * df - 1))
    return abs(miss) * (1 - 2 * tail) + scale * (bell - spread)


def standardise(x: ArrayLike, loc: Floats | float, scale: Floats | float) -> Floats:
    """Return (x - loc) / scale, bounded so that its square is finite."""
    with np.errstate(over="ignore"):
        return np.minimum(np.maximum((floats(x) - loc) / scale, -_FARTHEST), _FARTHEST)
