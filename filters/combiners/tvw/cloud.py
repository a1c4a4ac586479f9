"""The particle filter, with Liu and West's regularisation of the unknown constants.

In a bank, each filter's particles share one draw of the agents, and no filter gains on another.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, take
from ...particles import effective_size, normalise, resample
from ...randomness import normals
from . import fast_step
from .model import TvwModel
from .shapes import Draws, Particles, Periods

_SHRINKAGE = 0.995  # Liu and West's `a`, at a discount of 0.99


class Cloud(NamedTuple):
    """Equally weighted particles for the next period, filter by filter."""

    particles: Particles
    lineage: Ints  # which particle of the last refit each descends from


class Posterior(NamedTuple):
    """The particles of the period just learned, given its outcome."""

    particles: Particles
    residuals: Floats  # (n, L)
    ess: float


def wait(model: TvwModel, cloud: Cloud, period: Periods, rng: Generator) -> Cloud:
    """Move the particles over a period without an outcome. `period` says which logits move."""
    old = cloud.particles
    steps, switches = (normals((1, *part.shape), rng) for part in (old.logits, old.regimes))
    path = model.walk(old, Draws(steps, switches, np.empty(0), np.empty(0)), period)
    return cloud._replace(particles=path.at(1, old))


def update(
    model: TvwModel, cloud: Cloud, period: Periods, rng: Generator
) -> tuple[Cloud, Posterior]:
    """Weigh, resample and move the particles on one period. Also return its posterior."""
    if fast_step.suits(model, period):
        return _fast_update(model, cloud, period, rng)
    old = cloud.particles
    size = len(cloud.lineage)
    filters = model.settings.bank or 1
    draws, each_size = model.draw(1, old, rng), size // filters
    if model.settings.bank:
        draws = draws._replace(scores=np.repeat(draws.scores[:, :filters], each_size, axis=1))
    fits, residuals = model.fit(old, model.walk(old, draws, period), draws, period)
    weights = [normalise(row) for row in fits.reshape(filters, each_size)]
    parents = np.concatenate(
        [f * each_size + resample(row, rng.random()) for f, row in enumerate(weights)]
    )
    chosen = take(old, parents)
    jittered = chosen._replace(
        variances=_jitter(chosen.variances, filters, rng),
        drifts=_jitter(chosen.drifts, filters, rng),
    )
    moved = model.walk(jittered, draws, period).at(1, jittered)
    step = Posterior(chosen, residuals[0, parents], sum(map(effective_size, weights)))
    return Cloud(moved, cloud.lineage[parents]), step


def _fast_update(
    model: TvwModel, cloud: Cloud, period: Periods, rng: Generator
) -> tuple[Cloud, Posterior]:
    """Run `update` with the kernels of `fast_step`, where regimes and drifts play no part."""
    s = model.settings
    old, lineage = cloud
    size, _, _, slots = shape = old.logits.shape
    doubt = float(s.variance_uncertainty)
    logits = old.logits.reshape(size, slots)
    variances = old.variances.reshape(size, -1)
    fits, residuals = fast_step.fit(
        logits,
        variances,
        scores=normals((1 + slots, size), rng),
        tables=period.tables[0, 0],
        lines=period.lines[0, :, 0],
        tilts=period.tilts.ravel(),
        outcome=period.outcomes.item(),
        prior=(s.residual_variance, doubt),
    )
    weights = normalise(period.powers[0] * fits)
    parents = resample(weights, rng.random())
    logits, variances = fast_step.pick(logits, parents), fast_step.pick(variances, parents)
    chosen = Particles(logits.reshape(shape), old.regimes, variances[:, None], old.drifts)
    variances = fast_step.jitter(variances, normals((2, size), rng), _SHRINKAGE)
    steps, prior = normals((size, slots), rng), (s.step_variance, doubt)
    logits = fast_step.walk(logits, variances, steps, period.moving.ravel(), s.persistence, prior)
    moved = Particles(logits.reshape(shape), old.regimes, variances[:, None], old.drifts)
    step = Posterior(chosen, residuals.take(parents)[:, None], effective_size(weights))
    return Cloud(moved, lineage.take(parents)), step


def _jitter(values: Floats, filters: int, rng: Generator) -> Floats:
    """Separate the copies that resampling made, keeping each filter's mean and variance."""
    rows = values.reshape(filters, len(values) // filters, *values.shape[1:])
    noise = rows.std(axis=1, keepdims=True) * rng.standard_normal(rows.shape)
    centres = rows.mean(axis=1, keepdims=True)
    moved = centres + _SHRINKAGE * (rows - centres) + np.sqrt(1 - _SHRINKAGE**2) * noise
    return moved.reshape(values.shape)
