"""Normal and Student-t densities."""

from dataclasses import asdict, dataclass
from math import erf, exp, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, ndtr, ndtri, stdtr

from ..arrays import Floats
from .base import Density, floats
from .student import student_log_density, student_quantile

_FARTHEST = 1e100  # in scales; keeps the square of a distance finite
_LAST_SCORE = 40.0  # past the normal score of any level but 0 and 1


@dataclass(frozen=True, init=False)
class Normal(Density):
    loc: float
    scale: float

    def __init__(self, mean: float, sd: float) -> None:
        if not sd > 0:
            raise ValueError(f"sd is {sd}; it must be above 0")
        vars(self).update(loc=mean, scale=sd)

    def cdf(self, x: ArrayLike) -> Floats:
        return ndtr(standardise(x, self.loc, self.scale))

    def quantile(self, levels: ArrayLike) -> Floats:
        z = np.minimum(np.maximum(ndtri(floats(levels)), -_LAST_SCORE), _LAST_SCORE)
        return self.loc + self.scale * z

    def log_density(self, x: ArrayLike) -> Floats:
        z = standardise(x, self.loc, self.scale)
        return -0.5 * z**2 - np.log(self.scale * sqrt(2 * pi))

    def moments(self) -> tuple[float, float]:
        return self.loc, self.scale**2

    def crps(self, observed: float) -> float:
        z = float(standardise(observed, self.loc, self.scale))
        bell = sqrt(2 / pi) * exp(-z * z / 2)
        return (observed - self.loc) * erf(z / sqrt(2)) + self.scale * (bell - 1 / sqrt(pi))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "normal", "mean": self.loc, "sd": self.scale}


@dataclass(frozen=True)
class StudentT(Density):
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
        variance = self.scale**2 * self.df / (self.df - 2) if self.df > 2 else None
        return self.loc if self.df > 1 else None, variance

    def crps(self, observed: float) -> float:
        df = self.df
        if df <= 0.5 or abs(df - 1) < 1e-6:  # the integral is infinite, or the formula is 0 / 0
            return super().crps(observed)
        z = standardise(observed, self.loc, self.scale)
        bell = 2 * np.exp(student_log_density(df, z)) * (df + z * z) / (df - 1)
        spread = 2 * sqrt(df) / (df - 1) * exp(betaln(0.5, df - 0.5) - 2 * betaln(0.5, df / 2))
        return float((observed - self.loc) * (2 * stdtr(df, z) - 1) + self.scale * (bell - spread))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "student_t", **asdict(self)}


def standardise(x: ArrayLike, loc: Floats | float, scale: Floats | float) -> Floats:
    with np.errstate(over="ignore"):
        return np.minimum(np.maximum((floats(x) - loc) / scale, -_FARTHEST), _FARTHEST)
