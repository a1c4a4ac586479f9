"""The Markov-switching VAR, with Hamilton's filter and Kim's smoother for its regime s[t].

    y[t] = x[t] @ coefficients[s[t]] + noise,   noise ~ N(0, covariances[s[t]])

The first period's regimes are equally likely.

`transition[i, j]` is the probability that regime j follows regime i.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from ..window import Flags
from .sample import Sample


class SwitchingModel(NamedTuple):
    coefficients: Floats = np.zeros((0, 0, 0))  # (regimes, regressors, columns)
    covariances: Floats = np.zeros((0, 0, 0))  # (regimes, columns, columns)
    transition: Floats = np.zeros((0, 0))  # (regimes, regimes), whose rows sum to 1


class Errors(NamedTuple):
    """A sample's errors under each regime. Unusable values are imputed from the others."""

    heights: Floats  # (rows, regimes): the log density of the usable values
    distances: Floats  # (rows, regimes): their squared Mahalanobis length
    completed: Floats  # (regimes, rows, columns): y
    hidden: Floats  # (patterns, regimes, columns, columns): the covariance that remains


class Regimes(NamedTuple):
    """The regimes' probabilities, with a row for each period, empty periods included."""

    log_likelihood: float
    filtered: Floats
    smoothed: Floats
    moves: Floats  # the transitions, given the whole sample


def among(covariances: Floats, chosen: Flags) -> Floats:
    """Keep the chosen rows and columns of covariances, and put the identity's in the others."""
    both = chosen[..., None] & chosen[..., None, :]
    return np.where(both, covariances, np.eye(chosen.shape[-1]))


def compare(model: SwitchingModel, sample: Sample) -> Errors:
    """Compute a sample's errors and log densities under each regime."""
    chosen, means = sample.patterns[:, None], sample.x @ model.coefficients
    blocks = among(model.covariances, chosen)
    precisions = np.linalg.inv(blocks) * chosen[..., None]
    volumes = np.linalg.slogdet(blocks)[1] + np.log(2 * np.pi) * chosen.sum(axis=-1)
    errors = (sample.y - means) * sample.usable
    pulls = np.einsum("tikl,itl->itk", precisions[sample.pattern], errors)
    distances = np.einsum("itk,itk->ti", pulls, errors)
    heights = -(distances + volumes[sample.pattern]) / 2
    hidden = model.covariances - model.covariances @ precisions @ model.covariances
    hidden *= ~chosen[..., None] & ~chosen[..., None, :]
    completed = np.where(sample.usable, sample.y, means + pulls @ model.covariances)
    return Errors(heights, distances, completed, hidden)


def infer(model: SwitchingModel, sample: Sample, errors: Errors) -> Regimes:
    """Filter and smooth the regimes, given the errors from `compare`."""
    regimes = len(model.transition)
    heights = np.zeros((sample.slots[-1] + 1, regimes))
    heights[sample.slots] = errors.heights
    filtered, total = filter_regimes(heights, model.transition, np.full(regimes, 1 / regimes))
    return Regimes(total, filtered, *smooth_regimes(filtered, model.transition))


@long_kernel
def filter_regimes(heights: Floats, transition: Floats, first: Floats) -> tuple[Floats, float]:
    """Return the regimes' probabilities given the data so far, and the log likelihood.

    `heights` (periods, regimes) are log densities, and `first` is the first period's prior.
    """
    periods, regimes = heights.shape
    filtered, total = np.empty((periods, regimes)), 0.0
    for t in range(periods):
        top, mass = -np.inf, 0.0
        for j in range(regimes):
            top = max(top, heights[t, j])
        for j in range(regimes):
            prior = first[j] if t == 0 else _predicted(filtered, transition, t, j)
            filtered[t, j] = prior * np.exp(heights[t, j] - top)
            mass += filtered[t, j]
        for j in range(regimes):
            filtered[t, j] /= mass
        total += top + np.log(mass)
    return filtered, total


@long_kernel
def smooth_regimes(filtered: Floats, transition: Floats) -> tuple[Floats, Floats]:
    """Return the regimes' probabilities and each period's transitions, given all data."""
    periods, regimes = filtered.shape
    smoothed, moves = filtered.copy(), np.empty((periods - 1, regimes, regimes))
    for t in range(periods - 1, 0, -1):
        for i in range(regimes):
            mass = 0.0
            for j in range(regimes):
                news = smoothed[t, j] / _predicted(filtered, transition, t, j)
                moves[t - 1, i, j] = transition[i, j] * news
                mass += moves[t - 1, i, j]
            for j in range(regimes):
                moves[t - 1, i, j] /= mass
            smoothed[t - 1, i] = filtered[t - 1, i] * mass
    return smoothed, moves


@kernel
def _predicted(filtered: Floats, transition: Floats, t: int, j: int) -> float:
    total = 0.0
    for i in range(len(transition)):
        total += filtered[t - 1, i] * transition[i, j]
    return total
