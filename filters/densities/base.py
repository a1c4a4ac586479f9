"""The base class of every density, and the numerical methods behind its defaults."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...config.caching import cached_property
from ..arrays import Floats, kernel

SCORES = np.linspace(-5.0, 5.0, 41)
"""The normal scores at which `Density.table` holds quantiles."""
BELOW, MIDDLE, ABOVE = (int(place) for place in np.searchsorted(SCORES, [-1.0, 0.0, 1.0]))
"""The places there of the median, and of one sd to each side."""

TABLE_LEVELS: Floats = ndtr(SCORES)
NO_LEVELS: Floats = np.empty(0)

SCORE_COLUMNS = 5
"""A table of scores holds the error, the log score, the CRPS, the WIS and the PIT."""

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_STRAY_MASS = 1e-6
_SECANT_STEPS = 20


class Density(ABC):
    """A distribution on the real line. Methods take a number or an array, and keep its shape."""

    stated_levels: Floats | None = None
    """The levels of a density that was given as quantiles."""
    stated_minimum: float | None = None
    """The lowest value named by a density that was given as values."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """Return the probability of a value at or below `x`."""

    @abstractmethod
    def quantile(self, levels: ArrayLike) -> Floats:
        """Return the values at which the CDF reaches `levels`, which are from 0 to 1."""

    @abstractmethod
    def log_density(self, x: ArrayLike) -> Floats:
        """Return the log density at `x`. Atoms are smoothed, so it is always finite."""

    @abstractmethod
    def moments(self) -> tuple[float | None, float | None]:
        """Return the mean and the variance, each None if it does not exist."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which `from_dict` turns back into this density."""

    @property
    def mean(self) -> float | None:
        """The mean, or None if it does not exist."""
        return self.moments()[0]

    @property
    def sd(self) -> float | None:
        """The standard deviation, or None if it does not exist."""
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

    def shrink(self) -> None:
        """Drop the cached knots, which may be thousands."""
        vars(self).pop("knots", None)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return `size` independent draws."""
        return self.quantile(rng.uniform(np.finfo(float).eps, 1.0, size))

    def crps(self, observed: float) -> float:
        """Return the continuous ranked probability score on an outcome. Lower is better."""
        x, weights = quadrature(np.union1d(self.knots, observed))
        return float((weights * (self.cdf(x) - (x >= observed)) ** 2).sum())


def floats(values: Any) -> Floats:
    return np.asarray(values, dtype=float)


def quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights, three between each pair of rising edges."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _NODE_WEIGHTS


def weighted_moments(weights: Floats, values: Floats) -> tuple[float, float]:
    """Return the mean and variance, summed about the heaviest value to keep all digits."""
    centre = values[weights.argmax()]
    mean = centre + (weights * (values - centre)).sum()
    return float(mean), float((weights * (values - mean) ** 2).sum())


def stand_in_scale(level: float) -> float:
    """Return a scale for something that has no spread: 1% of its level."""
    return 0.01 * (abs(level) if abs(level) > 1e-100 else 1.0)


def stray_log_density(x: Floats, centre: float, scale: float) -> Floats:
    """Return the log density where a forecast has no mass: a millionth of a Cauchy's."""
    return np.log(_STRAY_MASS / np.pi) + np.log(scale) - 2 * np.log(np.hypot(scale, x - centre))


@kernel
def pit_step(observed: float) -> float:
    """Return how far to each side of an outcome the PIT looks, which exceeds any rounding."""
    return float(32 * (np.nextafter(abs(observed), np.inf) - abs(observed)))


def invert(cdf: Callable[[Floats], Floats], levels: Floats, knots: Floats) -> Floats:
    """Solve cdf(x) = level between rising knots, by the Anderson-Bjorck method on normal scores.

    Bisection finishes what that leaves, such as a jump inside a bracket.
    """

    def score(probability: Floats) -> Floats:
        return ndtri(np.clip(probability, 1e-300, 1 - 1e-16))

    target = score(levels.ravel())
    at_knots = np.maximum.accumulate(score(cdf(knots)))
    upper = np.searchsorted(at_knots, target).clip(0, len(knots) - 1)
    lower = np.maximum(upper - 1, 0)
    old, old_miss = knots[lower], at_knots[lower] - target
    new, new_miss = knots[upper], at_knots[upper] - target
    for step in range(_SECANT_STEPS + 64):
        narrow = np.abs(new - old) <= 4 * np.spacing(np.abs(new))
        busy = np.flatnonzero((np.abs(new_miss) > 1e-9) & (old_miss * new_miss < 0) & ~narrow)
        if not len(busy):
            break
        a, b, miss_a, miss_b = old[busy], new[busy], old_miss[busy], new_miss[busy]
        guess = (
            b - (b - a) * (miss_b / (miss_b - miss_a)) if step < _SECANT_STEPS else _middle(a, b)
        )
        miss = score(cdf(guess)) - target[busy]
        crossed = miss * miss_b < 0
        damped = miss_a * np.maximum(1 - miss / miss_b, 0.5)
        old[busy], old_miss[busy] = np.where(crossed, b, a), np.where(crossed, miss_b, damped)
        new[busy], new_miss[busy] = guess, miss
    x = np.where((new_miss < -1e-9) & (old_miss > 0), old, new)  # the top of a jump
    order = np.argsort(target, kind="stable")
    x[order] = np.maximum.accumulate(x[order])  # rounding must not make quantiles cross
    return x.reshape(levels.shape)


def _middle(a: Floats, b: Floats) -> Floats:
    """Return the float halfway from a to b by count, so that 64 halvings close any bracket."""
    rank = sum(np.where(x < 0, -1, 1) * (np.abs(x).view(np.int64) // 2) for x in (a, b))
    return np.sign(rank) * np.abs(rank).view(np.float64)
