"""Densities made of separate values: samples, and a point forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ...config.caching import cached_property
from ..arrays import Floats
from .base import Density, floats, stand_in_scale, stray_log_density, weighted_moments
from .curves import Curves
from .parametric import Normal, standardise


class Samples(Density):
    """The empirical distribution of some draws. Only its log density is smoothed.

    That uses a Gaussian kernel with the bandwidth 0.9 min(sd, IQR / 1.349) n^(-1/5), where n is the
    effective sample size.

    Args:
        values: The draws.
        weights: A weight of at least 0 for each, which is normalised. By default they are equal.
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        values = floats(values)
        given = np.ones(len(values)) if weights is None else floats(weights)
        order = np.argsort(values, kind="stable")
        order = order[given[order] / given.sum() > 0]
        self.values, self._given = values[order], given[order]
        self.weights = self._given / self._given.sum()
        running = np.cumsum(self._given)
        self._below = np.append(0.0, running / running[-1])
        self.stated_minimum = float(self.values[0])

    @property
    def has_unit_weights(self) -> bool:
        return bool((self._given == 1).all())

    def cdf(self, x: ArrayLike) -> Floats:
        return self._below[np.searchsorted(self.values, floats(x), side="right")]

    def quantile(self, levels: ArrayLike) -> Floats:
        """Return quantiles. Where the CDF is flat at a level, take the flat part's middle."""
        inner, levels = self._below[1:-1], floats(levels)
        low, high = (self.values[np.searchsorted(inner, levels + s)] for s in (-1e-12, 1e-12))
        return (low + high) / 2

    def log_density(self, x: ArrayLike) -> Floats:
        x, first = floats(x), float(self.values[0])
        if first == self.values[-1]:
            return _spike_log_density(x, first, stand_in_scale(first))
        kernels = Normal(0.0, self._bandwidth).log_density(x[..., None] - self.values)
        return logsumexp(kernels + np.log(self.weights), axis=-1)

    def moments(self) -> tuple[float, float]:
        return weighted_moments(self.weights, self.values)

    def crps(self, observed: float) -> float:
        distance = self.values - observed
        middle = self._below[:-1] + self.weights / 2
        return float(2 * (self.weights * distance * ((distance > 0) - middle)).sum())

    def steps(self) -> Curves:
        """Return the CDF as a curve."""
        return Curves(self.values.repeat(2)[None], self._below.repeat(2)[1:-1], np.zeros((1, 2)))

    @cached_property
    def knots(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def _bandwidth(self) -> float:
        """The kernel's bandwidth, by Silverman's rule."""
        sd = np.sqrt(self.moments()[1])
        quartiles = self.quantile([0.25, 0.75])
        spread = min(sd, (quartiles[1] - quartiles[0]) / 1.349) or sd or stand_in_scale(0.0)
        return max(float(0.9 * spread * (self.weights**2).sum() ** 0.2), 1e-300)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "samples", "values": self.values.tolist(), "weights": self._given.tolist()}


class Point(Samples):
    """A point forecast, which has all its mass at `value`."""

    _given = weights = np.ones(1)
    _below = np.array([0.0, 1.0])

    def __init__(self, value: float) -> None:
        self.values = np.array([value], float)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "point", "value": float(self.values[0])}


class PointCurves(Curves):
    """Many points as curves, which keep the log density of a `Point`."""

    @classmethod
    def at(cls, values: Sequence[float]) -> "PointCurves":
        table = floats(values).repeat(4).reshape(-1, 4)
        return cls(table, floats([0, 0, 1, 1]), np.zeros((len(values), 2)))

    def log_density(self, x: ArrayLike) -> Floats:
        """Return the log densities that `Point` would give."""
        x = floats(x)
        centres = self.values[:, 0].reshape(-1, *[1] * x.ndim)
        scales = floats([stand_in_scale(centre) for centre in self.values[:, 0].tolist()])
        return _spike_log_density(x, centres, scales.reshape(centres.shape))


def _spike_log_density(x: Floats, centre: Any, scale: Any) -> Floats:
    """Return the log density of a narrow normal, over a faint floor."""
    spike = Normal(0.0, 1.0).log_density(standardise(x, centre, scale)) - np.log(scale)
    return np.logaddexp(spike, stray_log_density(x, centre, scale))
