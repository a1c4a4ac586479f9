"""A Hamiltonian move of the volatility's path together with its parameters, given the noise.

A path pins down the variance of its shocks, so Gibbs steps between the two only creep. Here the
unknowns are the shocks as standard normals, and the path follows from them and the parameters.
A position holds the mean, the persistence's inverse tanh, the log variance, and the normals.
"""

import numpy as np
from numpy.random import Generator

from ... import hamiltonian
from ...arrays import Floats, long_kernel
from ...power_series import exponential
from ...volatility import PERSISTENCE, PERSISTENCE_SD, PRIOR_DF, SHOCK_VARIANCE
from .model import LEAST_SQUARE

_SCALES = 0.25, 0.4, 0.5  # about the posterior sds of the first three unknowns
_MOST_LEAPS = 16
_STEEPEST = 30.0  # a squared error, in variances, beyond which the slope grows no more


def draw_volatility(
    parameters: Floats,
    logs: Floats,
    noise: Floats,
    powers: Floats,
    prior: tuple[Floats, Floats, float],
    size: float,
    rng: Generator,
) -> tuple[Floats, Floats, float]:
    """Draw parameters (chains, 3) and paths (chains, 1 + periods). Also give the acceptance.

    `prior` holds the first log variance's mean and variance, the `volatility.products` from before
    the window, and the prior variance of the mean.
    """
    first, _, mean_variance = prior
    mean, persistence, variance = parameters.T[:, :, None]
    scales = np.array([min(_SCALES[0], mean_variance**0.5), *_SCALES[1:]])
    start = np.hstack(
        [
            np.hstack([mean, np.arctanh(persistence), np.log(variance)]) / scales,
            (logs[:, :1] - first[:, :1]) / np.sqrt(first[:, 1:]),
            (logs[:, 1:] - mean - persistence * (logs[:, :-1] - mean)) / np.sqrt(variance),
        ]
    )
    given = scales, noise * noise + LEAST_SQUARE, powers, *prior
    end, gains = hamiltonian.propose(
        start, lambda at: _density(at, *given)[1], size, _MOST_LEAPS, rng
    )
    heights, _, drawn, paths = _density(end, *given)
    accepted = heights - _density(start, *given)[0] + gains > -rng.exponential(size=len(logs))
    taken = (accepted & (np.abs(drawn[:, 1]) < 1))[:, None]
    return np.where(taken, drawn, parameters), np.where(taken, paths, logs), float(taken.mean())


@long_kernel
def _density(
    position: Floats,
    scales: Floats,
    squares: Floats,
    powers: Floats,
    first: Floats,
    sums: Floats,
    mean_variance: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the log densities, their gradients, and the positions' parameters and paths."""
    count, length = squares.shape
    heights, slopes = np.empty(count), np.empty(position.shape)
    parameters, logs = np.empty((count, 3)), np.empty((count, length + 1))
    ratios = np.empty(length)
    for d in range(count):
        mean, phi = scales[0] * position[d, 0], np.tanh(scales[1] * position[d, 1])
        variance, first_sd = np.exp(scales[2] * position[d, 2]), np.sqrt(first[d, 1])
        parameters[d, 0], parameters[d, 1], parameters[d, 2] = mean, phi, variance
        sd, level = np.sqrt(variance), (1 - phi) * mean
        logs[d, 0] = log = first[d, 0] + first_sd * position[d, 3]
        for t in range(length):
            log = phi * log + (level + sd * position[d, 4 + t])
            logs[d, t + 1] = log
        for t in range(length):
            ratios[t] = squares[d, t] * exponential(min(-logs[d, t + 1], 600.0))

        # Backward, with `pull` as the slope in a log variance through all the later ones.
        height = pull = by_level = by_phi = by_sd = 0.0
        for t in range(length - 1, -1, -1):
            shock = position[d, 4 + t]
            height -= (powers[t] * (logs[d, t + 1] + ratios[t]) + shock * shock) / 2
            pull = phi * pull + powers[t] * (min(ratios[t], _STEEPEST) - 1) / 2
            slopes[d, 4 + t] = sd * pull - shock
            by_level += pull
            by_phi += pull * logs[d, t]
            by_sd += pull * shock
        slopes[d, 3] = first_sd * phi * pull - position[d, 3]

        # The shocks before the window: their sum, product with the lag, and sum of squares.
        total = sums[d, 0, 2] - phi * sums[d, 0, 1] - level * sums[d, 0, 0]
        cross = sums[d, 1, 2] - phi * sums[d, 1, 1] - level * sums[d, 0, 1]
        spread = sums[d, 2, 2] - phi * (sums[d, 1, 2] + cross) - level * (sums[d, 0, 2] + total)
        spread, df = spread + (PRIOR_DF - 2) * SHOCK_VARIANCE, PRIOR_DF + sums[d, 0, 0]
        by_level += total / variance
        by_phi += cross / variance - mean * by_level - (phi - PERSISTENCE) / PERSISTENCE_SD**2
        slopes[d, 0] = scales[0] * ((1 - phi) * by_level - mean / mean_variance)
        slopes[d, 1] = scales[1] * ((1 - phi * phi) * by_phi - 2 * phi)
        slopes[d, 2] = scales[2] * (sd * by_sd + spread / variance - df) / 2
        height -= (position[d, 3] ** 2 + mean**2 / mean_variance + spread / variance) / 2
        height -= (((phi - PERSISTENCE) / PERSISTENCE_SD) ** 2 + df * np.log(variance)) / 2
        heights[d] = height + np.log(1 - phi * phi)
    return heights, slopes, parameters, logs
