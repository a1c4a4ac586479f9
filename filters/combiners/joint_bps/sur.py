"""The seemingly unrelated regressions that each particle and each chain carries.

    y[r] = shares[r] . x[r] + theta[r] . (1, x[r]) + noise[r]     for each variable r

A block packs the precision of all of theta and its b, as in `bps.dlm`, with 1 for `squares`.
Slot j's draws are its quantiles at the normal scores `copulas[j] @ scores[j]`, so every score has
the prior N(0, 1). A variable that is not observed has zeros in every error and loading.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, kernel
from ...densities.base import ABOVE, BELOW, MIDDLE
from ...lanes import LANES, Lanes, load, store
from ..bps.dlm import at, look_up
from ..bps.triangles import add, cholesky, dot, normals, solve, solve_transposed


class Periods(NamedTuple):
    """The model's data for some periods, in standard units."""

    tables: Floats  # (periods, variables, slots, scores): quantiles; 0 where there is no agent
    shares: Floats  # (periods, variables, slots): prior weights
    copulas: Floats  # (periods, slots, variables, variables): lower roots of the correlations
    shapes: Floats  # (periods, variables, variables): S, in the noise's covariance S V S'
    unshapes: Floats  # the inverses of those
    floors: Floats  # (periods, variables, 1 + slots): precision added after each discount
    observed: Floats  # (periods, variables): 1 or 0
    outcomes: Floats  # (periods, variables)
    worths: Floats  # (periods,): the share of an observation that each counts for


class Dynamics(NamedTuple):
    delta: float  # discount of the coefficients
    beta: float  # discount of V
    kept_df: float  # added to V's degrees of freedom after each discount
    kept_squares: float  # and to the diagonal of its sum of squares
    noise_df: float


@kernel
def regressors(periods: Periods, t: int, scores: Floats) -> Floats:
    """Return (1, x[r]) for each variable in turn. `scores` is (slots x variables, LANES)."""
    _, variables, slots = periods.shares.shape
    design, own = np.empty((variables * (1 + slots), LANES)), np.empty((slots, LANES))
    for r in range(variables):
        for j in range(slots):
            total = periods.copulas[t, j, r, 0] * load(scores, j * variables)
            for s in range(1, r + 1):
                total += periods.copulas[t, j, r, s] * load(scores, j * variables + s)
            store(own, j, total)
        look_up(design[r * (1 + slots) :], periods.tables[t, r], own)
    return design


@kernel
def errors(periods: Periods, t: int, design: Floats, theta: Floats) -> Floats:
    """Return each variable's outcome less its fit, or 0 if it was not observed."""
    _, variables, slots = periods.shares.shape
    misses = np.empty((variables, LANES))
    for r in range(variables):
        first = r * (1 + slots)
        miss = periods.outcomes[t, r] - load(theta, first)
        for j in range(slots):
            k = first + 1 + j
            miss -= (periods.shares[t, r, j] + load(theta, k)) * load(design, k)
        store(misses, r, periods.observed[t, r] * miss)
    return misses


@kernel
def linearise(periods: Periods, t: int, theta: Floats) -> tuple[Floats, Floats]:
    """Return `misses` and `loadings` such that the errors are about misses - loadings @ scores."""
    _, variables, slots = periods.shares.shape
    medians = np.empty((len(theta), LANES))
    loadings = np.empty((variables, slots * variables, LANES))
    for r in range(variables):
        for j in range(slots):
            table, k = periods.tables[t, r, j], r * (1 + slots) + 1 + j
            store(medians, k, table[MIDDLE])
            sd = periods.observed[t, r] * (table[ABOVE] - table[BELOW]) / 2
            effect = sd * (periods.shares[t, r, j] + load(theta, k))
            for s in range(variables):
                store(loadings[r], j * variables + s, periods.copulas[t, j, r, s] * effect)
    return errors(periods, t, medians, theta), loadings


@kernel
def plus_gram(covariance: Floats, rows: Floats) -> Floats:
    """Return covariance + rows rows'."""
    total = covariance.copy()
    for r in range(len(rows)):
        for s in range(r + 1):
            store(total, at(r, s), load(total, at(r, s)) + dot(rows[r], rows[s]))
    return total


@kernel
def minus_product(vector: Floats, rows: Floats, other: Floats) -> Floats:
    """Return vector - rows other."""
    total = vector.copy()
    for r in range(len(rows)):
        store(total, r, load(total, r) - dot(rows[r], other))
    return total


@kernel
def observed_root(covariance: Floats, observed: Floats) -> Floats:
    """Return the Cholesky root for the observed variables, with the identity's elsewhere."""
    masked = covariance.copy()
    for r in range(len(observed)):
        for s in range(r + 1):
            if not observed[r] * observed[s]:
                store(masked, at(r, s), 1.0 if r == s else 0.0)
    return cholesky(masked, len(observed))


@kernel
def distance(root: Floats, vector: Floats) -> Lanes:
    """Return the squared length of L^-1 vector, where L is `root`."""
    white = solve(root, vector)
    return dot(white, white)


@kernel
def draw_normal(root: Floats, size: int, rng: Generator) -> Floats:
    """Draw a normal vector whose covariance has this Cholesky root."""
    white, drawn = normals(size, rng), np.empty((size, LANES))
    for r in range(size):
        store(drawn, r, dot(white[: r + 1], root[at(r, 0) :]))
    return drawn


@kernel
def propose(
    scores: Floats,
    keep: float,
    misses: Floats,
    loadings: Floats,
    noise_root: Floats,
    total_root: Floats,
    rng: Generator,
) -> Floats:
    """Propose scores by a Crank-Nicolson step that preserves their linearised conditional.

    With `keep` = 0 it is an independent draw: one from the prior, corrected by its own miss.
    """
    one, step = 0.0 * load(scores, 0) + 1.0, np.sqrt(1 - keep * keep)
    fresh, proposed = normals(len(scores), rng), np.zeros(scores.shape)
    gap = np.zeros(misses.shape)
    add(gap, (1 - keep) * one, misses)
    add(gap, step * one, minus_product(draw_normal(noise_root, len(gap), rng), loadings, fresh))
    pull = solve_transposed(total_root, solve(total_root, gap))
    add(proposed, keep * one, scores)
    add(proposed, step * one, fresh)
    for r in range(len(loadings)):
        add(proposed, load(pull, r), loadings[r])
    return proposed


@kernel
def learn(
    learned: Floats,
    block: Floats,
    periods: Periods,
    t: int,
    design: Floats,
    noise: Floats,
    delta: float,
) -> None:
    """Condition a block on a period whose noise has this covariance, and discount it.

    The result goes to `learned`, which may be the block itself.
    """
    _, variables, width = periods.floors.shape
    size, observed = len(design), periods.observed[t]
    root = observed_root(noise, observed)
    targets = errors(periods, t, design, np.zeros((size, LANES)))
    for r in range(variables):
        unit = np.zeros((variables, LANES))
        store(unit, r, observed[r] * periods.worths[t])
        precisions = solve_transposed(root, solve(root, unit))
        pull = dot(precisions, targets)
        for a in range(r * width, (r + 1) * width):
            row, value = at(a, 0), load(design, a)
            for s in range(r + 1):
                left = value * load(precisions, s)
                for b in range(s * width, min((s + 1) * width, a + 1)):
                    store(learned, row + b, delta * (load(block, row + b) + left * load(design, b)))
            store(learned, row + a, load(learned, row + a) + periods.floors[t, r, a - r * width])
            store(learned, at(size, a), delta * (load(block, at(size, a)) + value * pull))
    store(learned, at(size, size), 1.0)
