"""Iterated forecasts, which keep one normal distribution for each regime.

The state is the latest values, then standard normals that stand for the coefficients' error and
last the whole path. Merging the paths that end in one regime keeps the mean and covariance exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...arrays import Floats, Ints
from .model import SwitchingModel


class RegimeDynamics(NamedTuple):
    """Under each regime, state[t] = intercepts + slopes @ state[t - 1] + noise."""

    intercepts: Floats  # (regimes, state)
    slopes: Floats  # (regimes, state, state)
    noise: Floats  # (regimes, state, state)
    transition: Floats


class RegimeNormals(NamedTuple):
    """Each regime's probability, and the state's normal distribution in that regime."""

    weights: Floats  # (regimes,)
    means: Floats  # (regimes, state)
    covariances: Floats  # (regimes, state, state)


def begin(
    model: SwitchingModel, doubts: Floats, recent: Floats, weights: Floats
) -> tuple[RegimeDynamics, RegimeNormals]:
    """Put a model in state-space form, and return that with the state at the forecast's origin.

    `recent` holds the first period's lags, newest first. `doubts` (regimes, columns) is the
    variance of that period's mean, over the noise's. An explosive regime is damped to a unit root,
    in a way that leaves the first period as it is.
    """
    regimes, size = doubts.shape
    lagged, total = len(recent), max(len(recent), size) + size
    slopes = np.zeros((regimes, total, total))
    intercepts = np.zeros((regimes, total))
    slopes[:, size:-size, :-size] = np.eye(total - 2 * size, total - size)
    slopes[:, :size, :lagged] = given = model.coefficients[:, 1:].mT
    roots = np.abs(np.linalg.eigvals(slopes)).max(axis=1).clip(min=1.0)
    slopes[:, :size, :lagged] *= roots[:, None, None] ** -(1.0 + np.arange(lagged) // size)
    intercepts[:, :size] = model.coefficients[:, 0] + (given - slopes[:, :size, :lagged]) @ recent
    slopes[:, :size, -size:] = np.sqrt(doubts)[..., None] * np.linalg.cholesky(model.covariances)
    slopes[:, -size:, -size:] = np.eye(size)
    noise, covariances = np.zeros_like(slopes), np.zeros_like(slopes)
    noise[:, :size, :size], covariances[:, -size:, -size:] = model.covariances, np.eye(size)
    means = np.zeros_like(intercepts)
    means[:, :lagged] = recent
    dynamics = RegimeDynamics(intercepts, slopes, noise, model.transition)
    return dynamics, RegimeNormals(weights, means, covariances)


def follow(dynamics: RegimeDynamics, belief: RegimeNormals, path: Floats) -> RegimeNormals:
    """Step through `path` (periods, columns), which is NaN where a value is not known."""
    for values in path:
        belief = _advance(dynamics, belief)
        if len(known := np.flatnonzero(~np.isnan(values))):
            belief = _observe(belief, known, values[known])
    return belief


def _advance(dynamics: RegimeDynamics, belief: RegimeNormals) -> RegimeNormals:
    """Move one period on, merging the paths that reach the same regime."""
    pairs = dynamics.transition.T * belief.weights  # (next, last)
    weights = pairs.sum(axis=1)
    origins = pairs / weights[:, None]
    means = origins @ belief.means
    apart = belief.means - means[:, None]
    covariances = np.einsum("ji,iab->jab", origins, belief.covariances)
    covariances += (apart.mT * origins[:, None]) @ apart
    covariances = dynamics.slopes @ covariances @ dynamics.slopes.mT + dynamics.noise
    return RegimeNormals(
        weights, dynamics.intercepts + np.matvec(dynamics.slopes, means), covariances
    )


def _observe(belief: RegimeNormals, known: Ints, values: Floats) -> RegimeNormals:
    """Condition the regimes and the state on the values that are known."""
    errors = values - belief.means[:, known]
    crossed = belief.covariances[:, :, known]
    precisions = np.linalg.inv(crossed[:, known])
    pulls = np.matvec(precisions, errors)
    heights = (np.linalg.slogdet(precisions)[1] - np.vecdot(errors, pulls)) / 2
    covariances = belief.covariances - crossed @ precisions @ crossed.mT
    means = belief.means + np.matvec(crossed, pulls)
    weights = softmax(np.log(belief.weights) + heights)
    return RegimeNormals(weights, means, (covariances + covariances.mT) / 2)
