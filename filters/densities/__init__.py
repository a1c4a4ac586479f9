"""Densities of one variable: the seven kinds that agents send, and those that combiners make.

`base` defines `Density`. The kinds are in `parametric`, `piecewise`, `samples`, `mixtures` and
`transformed`, and their kernels in `student`, `curves` and `mixture_kernels`. `serialisation`
converts them to and from JSON and bytes. `batches` and `forms` work on many at once.

>>> pool = Mixture([Normal(0.0, 1.0), from_dict({"kind": "point", "value": 2.0})])
>>> pool.mean
1.0
>>> quantile_table([Normal(0.0, 1.0), Point(2.0)], [0.5, 0.975]).round(2).tolist()
[[0.0, 1.96], [2.0, 2.0]]
"""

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
