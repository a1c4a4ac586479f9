"""Mixtures: of any densities, and of many Student-t's that share their degrees of freedom."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from ..arrays import Floats
from .base import TABLE_LEVELS, Density, floats, invert
from .parametric import standardise, student_log_density, student_quantile

_MAX_KNOTS = 2_000
_LOCATION_CUTS = ndtr(np.linspace(-2.75, 2.75, 19))


class Mixture(Density):
    def __init__(self, components: Sequence[Density], weights: ArrayLike | None = None) -> None:
        given = np.ones(len(components)) if weights is None else floats(weights)
        self.components = [part for part, weight in zip(components, given, strict=True) if weight]
        self._given = given[given > 0]
        self.weights = self._given / self._given.sum()

    def cdf(self, x: ArrayLike) -> Floats:
        total = sum(w * part.cdf(x) for w, part in zip(self.weights, self.components, strict=True))
        return np.minimum(total, 1.0)

    def quantile(self, levels: ArrayLike) -> Floats:
        """Midway between two components where the CDF is flat at the level."""
        levels = floats(levels)
        ends = [part.quantile([levels.min(), levels.max()]) for part in self.components]
        knots = np.union1d(self.knots, ends)
        knots = np.union1d(knots, np.nextafter(knots, -np.inf))  # so that a jump is bracketed
        nudge = 1e-8 * np.minimum(levels, 1 - levels)
        return invert(self.cdf, np.stack([levels - nudge, levels + nudge]), knots).mean(axis=0)

    def log_density(self, x: ArrayLike) -> Floats:
        pairs = zip(np.log(self.weights), self.components, strict=True)
        return np.logaddexp.reduce([weight + part.log_density(x) for weight, part in pairs])

    def moments(self) -> tuple[float | None, float | None]:
        means, variances = floats([part.moments() for part in self.components]).T  # None is NaN
        return _pooled_moments(self.weights, means, variances)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        counts = zip(rng.multinomial(size, self.weights), self.components, strict=True)
        return rng.permutation(np.concatenate([part.draw(n, rng) for n, part in counts if n]))

    @cached_property
    def knots(self) -> Floats:
        knots = np.unique(np.concatenate([part.knots for part in self.components]))
        return np.union1d(knots[:: 1 + len(knots) // _MAX_KNOTS], knots[-1])

    def to_dict(self) -> dict[str, Any]:
        components = [part.to_dict() for part in self.components]
        return {"kind": "mixture", "weights": self._given.tolist(), "components": components}


class StudentMixture(Density):
    """The predictive density of a cloud of conjugate models."""

    def __init__(self, weights: ArrayLike, locs: ArrayLike, scales: ArrayLike, df: float) -> None:
        self.weights, self.locs, self.scales = floats(weights), floats(locs), floats(scales)
        self.df = df

    @classmethod
    def condense(cls, locs: Floats, scales: Floats, df: float) -> "StudentMixture":
        """Merge equally weighted components into at most 60, keeping the mean and variance.

        They are sorted into 20 bands by location, finer in the tails, and into thirds by scale.
        """
        size = len(locs)
        band = np.searchsorted(np.sort(locs)[(_LOCATION_CUTS * size).astype(int)], locs)
        third = np.searchsorted(np.sort(scales)[[size // 3, 2 * size // 3]], scales)
        _, cell, counts = np.unique(3 * band + third, return_inverse=True, return_counts=True)
        means = locs[0] + np.bincount(cell, locs - locs[0]) / counts
        squares = scales**2 + (locs - means[cell]) ** 2 * max(1 - 2 / df, 0.1)
        return cls(counts / size, means, np.sqrt(np.bincount(cell, squares) / counts), df)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum((stdtr(self.df, self._z(x)) * self.weights).sum(axis=-1), 1.0)

    def quantile(self, levels: ArrayLike) -> Floats:
        levels = floats(levels)
        ends = self._each_quantile(floats([levels.min(), levels.max()]))
        return invert(self.cdf, levels, np.union1d(self.knots, [ends.min(), ends.max()]))

    def log_density(self, x: ArrayLike) -> Floats:
        each = student_log_density(self.df, self._z(x)) + np.log(self.weights / self.scales)
        return np.logaddexp.reduce(each, axis=-1)

    def moments(self) -> tuple[float | None, float | None]:
        inflation = self.df / (self.df - 2) if self.df > 2 else np.nan
        means = self.locs if self.df > 1 else self.locs * np.nan
        return _pooled_moments(self.weights, means, self.scales**2 * inflation)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.locs), size, p=self.weights)
        return self.locs[chosen] + self.scales[chosen] * rng.standard_t(self.df, size)

    @cached_property
    def knots(self) -> Floats:
        """Quantiles of the components' own quantiles, which are near the mixture's."""
        points = self._each_quantile(TABLE_LEVELS).ravel()
        masses = np.outer(np.gradient(TABLE_LEVELS), self.weights).ravel()
        order = np.argsort(points)
        chosen = np.searchsorted(np.cumsum(masses[order]), TABLE_LEVELS).clip(max=len(order) - 1)
        return np.unique(points[order[[0, *chosen, -1]]])

    def _each_quantile(self, levels: Floats) -> Floats:
        return self.locs + self.scales * student_quantile(self.df, levels)[:, None]

    def _z(self, x: ArrayLike) -> Floats:
        return standardise(floats(x)[..., None], self.locs, self.scales)

    def to_dict(self) -> dict[str, Any]:
        arrays = {"weights": self.weights, "locs": self.locs, "scales": self.scales}
        lists = {name: array.tolist() for name, array in arrays.items()}
        return {"kind": "student_mixture", **lists, "df": self.df}


def _pooled_moments(
    weights: Floats, means: Floats, variances: Floats
) -> tuple[float | None, float | None]:
    mean = means[0] + (weights * (means - means[0])).sum()
    variance = (weights * (variances + (means - mean) ** 2)).sum()
    return (
        float(mean) if np.isfinite(mean) else None,
        float(variance) if np.isfinite(variance) else None,
    )
