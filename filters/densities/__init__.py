"""Densities on the real line: the seven kinds that agents send, and those that combiners make."""

from collections.abc import Callable, Mapping
from typing import Any

from .base import Density
from .batches import moment_table, quantile_table
from .mixtures import Mixture, StudentMixture
from .parametric import Normal, StudentT
from .piecewise import Histogram, Quantiles
from .samples import Point, Samples
from .transformed import Domain, Transformed

__all__ = [
    "Density",
    "Domain",
    "Histogram",
    "Mixture",
    "Normal",
    "Point",
    "Quantiles",
    "Samples",
    "StudentMixture",
    "StudentT",
    "Transformed",
    "from_dict",
    "moment_table",
    "quantile_table",
]

_KINDS: dict[str, Callable[..., Density]] = {
    "normal": Normal,
    "student_t": StudentT,
    "samples": Samples,
    "quantiles": Quantiles,
    "histogram": Histogram,
    "mixture": lambda weights, components: Mixture([from_dict(c) for c in components], weights),
    "point": Point,
    "student_mixture": StudentMixture,
    "transformed": lambda inner, domain: Transformed(from_dict(inner), Domain(**domain)),
}


def from_dict(spec: Mapping[str, Any]) -> Density:
    """Build a density from an event's `density` object, or from `Density.to_dict`."""
    fields = dict(spec)
    return _KINDS[fields.pop("kind")](**fields)
