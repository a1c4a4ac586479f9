"""Densities on the real line: the seven kinds that agents send, and those that combiners make."""

from .base import Density
from .batches import moment_table, quantile_table, summary_table
from .mixtures import Mixture, StudentMixture
from .parametric import Normal, StudentT
from .piecewise import Histogram, Quantiles
from .samples import Point, Samples
from .serialisation import from_dict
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
    "summary_table",
]
