"""The simulation designs of Billio et al.'s section 5. A model is (constant, slope, lag).

Agents are named "0", "1" and so on, and "0" is the true model.
"""

import numpy as np

from densecast.filters import Case, Normal

BIASED = [(0.1, 0.6, 1), (0.3, 0.2, 2), (0.5, 0.1, 1)]
UNBIASED = [(0.1, 0.6, 1), (0.125, 0.5, 2), (0.2, 0.2, 1)]
BREAK = [(0.1, 0.6, 1), (0.4, 0.2, 1), (0.9, 0.1, 1)]
NOISE = 0.05


def persistent(slope):
    """The true model's mean is that of a rival at slopes of 0.6 and 0.84."""
    return [(0.1, slope, 1), (0.125, 0.5, 2), (0.5, 0.2, 1)]


def autoregressions(models, seed=0, periods=100, change=None):
    """The first model is the true one, and from period `change` on, the second."""
    rng, series, cases = np.random.default_rng(seed), [0.25, 0.25], []
    for t in range(periods):
        means = [constant + slope * series[-lag] for constant, slope, lag in models]
        series.append(means[change is not None and t >= change] + NOISE * rng.normal())
        cases.append(Case({str(j): Normal(m, NOISE) for j, m in enumerate(means)}, series[-1]))
    return cases


def stochastic_volatility(persistence, shock, seed=0, periods=1_000):
    """Both agents have the true mean, and only the first knows the volatility."""
    rng, log_variance, last, cases = np.random.default_rng(seed), 0.0, 0.0, []
    for _ in range(periods):
        log_variance = 0.0025 + persistence * log_variance + shock * rng.normal()
        mean, sd = 0.01 + 0.02 * last, float(np.exp(log_variance / 2))
        last = mean + sd * rng.normal()
        cases.append(Case({"0": Normal(mean, sd), "1": Normal(mean, NOISE)}, last))
    return cases


def without_true_model(cases):
    return [Case({j: each for j, each in panel.items() if j != "0"}, y) for panel, y in cases]
