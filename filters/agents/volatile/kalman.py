"""The Kalman filter and simulation smoother of the coefficients, given all other unknowns."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, long_kernel
from . import model
from .model import COEFFICIENT_VARIANCE, Path, Rows


class Moments(NamedTuple):
    mean: Floats  # (draws, terms)
    covariance: Floats  # (draws, terms, terms)


class StateSpace(NamedTuple):
    loadings: Floats  # (draws, periods, terms)
    drifts: Floats  # (draws, periods, terms): the variances of the coefficients' shocks
    noises: Floats  # (draws, periods): the variances of the noise


def prior(draws: int, terms: int) -> Moments:
    covariance = np.tile(COEFFICIENT_VARIANCE * np.eye(terms), (draws, 1, 1))
    return Moments(np.zeros((draws, terms)), covariance)


def system(levels: Floats, path: Path, rows: Rows) -> StateSpace:
    """Build the coefficients' state-space model. `path` covers the same periods as `rows`."""
    drifts = model.drift_variances(levels, path.deviations, rows.regressors.shape[2])
    return StateSpace(
        model.switched(rows.regressors, path.on), drifts, model.noise_variances(path, rows)
    )


def condition(
    given: StateSpace, targets: Floats, start: Moments | None = None
) -> tuple[Moments, Floats]:
    """Filter the rows. Return the last moments, and log likelihoods up to a constant."""
    moments, errors, variances, _ = _run(given, targets, start)
    return moments, model.log_density(errors, variances).sum(axis=1)


def draw_coefficients(given: StateSpace, targets: Floats, rng: Generator) -> Floats:
    """Draw paths (draws, 1 + periods, terms) by Durbin and Koopman's (2002) smoother.

    It inverts nothing, so a drift may be 0.
    """
    first = np.full_like(given.drifts[:, :1], COEFFICIENT_VARIANCE)
    drifts = np.concatenate([first, given.drifts], axis=1)
    invented = np.cumsum(np.sqrt(drifts) * rng.standard_normal(drifts.shape), axis=1)
    outcomes = np.vecdot(given.loadings, invented[:, 1:])
    outcomes += np.sqrt(given.noises) * rng.standard_normal(targets.shape)
    _, errors, variances, gains = _run(given, targets - outcomes, None)
    scores = _scores(np.ascontiguousarray(given.loadings), errors / variances, gains)
    return invented + np.cumsum(drifts * scores, axis=1)


def _run(
    given: StateSpace, targets: Floats, start: Moments | None
) -> tuple[Moments, Floats, Floats, Floats]:
    moments = Moments(*map(np.copy, start)) if start else prior(*given.loadings.shape[::2])
    x, drifts, noises, y = map(np.ascontiguousarray, (*given, targets))
    errors, variances = np.empty((2, *targets.shape))
    gains = np.empty(given.loadings.shape)
    _filter(*moments, x, drifts, noises, y, errors, variances, gains)
    return moments, errors, variances, gains


@long_kernel
def _filter(
    m: Floats,
    c: Floats,
    x: Floats,
    drifts: Floats,
    noises: Floats,
    y: Floats,
    errors: Floats,
    variances: Floats,
    gains: Floats,
) -> None:
    """Move the mean `m` and covariance `c` in place, and fill the last three arrays."""
    draws, periods, terms = x.shape
    for d in range(draws):
        for t in range(periods):
            error, variance = y[d, t], noises[d, t]
            for i in range(terms):
                c[d, i, i] += drifts[d, t, i]
                total = 0.0
                for j in range(terms):
                    total += c[d, i, j] * x[d, t, j]
                gains[d, t, i] = total
                error -= x[d, t, i] * m[d, i]
                variance += x[d, t, i] * total
            errors[d, t], variances[d, t], precision = error, variance, 1 / variance
            for i in range(terms):
                for j in range(terms):
                    c[d, i, j] -= gains[d, t, i] * gains[d, t, j] * precision
            for i in range(terms):
                gains[d, t, i] *= precision
                m[d, i] += gains[d, t, i] * error


@long_kernel
def _scores(x: Floats, surprises: Floats, gains: Floats) -> Floats:
    """Return each shock's smoothed mean over its variance. The first is the starting value's."""
    draws, periods, terms = x.shape
    scores = np.zeros((draws, periods + 1, terms))
    for d in range(draws):
        for t in range(periods - 1, -1, -1):
            surprise = surprises[d, t]
            for i in range(terms):
                surprise -= gains[d, t, i] * scores[d, t + 1, i]
            for i in range(terms):
                scores[d, t + 1, i] += x[d, t, i] * surprise
                scores[d, t, i] = scores[d, t + 1, i]
    return scores
