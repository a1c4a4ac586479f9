"""Stochastic volatility, in which the noise's log variance follows an AR(1).

    h[t] = mean + persistence (h[t - 1] - mean) + shock

A path is proposed from the normal mixture of Omori, Chib, Shephard and Nakajima (2007) for the log
of a squared normal, and a Metropolis step removes that approximation.
"""

import numpy as np
from numpy.random import Generator

from .arrays import Floats, long_kernel
from .regimes import choose

MIXTURE = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
)
"""Each component's weight, mean and variance."""

PERSISTENCE, PERSISTENCE_SD = 0.9, 0.1  # of a normal prior, cut to (-1, 1)
SHOCK_VARIANCE = 0.03  # its prior mean
PRIOR_DF = 4  # of every variance's prior

CENTRE = np.array([[0.0, PERSISTENCE, SHOCK_VARIANCE]])


def step(parameters: Floats, logs: Floats, rng: Generator) -> Floats:
    """Draw the next period's log variances."""
    mean, persistence, variance = parameters.T
    return mean + persistence * (logs - mean) + np.sqrt(variance) * rng.standard_normal(len(logs))


def draw_logs(
    parameters: Floats, start: Floats, logs: Floats, noise: Floats, rng: Generator
) -> tuple[Floats, float]:
    """Draw new paths (chains, 1 + periods) given the noise. Also return the share accepted.

    A path begins before the first period, where `start` (chains, 2) is its mean and variance.
    """
    squares = np.log(noise * noise + 1e-300)
    heights, old_misfit = _components(squares - logs[:, 1:])
    chosen = choose(heights.reshape(-1, len(MIXTURE)), rng.random(noise.size)).reshape(noise.shape)
    seen, variances = squares - MIXTURE[chosen, 1], MIXTURE[chosen, 2]
    proposed = _draw_paths(parameters, start, seen, variances, rng.standard_normal(logs.shape))
    _, new_misfit = _components(squares - proposed[:, 1:])
    accepted = rng.exponential(size=len(logs)) > new_misfit - old_misfit
    return np.where(accepted[:, None], proposed, logs), float(accepted.mean())


def products(logs: Floats) -> Floats:
    """Return the cross-products of (1, h[t - 1], h[t]), as (chains, 3, 3)."""
    rows = np.stack([np.ones_like(logs[:, 1:]), logs[:, :-1], logs[:, 1:]], axis=1)
    return rows @ rows.mT


def draw_parameters(old: Floats, sums: Floats, mean_variance: float, rng: Generator) -> Floats:
    """Draw the mean, the persistence and the shock variance in turn.

    `sums` comes from `products`. The mean's prior is centred on 0, with `mean_variance`.
    """
    _, persistence, variance = old.T
    (count, before, after), (_, squares, cross), (_, _, last) = sums.transpose(1, 2, 0)
    first, second = rng.standard_normal((2, len(old)))

    precision = 1 / mean_variance + count * (1 - persistence) ** 2 / variance
    mean = (1 - persistence) * (after - persistence * before) / variance / precision
    mean += first / np.sqrt(precision)

    squares = squares - 2 * mean * before + count * mean**2
    cross = cross - mean * (before + after) + count * mean**2
    last = last - 2 * mean * after + count * mean**2
    precision = PERSISTENCE_SD**-2 + squares / variance
    proposed = (PERSISTENCE / PERSISTENCE_SD**2 + cross / variance) / precision
    proposed += second / np.sqrt(precision)
    persistence = np.where(np.abs(proposed) < 1, proposed, persistence)

    shocks = last - 2 * persistence * cross + persistence**2 * squares
    return np.column_stack([mean, persistence, draw_variance(SHOCK_VARIANCE, count, shocks, rng)])


def draw_variance(prior_mean: float, count: Floats, squares: Floats, rng: Generator) -> Floats:
    """Draw the variance of `count` normal shocks from its inverse-gamma posterior."""
    return ((PRIOR_DF - 2) * prior_mean + squares) / rng.chisquare(PRIOR_DF + count)


def _components(z: Floats) -> tuple[Floats, Floats]:
    """Return each component's density at z, and each chain's log ratio of mixture to truth."""
    weights, means, variances = MIXTURE.T
    exponents = np.maximum((z[..., None] - means) ** 2 / (-2 * variances), -600)
    heights = np.exp(exponents) * (weights / np.sqrt(variances))
    exact = (z - np.exp(np.minimum(z, 600))) / 2
    return heights, (np.log(heights @ np.ones(len(MIXTURE))) - exact).sum(axis=1)


@long_kernel
def _draw_paths(
    parameters: Floats, start: Floats, seen: Floats, variances: Floats, normals: Floats
) -> Floats:
    """Filter forward and sample backward, where seen[t] = h[t] + a normal error."""
    length = seen.shape[1]
    paths, m, c = np.empty(normals.shape), np.empty(length + 1), np.empty(length + 1)
    for d in range(len(seen)):
        mean, phi, shock = parameters[d, 0], parameters[d, 1], parameters[d, 2]
        m[0], c[0] = start[d, 0], start[d, 1]
        for t in range(length):
            ahead, spread = mean + phi * (m[t] - mean), phi * phi * c[t] + shock
            gain = spread / (spread + variances[d, t])
            m[t + 1], c[t + 1] = ahead + gain * (seen[d, t] - ahead), gain * variances[d, t]
        paths[d, length] = m[length] + np.sqrt(c[length]) * normals[d, length]
        for t in range(length - 1, -1, -1):
            share = c[t] / (phi * phi * c[t] + shock)
            surprise = paths[d, t + 1] - mean - phi * (m[t] - mean)
            paths[d, t] = m[t] + share * phi * surprise + np.sqrt(share * shock) * normals[d, t]
    return paths
