"""Transforms and bounds, which map a stream's own units to the scale on which it is combined."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr

from ...config.caching import cached_property
from ...config.limits import MAGNITUDE
from ...config.packing import whole_json
from ..arrays import Floats
from .base import Density, floats, quadrature, stand_in_scale, stray_log_density
from .mixtures import Pooled
from .piecewise import Piecewise, Quantiles
from .samples import Point

_Map = Callable[[Floats], Floats]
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
    """A stream's `transform` ("none", "log", "log1p", "sqrt" or "logit") and its bounds."""

    transform: str = "none"
    lower: float | None = None
    upper: float | None = None

    @cached_property
    def bounds(self) -> tuple[float, float]:
        own = _TRANSFORMS[self.transform]
        lower = own.lower if self.lower is None else max(self.lower, own.lower)
        return lower, own.upper if self.upper is None else min(self.upper, own.upper)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The bounds of a forecast's values, which also stay within what can be observed."""
        return float(self.bounds[0]), float(min(self.bounds[1], MAGNITUDE))

    @cached_property
    def text(self) -> str:
        """The domain as JSON, which is part of a transformed density's packed shape."""
        return whole_json(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        return {"transform": self.transform, "lower": self.lower, "upper": self.upper}

    def objection(self, value: float) -> str | None:
        """Return the reason why a value cannot be observed, or None if it can."""
        own = _TRANSFORMS[self.transform]
        lower, upper = self.bounds
        if not own.lower <= value <= own.upper or (own.open and value in (own.lower, own.upper)):
            need = "at least 0" if not own.open else "above 0" + " and below 1" * (own.upper == 1)
            return f"the {self.transform} transform needs it to be {need}"
        if not lower <= value <= upper:
            return f"the stream's bounds are {lower:g} and {upper:g}"
        return None

    def forward_value(self, value: float) -> float:
        return float(_TRANSFORMS[self.transform].forward(floats(value)))

    def forward(self, density: Density) -> Density | None:
        """Map a forecast to the working scale. Return None if under 1% of it is in range.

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
        """Map a density back to the stream's own units, within its bounds."""
        if self.lower is None and self.upper is None and self.transform == "none":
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
        """Return the log density or, on a bound, the log of the mass that sits there."""
        x = floats(x)
        working = self._forward(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            result = self.inner.log_density(working) + self._map.log_slope(x)
            if (np.isfinite(result) & (x > self._lower) & (x < self._upper)).all():
                return result
            before, reached = self.inner.cdf([np.nextafter(working, -np.inf), working])
            sliver = (reached == 1) & (before > 1 - 1e-6)  # one float's width, and no atom
            at_lower = np.log(reached)
            at_upper = np.log1p(-np.where(sliver, 1.0, before))
        result = np.where((x == self._lower) & np.isfinite(at_lower), at_lower, result)
        result = np.where((x == self._upper) & np.isfinite(at_upper), at_upper, result)
        usable = np.isfinite(result) & (x >= self._lower) & (x <= self._upper)
        if usable.all():
            return result
        low, centre, high = self.quantile([0.1, 0.5, 0.9])
        stray = stray_log_density(x, centre, (high - low) or stand_in_scale(centre))
        return np.where(usable, result, stray)

    def moments(self) -> tuple[float | None, float | None]:
        return self._moments

    def crps(self, observed: float) -> float:
        if self.domain.transform == "none" and isinstance(self.inner, Piecewise):
            return self.inner.crps(observed, *self.domain.reach)
        if smooth := self._smooth_inner():
            within = min(max(observed, self._lower), self._upper)
            return smooth.integrals(within, self._lower, self._upper)[2] + abs(observed - within)
        return super().crps(observed)

    def _smooth_inner(self) -> Pooled | None:
        """Return the inner density if it is a mixture with fast integrals, or None."""
        bounded = self.domain.transform == "none"
        return (
            self.inner if bounded and isinstance(self.inner, Pooled) and self.inner.smooth else None
        )

    def shrink(self) -> None:
        super().shrink()
        self.inner.shrink()

    @cached_property
    def knots(self) -> Floats:
        """Knots that span the central 99.95% under a transform, as the moments and CRPS do.

        The exponential of a Student-t has no mean, and an infinite CRPS.
        """
        knots = self.inner.knots
        if self.domain.transform != "none":
            ends = self.inner.quantile(_MAPPED_LEVELS[[0, -1]])
            knots = np.append(knots.clip(*ends), ends)
        return np.unique(self._back(knots))

    @cached_property
    def _moments(self) -> tuple[float | None, float | None]:
        """The mean and variance, integrated by parts about the median."""
        has_mean = has_variance = True
        if self.domain.transform == "none" and isinstance(self.inner, Piecewise):
            return self.inner.moments(*self.domain.reach)
        smooth = self._smooth_inner()
        first, last = self._back(floats(smooth.span())) if smooth else self.knots[[0, -1]]
        if self.domain.transform == "none":
            mean, variance = self.inner.moments()
            if variance is not None and self._lower < first <= last < self._upper:
                return mean, variance
            if np.isinf(self._upper - self._lower):
                has_mean, has_variance = mean is not None, variance is not None
        median = float(self.quantile(0.5))
        if smooth:
            area, moment, _ = smooth.integrals(median, min(first, median), max(last, median))
        else:
            x, weights = quadrature(np.union1d(self.knots, median))
            parts = weights * (self.cdf(x) - (x >= median))
            area, moment = float(parts.sum()), float((parts * (x - median)).sum())
        spread = max(-2 * moment - area**2, 0.0)
        return median - area if has_mean else None, spread if has_variance else None

    def _forward(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            mapped = self._map.forward(_clip(x, self._map.lower, self._map.upper))
        return _clip(mapped, -MAGNITUDE, MAGNITUDE)

    def _back(self, working: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return _clip(self._map.inverse(working), *self.domain.reach)

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "transformed",
            "inner": self.inner.to_dict(),
            "domain": self.domain.to_dict(),
        }


def _clip(x: Floats, lower: float, upper: float) -> Floats:
    """Clip as `np.clip` does, but several times faster on a short array."""
    return np.minimum(np.maximum(x, lower), upper)
