"""The particle filter. A particle draws everything but the coefficients, whose moments it holds."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, join, take
from ...particles import effective_size, normalise, resample
from ...regimes import choose
from . import kalman, model
from .kalman import Moments
from .model import Parameters, Path, Rows, Variant


class Cloud(NamedTuple):
    """Equally weighted particles, as many for each equation."""

    parameters: Parameters
    now: Path  # of one period
    moments: Moments


def from_prior(variant: Variant, draws: int, terms: int, rng: Generator) -> Cloud:
    return Cloud(*model.draw_prior(variant, draws, terms, rng), kalman.prior(draws, terms))


def update(cloud: Cloud, variant: Variant, row: Rows, rng: Generator) -> tuple[Cloud, Ints, float]:
    """Filter one row. Return the cloud, each particle's parent, and the equations' least ESS."""
    equations = len(row.targets)
    row = model.spread(row, len(cloud.now.logs))
    now = model.step(cloud.parameters, cloud.now, rng)
    given = kalman.system(cloud.parameters.levels, now, row)
    x = given.loadings[:, 0]
    mean, covariance = cloud.moments
    errors = row.targets - np.vecdot(x, mean)[:, None]
    doubt = np.vecdot(x, np.einsum("dij,dj->di", covariance, x) + given.drifts[:, 0] * x)
    stretches, fits = draw_stretches(variant, errors, now.logs, doubt[:, None] + row.floors, rng)
    now = now._replace(stretches=stretches)
    given = given._replace(noises=model.noise_variances(now, row))
    moments, _ = kalman.condition(given, row.targets, cloud.moments)
    weights = [normalise(each) for each in (fits / row.overlaps).reshape(equations, -1)]
    parents = np.concatenate(
        [n * len(each) + resample(each, rng.random()) for n, each in enumerate(weights)]
    )
    moved = take(Cloud(cloud.parameters, now, moments), parents)
    return moved, parents, min(map(effective_size, weights))


def trace(cloud: Cloud, variant: Variant, rows: Rows, rng: Generator) -> tuple[Cloud, Path, Ints]:
    """Filter many rows. Return the cloud, and each final particle's path and first ancestor."""
    periods, families = [cloud.now], []
    for t in range(rows.targets.shape[1]):
        cloud, parents, _ = update(cloud, variant, take(rows, np.s_[:, t : t + 1]), rng)
        periods.append(cloud.now)
        families.append(parents)
    line = np.arange(len(cloud.now.logs))
    for t in range(len(families), 0, -1):
        periods[t], line = take(periods[t], line), families[t - 1][line]
    return cloud, join([take(periods[0], line), *periods[1:]], axis=1), line


def draw_stretches(
    variant: Variant, errors: Floats, logs: Floats, other: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """Draw each error's outlier factor, and return those with the errors' log densities.

    An error has the variance `exp(logs) stretch + other`. Its density averages over the factors.
    """
    stretches = model.STRETCHES[: len(variant.chances)]
    fits = model.log_density(
        errors.ravel(), stretches[:, None] * np.exp(logs.ravel()) + other.ravel()
    )
    best = fits.max(axis=0)
    heights = np.exp(np.maximum(fits - best, -200)) * np.array(variant.chances)[:, None]
    chosen = choose(np.ascontiguousarray(heights.T), rng.random(errors.size))
    total = best + np.log(heights.sum(axis=0))
    return stretches[chosen].reshape(errors.shape), total.reshape(errors.shape)
