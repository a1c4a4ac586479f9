"""Normal and Student-t densities."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from math import erf, exp, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from ..arrays import Floats
from .base import Density, floats

LAST_STUDENT_SCORE = 1e30  # in scales; where the heaviest tails are cut
_CACHED_LEVELS = 100
_FARTHEST = 1e100  # in scales; keeps the square of a distance finite
_LAST_SCORE = 40.0  # past the normal score of any level but 0 and 1
_TAIL_STEP, _TAIL_PIECES = 1 / 128, 512  # in asinh(z), so out to 27 scales


@dataclass(frozen=True)
class Normal(Density):
    loc: float
    scale: float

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


def student_log_density(df: float, z: Floats) -> Floats:
    df = max(df, 1 / _FARTHEST)
    return -betaln(0.5, df / 2) - 0.5 * np.log(df) - (df + 1) / 2 * np.log1p(z * z / df)


def student_cdf(df: float, z: Floats) -> Floats:
    """Several times quicker than `stdtr` on many values of one df, and within 1e-10 of it."""
    place = np.arcsinh(np.abs(z)) / _TAIL_STEP
    piece = np.fmin(place, _TAIL_PIECES - 1).astype(np.intp)
    a, b, c, d = _log_tail_cubics(df).take(piece, axis=1)
    t = np.minimum(place - piece, 1)
    tail = np.exp(a + t * (b + t * (c + t * d)))
    far = place > _TAIL_PIECES
    tail[far] = stdtr(df, -np.abs(z[far]))
    return np.where(z < 0, tail, 1 - tail)


@lru_cache(maxsize=256)
def _log_tail_cubics(df: float) -> Floats:
    """Hermite coefficients, (4, pieces), of the log of the mass beyond z, against asinh(z)."""
    u = np.arange(_TAIL_PIECES + 1) * _TAIL_STEP
    height = np.log(stdtr(df, -np.sinh(u)))
    slope = -np.exp(student_log_density(df, np.sinh(u)) - height) * np.cosh(u) * _TAIL_STEP
    rise, left, right = np.diff(height), slope[:-1], slope[1:]
    return np.stack([height[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


def student_quantile(df: float, levels: Floats) -> Floats:
    """Quantiles that stay finite and in order, however few the degrees of freedom.

    Forecasts repeat their degrees of freedom and their levels, so short lists are cached.
    """
    if levels.ndim == 1 and len(levels) <= _CACHED_LEVELS:
        return _cached_quantile(df, levels.tobytes()).copy()
    return _student_quantile(df, levels)


@lru_cache(maxsize=1024)
def _cached_quantile(df: float, levels: bytes) -> Floats:
    return _student_quantile(df, np.frombuffer(levels))


def _student_quantile(df: float, levels: Floats) -> Floats:
    tail = np.abs(stdtrit(df, np.minimum(levels, 1 - levels)))
    return np.sign(levels - 0.5) * np.fmin(tail, LAST_STUDENT_SCORE)
