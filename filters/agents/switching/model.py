"""A VAR whose regime s[t] follows a Markov chain, and what it makes of a sample.

    y[t] = x[t] @ coefficients[s[t]] + noise,   noise ~ N(0, covariances[s[t]])

The first period's regimes are equally likely.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..window import Flags
from .chain import filter_regimes, smooth_regimes
from .sample import Sample


class Model(NamedTuple):
    coefficients: Floats = np.zeros((0, 0, 0))  # (regimes, regressors, columns)
    covariances: Floats = np.zeros((0, 0, 0))  # (regimes, columns, columns)
    transition: Floats = np.zeros((0, 0))  # (regimes, regimes), whose rows sum to 1


class Errors(NamedTuple):
    """Under each regime. Where a value is not usable, they are expected from the rest."""

    heights: Floats  # (rows, regimes): the log density of the usable values
    distances: Floats  # (rows, regimes): their squared Mahalanobis length
    completed: Floats  # (regimes, rows, columns): y
    hidden: Floats  # (patterns, regimes, columns, columns): the covariance that remains


class Regimes(NamedTuple):
    """With a row for each period, empty ones included."""

    log_likelihood: float
    filtered: Floats
    smoothed: Floats
    moves: Floats  # the transitions, given the whole sample


def among(covariances: Floats, chosen: Flags) -> Floats:
    """The identity takes the place of the rows and columns that are not chosen."""
    both = chosen[..., None] & chosen[..., None, :]
    return np.where(both, covariances, np.eye(chosen.shape[-1]))


def compare(model: Model, sample: Sample) -> Errors:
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


def infer(model: Model, sample: Sample, errors: Errors) -> Regimes:
    regimes = len(model.transition)
    heights = np.zeros((sample.slots[-1] + 1, regimes))
    heights[sample.slots] = errors.heights
    filtered, total = filter_regimes(heights, model.transition, np.full(regimes, 1 / regimes))
    return Regimes(total, filtered, *smooth_regimes(filtered, model.transition))
