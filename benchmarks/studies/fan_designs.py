"""The four Monte Carlo designs of Fan's section 4: three point forecasts, and two breaks."""

import numpy as np

from densecast.filters import Case, Point
from densecast.filters.randomness import keyed_generator

PERIODS = 300

_ATTRACTORS = np.array([[0.9, 0.1, 0.0], [0.0, 0.9, 0.1], [0.1, 0.0, 0.9]])
_LAGS = np.array([[0.5, 0.2, 0.1], [0.3, 0.4, 0.2], [0.1, 0.3, 0.5]])
_SHOCKS = np.array([[0.6, 0.1, 0.2], [0.1, 0.7, 0.2], [0.2, 0.2, 0.3]])


def simulate(design, replication):
    """Designs 1 and 2 have moderately correlated forecasts, and 2 and 4 persistent weights."""
    rng = keyed_generator("design", design, replication)
    forecasts = _from_indicators(rng) if design <= 2 else _from_factor(rng)
    signal = (forecasts * _weights(design % 2 == 0, rng)).sum(axis=1)
    outcomes = 1 + signal + rng.normal(0, np.sqrt(signal.var() / 10), PERIODS)
    return [
        Case({str(j): Point(x) for j, x in enumerate(row)}, y)
        for row, y in zip(forecasts.tolist(), outcomes.tolist(), strict=True)
    ]


def _from_indicators(rng):
    indicators = rng.multivariate_normal(np.zeros(3), _SHOCKS, PERIODS, method="cholesky")
    for t in range(1, PERIODS):
        indicators[t] += _LAGS @ indicators[t - 1]
    return indicators @ rng.normal(size=(3, 3))


def _from_factor(rng):
    factor = rng.normal(size=PERIODS)
    for t in range(1, PERIODS):
        factor[t] += 0.8 * factor[t - 1]
    own = rng.multivariate_normal(np.zeros(3), 0.125 * (np.eye(3) + 1), PERIODS, method="cholesky")
    return factor[:, None] + own


def _weights(persistent, rng):
    """A Dirichlet's parameter of 0 gives a weight of 0."""
    weights = [_ATTRACTORS[0]]
    for t in range(PERIODS):
        attractor, speed = _ATTRACTORS[t // 100], 0.1 if t % 100 else 0.5
        mean = (1 - speed) * weights[-1] + speed * attractor
        gammas = rng.standard_gamma(80 * mean if persistent else 10 * attractor)
        weights.append(gammas / gammas.sum())
    return np.array(weights[1:])
