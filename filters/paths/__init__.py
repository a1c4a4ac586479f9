"""Joint draws over several periods, from a forecast of each.

The forecasts stay as they are, and a Gaussian copula ties them together. `dependence` estimates its
correlations, `drawing` draws from it and conditions it on a scenario, and `summaries` turns paths
into growth and runs.

>>> import numpy as np
>>> from densecast.filters import Normal
>>> rng = np.random.default_rng(0)
>>> correlation = error_correlation(periods=[1, 2], origins=[0, 0], errors=np.empty((0, 2)))
>>> scores = correlate(rng.standard_normal((1000, 2)), correlation)
>>> draw_paths([Normal(0.5, 0.3), Normal(0.4, 0.4)], scores, rng).shape
(1000, 2)
"""

from .dependence import error_correlation, standard_errors, with_sample_paths
from .drawing import correlate, draw_paths, ranks

__all__ = [
    "correlate",
    "draw_paths",
    "error_correlation",
    "ranks",
    "standard_errors",
    "with_sample_paths",
]
