"""Mixtures: of any densities, and of many Student-t's that share their degrees of freedom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...config.caching import cached_property
from ..arrays import Floats, kernel
from .base import TABLE_LEVELS, Density, floats, invert, weighted_moments
from .parametric import Normal, StudentT, standardise
from .student import (
    LAST_STUDENT_SCORE,
    mixture_quantile,
    student_cdf,
    student_log_density,
    student_quantile,
)

_KNOT_BUDGET = 100_000  # knots times components, which is what a pass over the knots costs
_MIN_KNOTS = 1_000
_LOCATION_CUTS = ndtr(np.linspace(-2.75, 2.75, 19))


class Mixture(Density):
    def __init__(self, components: Sequence[Density], weights: ArrayLike | None = None) -> None:
        given = np.ones(len(components)) if weights is None else floats(weights)
        kept = given / given.sum() > 0
        self.components = [part for part, keep in zip(components, kept, strict=True) if keep]
        self._given = given[kept]
        self.weights = self._given / self._given.sum()

    def cdf(self, x: ArrayLike) -> Floats:
        total = sum(w * part.cdf(x) for w, part in zip(self.weights, self.components, strict=True))
        return np.minimum(total, 1.0)

    def quantile(self, levels: ArrayLike) -> Floats:
        """Midway between two components where the CDF is flat at the level."""
        levels = floats(levels)
        # The outer levels bracket the ends of a flat stretch, which lie past the parts' knots.
        outer = [levels.min(initial=0.5), levels.max(initial=0.5), 1e-10, 1 - 1e-10]
        knots = np.union1d(self.knots, [part.quantile(outer) for part in self.components])
        lowest = knots[0]
        if not all(isinstance(part, Normal | StudentT) for part in self.components):
            knots = np.union1d(knots, np.nextafter(knots, -np.inf))  # so that a jump is bracketed
        nudge = 1e-8 * np.minimum(levels, 1 - levels)
        sides = invert(self.cdf, np.stack([levels - nudge, levels + nudge]), knots)
        return np.maximum(sides.mean(axis=0), lowest)

    def log_density(self, x: ArrayLike) -> Floats:
        pairs = zip(np.log(self.weights), self.components, strict=True)
        return np.logaddexp.reduce([weight + part.log_density(x) for weight, part in pairs])

    def moments(self) -> tuple[float | None, float | None]:
        means, variances = floats([part.moments() for part in self.components]).T  # None is NaN
        return _pooled_moments(self.weights, means, variances)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        counts = zip(rng.multinomial(size, self.weights), self.components, strict=True)
        return rng.permutation(np.concatenate([part.draw(n, rng) for n, part in counts]))

    @cached_property
    def knots(self) -> Floats:
        knots = np.unique(np.concatenate([part.knots for part in self.components]))
        most = max(_KNOT_BUDGET // len(self.components), _MIN_KNOTS)
        return np.union1d(knots[:: 1 + len(knots) // most], knots[-1])

    def shrink(self) -> None:
        super().shrink()
        for part in self.components:
            part.shrink()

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
        size, locs, scales = len(locs), floats(locs), floats(scales)
        bands = np.sort(locs)[(_LOCATION_CUTS * size).astype(int)]
        thirds = np.sort(scales)[[size // 3, 2 * size // 3]]
        cells = _cells(np.array([locs, scales]), bands, thirds, max(1 - 2 / df, 0.1))
        counts, means, squares = cells[:, cells[0] > 0]
        merged = np.sqrt(squares / counts)
        return cls(counts / size, means, np.maximum(merged, scales.min()), df)  # squares underflow

    def rescaled(self, centre: float, unit: float) -> "StudentMixture":
        """The density of centre + unit * x."""
        return StudentMixture(self.weights, centre + unit * self.locs, unit * self.scales, self.df)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.minimum((student_cdf(self.df, self._z(x)) * self.weights).sum(axis=-1), 1.0)

    def quantile(self, levels: ArrayLike) -> Floats:
        levels = floats(levels)
        quick = mixture_quantile(self.df, self.weights, self.locs, self.scales, levels.ravel())
        if (np.diff(quick[np.argsort(levels, axis=None)], prepend=-np.inf) >= 0).all():
            return quick.reshape(levels.shape)
        ends = self._each_quantile(floats([levels.min(initial=0.5), levels.max(initial=0.5)]))
        return invert(self.cdf, levels, np.union1d(self.knots, [ends.min(), ends.max()]))

    def log_density(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            heights = np.log(self.weights) - np.log(self.scales)
        return np.logaddexp.reduce(student_log_density(self.df, self._z(x)) + heights, axis=-1)

    def moments(self) -> tuple[float | None, float | None]:
        inflation = self.df / (self.df - 2) if self.df > 2 else np.nan
        means = self.locs if self.df > 1 else self.locs * np.nan
        return _pooled_moments(self.weights, means, self.scales**2 * inflation)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.locs), size, p=self.weights)
        z = rng.standard_t(self.df, size).clip(-LAST_STUDENT_SCORE, LAST_STUDENT_SCORE)
        return self.locs[chosen] + self.scales[chosen] * z

    @cached_property
    def knots(self) -> Floats:
        """Quantiles of the components' own quantiles, which are near the mixture's.

        An even share of those points is kept as well, to mark the valleys between modes.
        """
        points = self._each_quantile(TABLE_LEVELS).ravel()
        masses = np.outer(np.gradient(TABLE_LEVELS), self.weights).ravel()
        order = np.argsort(points)
        chosen = np.searchsorted(np.cumsum(masses[order]), TABLE_LEVELS).clip(max=len(order) - 1)
        return np.union1d(points[order[[*chosen, -1]]], points[order[:: len(self.locs)]])

    def _each_quantile(self, levels: Floats) -> Floats:
        return self.locs + self.scales * student_quantile(self.df, levels)[:, None]

    def _z(self, x: ArrayLike) -> Floats:
        return standardise(floats(x)[..., None], self.locs, self.scales)

    def to_dict(self) -> dict[str, Any]:
        arrays = {"weights": self.weights, "locs": self.locs, "scales": self.scales}
        lists = {name: array.tolist() for name, array in arrays.items()}
        return {"kind": "student_mixture", **lists, "df": self.df}


@kernel
def _cells(parts: Floats, bands: Floats, thirds: Floats, spread_share: float) -> Floats:
    """For each band and third: the count, the mean location, and the sum of squared scales."""
    cells, own = np.zeros((3, 3 * len(bands) + 3)), np.zeros(parts.shape[1], np.int64)
    for row, cuts, stride in ((0, bands, 3), (1, thirds, 1)):
        for cut in cuts:
            for n in range(len(own)):
                own[n] += stride * (parts[row, n] > cut)
    for n, cell in enumerate(own):
        cells[0, cell] += 1
        cells[1, cell] += parts[0, n] - parts[0, 0]
    for each in range(cells.shape[1]):
        cells[1, each] = parts[0, 0] + cells[1, each] / cells[0, each]
    for n, cell in enumerate(own):
        cells[2, cell] += parts[1, n] ** 2 + (parts[0, n] - cells[1, cell]) ** 2 * spread_share
    return cells


def _pooled_moments(
    weights: Floats, means: Floats, variances: Floats
) -> tuple[float | None, float | None]:
    mean, spread = weighted_moments(weights, means)
    variance = spread + (weights * variances).sum()
    return mean if np.isfinite(mean) else None, float(variance) if np.isfinite(variance) else None
