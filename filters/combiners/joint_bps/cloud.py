"""The particle filter.

A particle draws the noise's covariance and the latent scores. It carries the Kalman filter of the
coefficients given those, and the Wishart statistics given a draw of the noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, kernel, long_kernel
from ...lanes import LANES, load, store
from ...particles import effective_size, normalise, resample
from ..bps.dlm import at
from ..bps.triangles import cholesky, normals, put, solve, solve_transposed
from . import sur, wishart
from .sur import Dynamics, Periods

_DRAWS = 1_024  # the fewest from which a forecast is made


class Beliefs(NamedTuple):
    """The prior for the coming period, in each lane. Leading axes are blocks of particles."""

    coefficients: Floats  # (..., packed rows, LANES)
    squares: Floats  # (..., variable pairs, LANES)
    df: float


class Priors(NamedTuple):
    """The `Beliefs` before each of some periods, pooled into one lane."""

    coefficients: Floats  # (periods, packed rows, 1)
    squares: Floats  # (periods, variable pairs, 1)
    dfs: Floats  # (periods,)


class Latent(NamedTuple):
    """The latent draws of a period. The leading axis is periods, or blocks of particles."""

    scores: Floats  # (..., slots x variables, LANES)
    noise: Floats  # (..., variable pairs, LANES): covariance
    shocks: Floats  # (..., variables, LANES)
    mixing: Floats  # (..., 1, LANES)


class Cloud(NamedTuple):
    """Equally weighted particles."""

    beliefs: Beliefs
    lineage: Ints  # (particles,): which particle of the last refit each descends from


def predict(cloud: Cloud, period: Periods, rng: Generator) -> tuple[Floats, Floats, Floats]:
    """Return the outcome's moments, for antithetic pairs of latent draws.

    They are its mean (draws, variables), its covariance from the coefficients, and the noise's
    scale matrix. The last two are (draws, variables, variables).
    """
    blocks, squares, df = cloud.beliefs
    repeats = -(-_DRAWS // (2 * len(cloud.lineage)))
    _, variables, slots = period.shares.shape
    scores = rng.standard_normal((len(blocks), repeats, slots * variables, LANES))
    period = period._replace(observed=np.ones((1, variables)), outcomes=np.zeros((1, variables)))
    misses, doubts = _forecast(blocks, period, np.concatenate([scores, -scores], axis=1))
    noise = period.shapes[0] @ unpack(squares, variables) @ period.shapes[0].T / df
    noise = np.repeat(noise, 2 * repeats, axis=0).reshape(-1, variables, variables)
    means = -misses.swapaxes(2, 3).reshape(-1, variables)
    return means, unpack(doubts, variables).reshape(noise.shape), noise


def update(
    cloud: Cloud, period: Periods, dynamics: Dynamics, rng: Generator
) -> tuple[Cloud, Latent, Priors, float]:
    """Filter one period. Return the cloud, one block's draws, the old cloud pooled, and the ESS."""
    blocks, squares, df = cloud.beliefs
    pairs = zip(blocks, squares, strict=True)
    steps = [_advance(*pair, df, period, dynamics, rng) for pair in pairs]
    blocks, squares, means, *drawn, fits = (np.array(part) for part in zip(*steps, strict=True))
    weights = normalise((np.log(fits[:, 0]) - fits[:, 1] / 2).ravel())
    parents = resample(weights, rng.random())
    df = wishart.next_df(df, period.worths[0], dynamics)
    beliefs = Beliefs(take(blocks, parents), take(squares, parents), df)
    few = Latent(*(take(part, parents[_spaced(len(parents))]) for part in drawn))
    moved = Cloud(beliefs, cloud.lineage[parents])
    return moved, few, pool(cloud.beliefs, means), effective_size(weights)


def pool(beliefs: Beliefs, means: Floats) -> Priors:
    """Merge the particles' priors for one period into one that is as wide as all together.

    `means` are their coefficients' means, (blocks, coefficients, LANES).
    """
    size = means.shape[1]
    blocks, squares, df = beliefs
    centre = means.mean(axis=(0, 2))
    apart = np.hstack([*means]) - centre[:, None]
    packed = blocks.mean(axis=(0, 2))
    within = unpack(packed[:, None], size)[0]
    sds = np.sqrt(np.diag(within))  # the coefficients may differ in size by many powers of ten
    within, apart = within / np.outer(sds, sds), apart * sds[:, None]
    precision = np.linalg.solve(np.eye(size) + within @ apart @ apart.T / apart.shape[1], within)
    precision = (precision + precision.T) / 2 * np.outer(sds, sds)
    packed[:-1] = np.append(precision[np.tril_indices(size)], precision @ centre)
    # The log of a variance with df degrees of freedom has a variance of about 2 / df.
    variables = int(np.sqrt(2 * squares.shape[1]))
    diagonal = squares[:, [at(r, r) for r in range(variables)]]
    share = 1 / (1 + df / 2 * np.log(diagonal / diagonal[:1, :, :1]).var(axis=(0, 2)).mean())
    pooled = share * squares.mean(axis=(0, 2))
    return Priors(packed[None, :, None], pooled[None, :, None], np.array([share * df]))


def evolve(cloud: Cloud, periods: int, resting: Beliefs, dynamics: Dynamics) -> Cloud:
    """Move the cloud over periods without outcomes, which discount it toward `resting`."""
    blocks, squares, df = cloud.beliefs
    delta = dynamics.delta**periods
    beta = max(dynamics.beta**periods, min(1 / df, 1))
    beliefs = Beliefs(
        delta * blocks + (1 - delta) * resting.coefficients,
        beta * squares + (1 - beta) * resting.squares,
        beta * df + (1 - beta) * resting.df,
    )
    return cloud._replace(beliefs=beliefs)


def sample(cloud: Cloud) -> Floats:
    """Return one block of coefficients, from the particles whose draws `update` gave."""
    return take(cloud.beliefs.coefficients, _spaced(len(cloud.lineage)))[0]


def take(blocks: Floats, particles: Ints) -> Floats:
    """Gather some particles into new blocks."""
    rows = blocks[particles // LANES, :, particles % LANES]
    return rows.reshape(len(particles) // LANES, LANES, -1).swapaxes(1, 2).copy()


def unpack(packed: Floats, size: int) -> Floats:
    """Expand packed symmetric matrices from (..., pairs, LANES) to (..., LANES, size, size)."""
    r, s = np.indices((size, size))
    row = np.maximum(r, s)
    return packed.swapaxes(-1, -2)[..., row * (row + 1) // 2 + np.minimum(r, s)]


def _spaced(particles: int) -> Ints:
    return (2 * np.arange(LANES) + 1) * particles // (2 * LANES)


@kernel
def _doubts(root: Floats, design: Floats, variables: int) -> Floats:
    """Return rows whose products are F precision^-1 F', the variance due to the coefficients."""
    size = len(design)
    rows, width = np.zeros((variables, size, LANES)), size // variables
    for r in range(variables):
        row = rows[r]
        for i in range(r * width, size):
            total, first = load(design, i) if i < (r + 1) * width else load(row, i), at(i, 0)
            for k in range(r * width, i):
                total -= load(root, first + k) * load(row, k)
            store(row, i, total / load(root, first + i))
    return rows


@long_kernel
def _forecast(blocks: Floats, period: Periods, scores: Floats) -> tuple[Floats, Floats]:
    (count, draws), variables, size = scores.shape[:2], period.floors.shape[1], period.floors.size
    misses, t = np.empty((count, draws, variables, LANES)), len(period.floors) - 1
    doubts = np.zeros((count, draws, at(variables, 0), LANES))
    for b in range(count):
        root = cholesky(blocks[b], size)
        theta = solve_transposed(root, solve(root, blocks[b, at(size, 0) : -1]))
        for n in range(draws):
            design = sur.regressors(period, t, scores[b, n])
            put(misses[b, n], sur.errors(period, t, design, theta))
            put(doubts[b, n], sur.plus_gram(doubts[b, n], _doubts(root, design, variables)))
    return misses, doubts


@long_kernel
def _advance(
    block: Floats, squares: Floats, df: float, period: Periods, dynamics: Dynamics, rng: Generator
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """Filter one block of particles through a period.

    It returns their next coefficients and squares, their old means, the four fields of `Latent`,
    and two rows a and b that give the particles' weights as a exp(-b / 2).
    """
    (_, variables, slots), size, t = period.shares.shape, period.floors.size, len(period.floors) - 1
    observed, root = period.observed[t], cholesky(block, size)
    theta = solve_transposed(root, solve(root, block[at(size, 0) : -1]))
    mixing = wishart.chi_squared(dynamics.noise_df, rng) / dynamics.noise_df
    factor = wishart.draw_precision(squares, variables, df, rng)
    noise = wishart.covariance(factor, period.shapes[t], mixing)

    # The proposal takes the coefficients' uncertainty at an unrelated draw from the agents.
    scores = normals(slots * variables, rng)
    rough = sur.plus_gram(noise, _doubts(root, sur.regressors(period, t, scores), variables))
    linear, loadings = sur.linearise(period, t, theta)
    rough_root = sur.observed_root(rough, observed)
    total_root = sur.observed_root(sur.plus_gram(rough, loadings), observed)
    scores = sur.propose(scores, 0.0, linear, loadings, rough_root, total_root, rng)

    design = sur.regressors(period, t, scores)
    misses, doubts = sur.errors(period, t, design, theta), _doubts(root, design, variables)
    exact_root = sur.observed_root(sur.plus_gram(noise, doubts), observed)
    squared = sur.distance(exact_root, misses) + sur.distance(total_root, linear)
    squared -= sur.distance(rough_root, sur.minus_product(linear, loadings, scores))
    fits, mixings = np.ones((2, LANES)), np.empty((1, LANES))
    for r in range(variables):
        ratio = load(rough_root, at(r, r)) / load(total_root, at(r, r))
        store(fits, 0, load(fits, 0) * ratio / load(exact_root, at(r, r)))
    store(fits, 1, squared)
    store(mixings, 0, mixing)

    misses = sur.minus_product(misses, doubts, normals(size, rng))
    shocks = wishart.draw_shocks(period, t, misses, exact_root, noise, mixing, rng)
    learned, squares = (
        np.empty(block.shape),
        wishart.learn(squares, shocks, period.worths[t], dynamics),
    )
    sur.learn(learned, block, period, t, design, noise, dynamics.delta)
    return learned, squares, theta, scores, noise, shocks, mixings, fits
