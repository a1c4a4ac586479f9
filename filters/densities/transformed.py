"""Moving between a stream's own units and the scale on which it is combined."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr

from ...config.limits import MAGNITUDE
from ..arrays import Floats
from .base import SCORES, Density, floats, stand_in_scale, stray_log_density
from .piecewise import Quantiles
from .samples import Point

_Map = Callable[[Floats], Floats]
_MOMENT_SCORES = np.linspace(-3.5, 3.5, 281)
_MOMENT_WEIGHTS = np.exp(-(_MOMENT_SCORES**2) / 2) / np.exp(-(_MOMENT_SCORES**2) / 2).sum()
_MAPPED_LEVELS = ndtr(np.linspace(-3.5, 3.5, 57))


class _Transform(NamedTuple):
    forward: _Map
    inverse: _Map
    log_slope: _Map  # of forward
    lower: float = -np.inf
    upper: float = np.inf
    open: bool = False  # whether the ends themselves are ruled out


_TRANSFORMS = {
    "none": _Transform(floats, floats, np.zeros_like),
    "log": _Transform(np.log, np.exp, lambda x: -np.log(x), 0.0, open=True),
    "log1p": _Transform(np.log1p, np.expm1, lambda x: -np.log1p(x), 0.0),
    "sqrt": _Transform(np.sqrt, lambda y: np.maximum(y, 0) ** 2, lambda x: -np.log(4 * x) / 2, 0.0),
    "logit": _Transform(logit, expit, lambda x: -np.log(x * (1 - x)), 0.0, 1.0, open=True),
}


@dataclass(frozen=True)
class Domain:
    """A stream's transform and bounds."""

    transform: str = "none"
    lower: float | None = None
    upper: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        own = _TRANSFORMS[self.transform]
        lower = own.lower if self.lower is None else max(self.lower, own.lower)
        return lower, own.upper if self.upper is None else min(self.upper, own.upper)

    def objection(self, value: float) -> str | None:
        """Why a value cannot be observed, if it cannot."""
        own, (lower, upper) = _TRANSFORMS[self.transform], self.bounds
        if not own.lower <= value <= own.upper or (own.open and value in (own.lower, own.upper)):
            need = "at least 0" if not own.open else "above 0" + " and below 1" * (own.upper == 1)
            return f"the {self.transform} transform needs it to be {need}"
        if not lower <= value <= upper:
            return f"the stream's bounds are {lower:g} and {upper:g}"
        return None

    def forward_value(self, value: float) -> float:
        return float(_TRANSFORMS[self.transform].forward(floats(value)))

    def forward(self, density: Density) -> Density | None:
        """A forecast on the working scale, or None if the transform can take none of it.

        Mass beyond a closed end of the transform's range moves to that end, and mass beyond an
        open end is left out.
        """
        own = _TRANSFORMS[self.transform]
        if self.transform == "none":
            return density
        below, above = 0.0, 1.0
        if own.open:
            below, above = density.cdf([own.lower, np.nextafter(own.upper, 0)])
            if above - below < 0.01:
                return None
        values = density.quantile(below + (above - below) * _MAPPED_LEVELS)
        margin = 1e-15 if own.open else 0.0
        values = own.forward(np.clip(values, own.lower + margin**10, own.upper - margin))
        return Point(values[0]) if values[0] == values[-1] else Quantiles(_MAPPED_LEVELS, values)

    def backward(self, density: Density) -> Density:
        """A density from the working scale, in the stream's own units and within its bounds."""
        if self == Domain():
            return density
        return Transformed(density, self)


class Transformed(Density):
    """A density mapped back from the working scale. Mass beyond a bound sits on the bound."""

    def __init__(self, inner: Density, domain: Domain) -> None:
        self.inner, self.domain = inner, domain
        self._map = _TRANSFORMS[domain.transform]
        self._lower, self._upper = domain.bounds

    def cdf(self, x: ArrayLike) -> Floats:
        x = floats(x)
        inside = self.inner.cdf(self._forward(x))
        return np.where(x < self._lower, 0.0, np.where(x >= self._upper, 1.0, inside))

    def quantile(self, levels: ArrayLike) -> Floats:
        return self._back(self.inner.quantile(levels))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._back(self.inner.draw(size, rng))

    def log_density(self, x: ArrayLike) -> Floats:
        """On a bound, the log of the mass that sits there."""
        x = floats(x)
        working = self._forward(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            result = self.inner.log_density(working) + self._map.log_slope(x)
            at_lower = np.log(self.inner.cdf(working))
            at_upper = np.log1p(-self.inner.cdf(np.nextafter(working, -np.inf)))
        result = np.where((x == self._lower) & np.isfinite(at_lower), at_lower, result)
        result = np.where((x == self._upper) & np.isfinite(at_upper), at_upper, result)
        usable = np.isfinite(result) & (x >= self._lower) & (x <= self._upper)
        if usable.all():
            return result
        low, centre, high = self.quantile([0.1, 0.5, 0.9])
        stray = stray_log_density(x, centre, (high - low) or stand_in_scale(centre))
        return np.where(usable, result, stray)

    def moments(self) -> tuple[float | None, float | None]:
        """Under a transform, those of the central 99.95%: exp of a Student-t has no mean."""
        working = np.interp(_MOMENT_SCORES, SCORES, self.inner.table)
        mean, variance = _weighted_moments(self._back(working))
        if self.domain.transform != "none":
            return mean, variance
        exact_mean, exact_variance = self.inner.moments()
        if exact_variance is None or exact_mean is None:
            return (
                (mean, variance) if np.isfinite(self._upper - self._lower) else (exact_mean, None)
            )
        # The same sum without the bounds measures the quadrature's error, and takes it out.
        free_mean, free_variance = _weighted_moments(working)
        mean = min(max(mean + exact_mean - free_mean, self._lower), self._upper)
        return mean, variance * exact_variance / free_variance if free_variance else variance

    @cached_property
    def knots(self) -> Floats:
        return np.unique(self._back(self.inner.knots))

    def _forward(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            mapped = self._map.forward(np.clip(x, self._map.lower, self._map.upper))
        return np.clip(mapped, -MAGNITUDE, MAGNITUDE)

    def _back(self, working: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip(self._map.inverse(working), self._lower, min(self._upper, MAGNITUDE))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "transformed", "inner": self.inner.to_dict(), "domain": vars(self.domain)}


def _weighted_moments(values: Floats) -> tuple[float, float]:
    mean = values[0] + (_MOMENT_WEIGHTS * (values - values[0])).sum()
    return float(mean), float((_MOMENT_WEIGHTS * (values - mean) ** 2).sum())
