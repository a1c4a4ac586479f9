"""The simulation designs of Billio et al.'s section 5. A model is (constant, slope, lag)."""

import numpy as np
from panels import run
from statsmodels.datasets import macrodata

from densecast.filters import Case, Normal

BIASED = [(0.1, 0.6, 1), (0.3, 0.2, 2), (0.5, 0.1, 1)]
UNBIASED = [(0.1, 0.6, 1), (0.125, 0.5, 2), (0.2, 0.2, 1)]
BREAK = [(0.1, 0.6, 1), (0.4, 0.2, 1), (0.9, 0.1, 1)]
NOISE = 0.05


def autoregressions(models, seed=0, periods=100, change=None):
    """The first model is the true one, and from period `change` on, the second."""
    rng, series, cases = np.random.default_rng(seed), [0.25, 0.25], []
    for t in range(periods):
        means = [constant + slope * series[-lag] for constant, slope, lag in models]
        series.append(means[change is not None and t >= change] + NOISE * rng.normal())
        cases.append(Case({str(j): Normal(m, NOISE) for j, m in enumerate(means)}, series[-1]))
    return cases


def weight_paths(combiner, cases, **options):
    """(periods, agents, 3)"""
    return np.array([each.weights for each in run(combiner, cases, **options)[0]])


def gdp_growth():
    """US quarterly growth from 1970 to 2009, and autoregressions of orders 1 to 6 fitted so far."""
    growth, cases = 100 * np.diff(np.log(macrodata.load().data["realgdp"].to_numpy())), []
    for t in range(43, len(growth)):
        panel = {}
        for order in range(1, 7):
            rows = np.array([[1, *growth[i - order : i]] for i in range(order, t + 1)])
            slopes, squares, *_ = np.linalg.lstsq(rows[:-1], growth[order:t])
            sd = np.sqrt(squares[0] / (t - 2 * order - 1))
            panel[str(order)] = Normal(float(rows[-1] @ slopes), float(sd))
        cases.append(Case(panel, growth[t]))
    return cases
