"""The state's Kalman filter, and Durbin and Koopman's (2002) sampler of its path."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, long_kernel
from ...randomness import normals
from .model import LEAST_SQUARE, Parameters, Periods, by_regime, unexplained


class Moments(NamedTuple):
    """The state's mean and covariance in a period whose outcome has not been seen."""

    means: Floats  # (draws, n)
    covariances: Floats  # (draws, n, n)

    def widen(self, variances: Floats) -> "Moments":
        """Add whichever of the drifting weights are new, with their prior `variances`."""
        known, size = self.means.shape[1], 1 + len(variances)
        covariances = np.tile(np.diag(np.append(0.0, variances)), (len(self.means), 1, 1))
        covariances[:, :known, :known] = self.covariances
        return Moments(np.pad(self.means, [(0, 0), (0, size - known)]), covariances)


def advance(
    start: Moments, parameters: Parameters, periods: Periods, regimes: Ints, logs: Floats
) -> tuple[Moments, Floats, Floats]:
    """Filter some periods. Return the last moments, and each forecast's error and variance.

    The errors, the variances, the regimes and the noise's log variances are (draws, periods).
    """
    x, y, pulls = _system(parameters, periods, regimes)
    means, covariances, errors, variances, _ = _filter(
        *start,
        x,
        y,
        _noises(periods, logs),
        pulls,
        parameters.aim,
        parameters.shocks,
        periods.steps,
    )
    return Moments(means, covariances), errors, variances


def log_density(errors: Floats, variances: Floats, logs: Floats, powers: Floats) -> Floats:
    """Return log likelihoods raised to their `powers`, up to a constant."""
    of_noise = powers * LEAST_SQUARE * np.exp(-logs) - (1 - powers) * logs
    return -0.5 * (np.log(variances) + errors**2 / variances + of_noise)


def draw_states(
    start: Moments,
    parameters: Parameters,
    periods: Periods,
    regimes: Ints,
    logs: Floats,
    rng: Generator,
) -> tuple[Floats, Floats]:
    """Draw state paths (draws, periods + 1, n), and return them with the noise they leave.

    A path simulated with mean 0 is corrected by the smoothed mean of what it fails to explain.
    """
    x, y, pulls = _system(parameters, periods, regimes)
    aim = parameters.aim
    shocks = parameters.shocks
    noises = _noises(periods, logs)
    steps = normals((len(y), len(x) + 1, x.shape[1]), rng)
    steps[:, :1] = steps[:, :1] @ np.linalg.cholesky(start.covariances).mT
    steps[:, 1:] = steps[:, 1:] @ np.linalg.cholesky(shocks).mT
    steps[:, 1:, 0] /= np.sqrt(periods.steps)
    simulated = np.einsum("dtn,tn->dt", _accumulate(steps, pulls, 0 * aim)[:, :-1], x)
    rest = y - simulated - np.sqrt(noises) * rng.standard_normal(y.shape)
    _, _, errors, variances, links = _filter(
        *start, x, rest, noises, pulls, aim, shocks, periods.steps
    )
    slopes = _look_back(x, errors, variances, links, pulls)
    steps[:, :1] += start.means[:, None] + slopes[:, :1] @ start.covariances
    slopes[:, 1:, 0] /= periods.steps
    steps[:, 1:] += slopes[:, 1:] @ shocks
    states = _accumulate(steps, pulls, aim)
    return states, y - np.einsum("dtn,tn->dt", states[:, :-1], x)


def _noises(periods: Periods, logs: Floats) -> Floats:
    """Return the noise's variances, inflated where the likelihood is raised to a power below 1."""
    return np.exp(logs) / np.where(periods.powers > 0, periods.powers, 1.0)


def _system(
    parameters: Parameters, periods: Periods, regimes: Ints
) -> tuple[Floats, Floats, Floats]:
    x = np.ascontiguousarray(periods.regressors[:, : parameters.shocks.shape[1]])
    return x, unexplained(parameters, periods, regimes), by_regime(parameters.pulls, regimes)


@long_kernel
def _filter(
    means: Floats,
    covariances: Floats,
    x: Floats,
    y: Floats,
    noises: Floats,
    pulls: Floats,
    aim: Floats,
    shocks: Floats,
    steps: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the last moments, and each outcome's error, variance and covariance with the state."""
    means, covariances, size = means.copy(), covariances.copy(), x.shape[1]
    errors, variances, links = np.empty(y.shape), np.empty(y.shape), np.empty(pulls.shape)
    with_sum = np.empty(size)  # the state's covariance with the weights' sum
    for d in range(len(y)):
        m, c = means[d], covariances[d]
        for t in range(len(x)):
            error, variance = y[d, t], 0.0
            for i in range(size):
                link = 0.0
                for j in range(size):
                    link += c[i, j] * x[t, j]
                links[d, t, i] = link
                error -= m[i] * x[t, i]
                variance += link * x[t, i]
            variance = max(variance, 0.0) + noises[d, t]
            errors[d, t], variances[d, t] = error, variance
            gap, spread = aim[d], 0.0
            for i in range(size):
                gain, total = links[d, t, i] / variance, 0.0
                m[i] += gain * error
                c[i, 0] -= gain * links[d, t, 0]
                for j in range(1, size):
                    c[i, j] -= gain * links[d, t, j]
                    total += c[i, j]
                with_sum[i] = total
                if i:
                    gap, spread = gap - m[i], spread + total
            for i in range(size):
                a = pulls[d, t, i]
                m[i] += a * gap
                for j in range(i + 1):
                    change = (a * spread - with_sum[i]) * pulls[d, t, j] - a * with_sum[j]
                    c[i, j] = c[j, i] = c[i, j] + change + shocks[d, i, j]
            c[0, 0] -= shocks[d, 0, 0] * (1 - 1 / steps[t])
    return means, covariances, errors, variances, links


@long_kernel
def _look_back(
    x: Floats, errors: Floats, variances: Floats, links: Floats, pulls: Floats
) -> Floats:
    """Return the gradient of the log density of the outcomes from t on, in the state at t."""
    count, length, size = links.shape
    slopes = np.zeros((count, length + 1, size))
    for d in range(count):
        for t in range(length - 1, -1, -1):
            pulled, surprise = 0.0, errors[d, t]
            for i in range(size):
                pulled += pulls[d, t, i] * slopes[d, t + 1, i]
            for i in range(size):
                slopes[d, t, i] = slopes[d, t + 1, i] - (pulled if i else 0.0)
                surprise -= links[d, t, i] * slopes[d, t, i]
            for i in range(size):
                slopes[d, t, i] += x[t, i] * surprise / variances[d, t]
    return slopes


@long_kernel
def _accumulate(steps: Floats, pulls: Floats, aim: Floats) -> Floats:
    """Build paths from their first states and the shocks after them."""
    states = steps.copy()
    count, length, size = pulls.shape
    for d in range(count):
        for t in range(length):
            gap = aim[d]
            for i in range(1, size):
                gap -= states[d, t, i]
            for i in range(size):
                states[d, t + 1, i] += states[d, t, i] + pulls[d, t, i] * gap
    return states
