"""What every density offers, with numerical defaults."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ..arrays import Floats

SCORES = np.linspace(-5.0, 5.0, 41)
"""The normal scores at which `Density.table` holds quantiles."""
TABLE_LEVELS: Floats = ndtr(SCORES)

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_STRAY_MASS = 1e-6


class Density(ABC):
    """A distribution on the real line. Methods take a number or an array, and keep its shape."""

    stated_levels: Floats | None = None
    """The levels of a density that was given as quantiles."""
    stated_minimum: float | None = None
    """The lowest value named by a density that was given as values."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats: ...

    @abstractmethod
    def quantile(self, levels: ArrayLike) -> Floats: ...

    @abstractmethod
    def log_density(self, x: ArrayLike) -> Floats: ...

    @abstractmethod
    def moments(self) -> tuple[float | None, float | None]:
        """The mean and the variance, each None if it does not exist."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` turns back into this density."""

    @property
    def mean(self) -> float | None:
        return self.moments()[0]

    @property
    def sd(self) -> float | None:
        variance = self.moments()[1]
        return None if variance is None else float(np.sqrt(variance))

    @cached_property
    def table(self) -> Floats:
        """Quantiles at `SCORES`: the form in which kernels take any kind of density."""
        return self.quantile(TABLE_LEVELS)

    @cached_property
    def knots(self) -> Floats:
        """Rising points that span the density, between which its CDF is smooth."""
        return self.table

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.quantile(rng.uniform(np.finfo(float).eps, 1.0, size))

    def crps(self, observed: float) -> float:
        """The integral of (CDF - step at the outcome) squared, by quadrature between knots."""
        edges = np.unique(np.append(self.knots, observed))
        half = np.diff(edges)[:, None] / 2
        gap = self.cdf(edges[:-1, None] + half * (1 + _NODES)) - (edges[:-1, None] >= observed)
        return float((gap**2 * half * _NODE_WEIGHTS).sum())


def floats(values: Any) -> Floats:
    return np.asarray(values, dtype=float)


def stand_in_scale(level: float) -> float:
    """A scale for something that has no spread: a small share of its level."""
    return 0.01 * (abs(level) if abs(level) > 1e-100 else 1.0)


def stray_log_density(x: Floats, centre: float, scale: float) -> Floats:
    """The log density where a forecast puts no mass: a millionth of a Cauchy's, bad but finite."""
    return np.log(_STRAY_MASS * scale / np.pi) - 2 * np.log(np.hypot(scale, x - centre))


def invert(cdf: Callable[[Floats], Floats], levels: Floats, knots: Floats) -> Floats:
    """Solve cdf(x) = level between rising knots, by the Illinois method on normal scores."""

    def score(probability: Floats) -> Floats:
        return ndtri(np.clip(probability, 1e-300, 1 - 1e-16))

    target = score(levels.ravel())
    at_knots = np.maximum.accumulate(score(cdf(knots)))
    upper = np.searchsorted(at_knots, target).clip(0, len(knots) - 1)
    lower = np.maximum(upper - 1, 0)
    old, old_miss = knots[lower], at_knots[lower] - target
    new, new_miss = knots[upper], at_knots[upper] - target
    for _ in range(60):
        narrow = np.abs(new - old) <= 2 * np.spacing(np.abs(new))
        busy = np.flatnonzero((np.abs(new_miss) > 1e-9) & (old_miss * new_miss < 0) & ~narrow)
        if not len(busy):
            break
        a, b, miss_a, miss_b = old[busy], new[busy], old_miss[busy], new_miss[busy]
        guess = b - (b - a) * (miss_b / (miss_b - miss_a))
        miss = score(cdf(guess)) - target[busy]
        crossed = miss * miss_b < 0
        old[busy], old_miss[busy] = np.where(crossed, b, a), np.where(crossed, miss_b, miss_a / 2)
        new[busy], new_miss[busy] = guess, miss
    return new.reshape(levels.shape)
