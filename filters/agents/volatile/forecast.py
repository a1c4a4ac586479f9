"""Forecasts by simulation. The last period's noise is not drawn, so each draw is a normal."""

from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, take
from ..window import Window, lagged
from . import model
from .cloud import Cloud
from .design import REACH, Design, changes, history, regressors

_DRAWS = 512
_STALEST = 24  # periods that a simulation goes back to fill in a column's missing values
_LEVEL_SLOPES = (-2.0, 0.05)  # the range, after the first step, of a change's slope on the level
_LOG_RISE = 4.0  # in the noise's log variance, which would else rule a far forecast's moments


class Normals(NamedTuple):
    """One normal distribution of the modelled columns for each draw, in standard units."""

    means: Floats  # (draws, columns)
    roots: Floats  # (draws, columns, columns): of the covariances


def direct(cloud: Cloud, design: Design, window: Window, equation: int, rng: Generator) -> Normals:
    """Forecast from the one equation that was fitted for this number of steps."""
    steps = int(design.steps[equation])
    futures = _futures(cloud, design, np.array([equation]), steps, rng)
    slopes, sds = next(islice(futures, steps - 1, None))
    values, known = history(design, window, 0, 1)
    terms = regressors(design, values[:, 0], changes(values, known))[0, design.places]
    return Normals(design.anchored * values[0, 0, 0] + slopes @ terms, sds[..., None])


def iterate(
    cloud: Cloud, design: Design, window: Window, edge: int, steps: int, rng: Generator
) -> Normals:
    """Forecast by iterating the one-step equations, given each value known on the way.

    The window's last `edge` rows come after the last reading. A column that has no equation keeps
    its latest value.
    """
    n, last = design.modelled, len(window.times) - 1 - edge
    learned = window.known[: last + 1, :n] | (design.units.scale[:n] == 0)
    newest = np.where(learned, window.times[: last + 1, None], 0).max(axis=0)
    back = int(min(window.times[last] - newest.min(), _STALEST))
    coming, certain = (part[-1] for part in lagged(window, edge - np.arange(1 - back, steps + 1)))
    coming = design.units.standardise(coming)
    certain = certain & (design.units.scale > 0)

    futures = _futures(cloud, design, np.arange(n), 1, rng)
    slopes, sds = next(futures)
    values, known = history(design, window, edge + back, 1)
    levels, moves = (np.repeat(a, len(sds), 0) for a in (values[:, 0], changes(values, known)))
    reach = np.maximum(np.abs(regressors(design, levels[:1], moves[:1])), REACH)
    for t in range(back + steps):
        if t > back:
            slopes, sds = next(futures)
            slopes = _damped(slopes, design) if n == 1 and design.anchored else slopes
        terms = regressors(design, levels, moves).clip(-reach, reach)
        means, roots = _reduce(slopes, sds, terms[:, design.places[design.places < terms.shape[1]]])
        means += design.anchored * levels[:, :n]
        for column in np.flatnonzero(certain[t, :n]).tolist():
            means, roots = _given(Normals(means, roots), column, coming[t, column])
        if t < back + steps - 1:
            drawn = means + np.vecdot(roots, _paired(means.shape, rng)[:, None])
            after = np.hstack([drawn, np.broadcast_to(coming[t, n:], levels[:, n:].shape)])
            moves = np.concatenate([(after - levels)[:, None], moves], axis=1)[:, :-1]
            levels = after
    return Normals(means, roots)


def _futures(
    cloud: Cloud, design: Design, equations: Ints, moving: int, rng: Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each coming period's slopes (draws, equations, terms) and noise sds.

    After `moving` periods only the intercept drifts: slopes that wander make explosive paths.
    """
    particles = len(cloud.now.logs) // len(design.columns)
    terms = len(design.places)
    half = np.arange(max(_DRAWS // 2, particles)) % particles
    chosen = (half[:, None] + particles * equations).ravel()
    roots = np.linalg.cholesky(cloud.moments.covariance + 1e-10 * np.eye(terms))[chosen]
    parameters, now = take(cloud.parameters, chosen), take(cloud.now, chosen)
    signs = np.array([1.0, -1.0])[:, None, None]
    noise = np.vecdot(roots, rng.standard_normal((len(chosen), 1, terms)))
    coefficients = cloud.moments.mean[chosen] + signs * noise
    highest, sizes = now.logs + _LOG_RISE, design.sizes[equations]
    weights = design.weights[equations] * sizes[:, None]
    for period in count():
        now = model.step(parameters, now, rng)
        drifts = model.drift_variances(parameters.levels, now.deviations, terms)[:, 0]
        drifts[:, 1:] *= period < moving
        coefficients = coefficients + signs * (np.sqrt(drifts) * rng.standard_normal(drifts.shape))
        slopes = model.switched(coefficients, now.on[:, 0]).reshape(-1, *weights.shape) * weights
        sds = np.exp(np.minimum(now.logs, highest) / 2).reshape(len(half), -1) * sizes
        yield slopes, np.vstack([sds, sds])


def _damped(slopes: Floats, design: Design) -> Floats:
    """Limit an AR to be at most mildly explosive, since two falls can pass for a break."""
    own = 1 + len(design.spreads) * np.arange(design.order)
    level, *moves = np.flatnonzero(np.isin(design.places, own))
    slopes = slopes.copy()
    slopes[..., level] = slopes[..., level].clip(*np.multiply(_LEVEL_SLOPES, design.spreads[0]))
    slopes[..., moves] /= np.maximum(np.abs(slopes[..., moves].sum(axis=2, keepdims=True)), 1)
    return slopes


def _paired(shape: tuple[int, ...], rng: Generator) -> Floats:
    """Draw normals whose second half mirrors the first, so that their mean is 0."""
    half = rng.standard_normal((shape[0] // 2, *shape[1:]))
    return np.vstack([half, -half])


def _reduce(slopes: Floats, sds: Floats, past: Floats) -> Normals:
    """Solve the triangular system, in which a column takes the changes of those before it."""
    split = past.shape[1]
    means = np.vecdot(slopes[..., :split], past[:, None])
    roots = sds[..., None] * np.eye(sds.shape[1])
    for column in range(1, sds.shape[1]):
        links = slopes[:, column, split : split + column]
        means[:, column] += np.vecdot(links, means[:, :column])
        roots[:, column] += np.einsum("di,dij->dj", links, roots[:, :column])
    return Normals(means, roots)


def _given(normals: Normals, column: int, value: float) -> Normals:
    """Condition the normals on one column's value."""
    means, roots = normals
    covariances = np.vecdot(roots, roots[:, column, None])
    gains = covariances / covariances[:, column, None]
    means = means + gains * (value - means[:, column, None])
    return Normals(means, roots - gains[..., None] * roots[:, column, None])
