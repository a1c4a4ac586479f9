"""The particle filter. A particle draws the agents' latent values, and integrates out the rest."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...arrays import Floats, Ints, all_finite, kernel, long_kernel
from ...densities import StudentMixture
from ...lanes import LANES, empty_rows, load, sqrt, store
from ...particles import effective_size, normalise, resample
from ...power_series import logarithm
from ...randomness import fill_normal
from .dlm import Periods, evolve, factor_rows, forecast, learn, look_up, pooled


class Cloud(NamedTuple):
    """Equally weighted particles. The next step copies them from their parents as it reads."""

    blocks: Floats  # (blocks, packed rows, LANES)
    parents: Ints  # (particles,): which model in `blocks` each particle is
    lineage: Ints  # (particles,): which particle of the last refit each descends from
    df: float


class Drift(NamedTuple):
    """How the parameters drift between the last outcome and the period that is forecast."""

    discount: float  # of the coefficients, over all those periods
    floors: Floats  # (1 + agents,)
    df: float  # that are left to the noise's variance


def predict(
    cloud: Cloud, drift: Drift, tables: Floats, shares: Floats, rng: Generator
) -> StudentMixture:
    """Return the outcome's density. Antithetic draws take most of the noise out of its mean."""
    locations, scales = _forecasts(
        cloud.blocks,
        cloud.parents,
        cloud.df,
        drift.discount,
        drift.floors,
        _seed(rng),
        tables,
        shares,
    )
    return StudentMixture.condense(locations, scales, drift.df)


def update(
    cloud: Cloud, period: Periods, discounts: tuple[float, float], rng: Generator
) -> tuple[Cloud, Floats, float]:
    """Filter one period. Return the cloud, a few particles' scores (agents, LANES), and the ESS.

    The ESS is NaN if the cloud is no longer finite. An outcome that is worth less than a whole one
    teaches the parameters less, and discounts them less. It still says as much about its own
    period's latent draws, so the particles are weighed by all of it.
    """
    tables, shares, floors, outcomes, worths = period
    worth = worths.item()
    own = discounts[0] ** worth, discounts[1] ** worth
    blocks, parents, lineage, few, ess = _step(
        *cloud, _seed(rng), rng.random(), tables, shares, floors, outcomes, worth, own
    )
    return Cloud(blocks, parents, lineage, own[1] * (cloud.df + worth)), few, ess


def sample(cloud: Cloud) -> Floats:
    """Return one block of evenly spaced particles."""
    return sample_block(cloud.blocks, cloud.parents)


def _seed(rng: Generator) -> int:
    return int(rng.bit_generator.random_raw() >> 1)


@kernel
def _draw_scores(particles: int, agents: int, seed: int) -> Floats:
    values = np.empty(particles * agents)
    fill_normal(values, seed)
    return values.reshape(particles // LANES, agents, LANES)


@long_kernel
def _step(
    old: Floats,
    parents: Ints,
    lineage: Ints,
    df: float,
    seed: int,
    offset: float,
    tables: Floats,
    shares: Floats,
    floors: Floats,
    outcomes: Floats,
    worth: float,
    discounts: tuple[float, float],
) -> tuple[Floats, Ints, Ints, Floats, float]:
    scores = _draw_scores(len(parents), shares.shape[1], seed)
    blocks, fits = _advance(
        old, parents, df, scores, tables, shares, floors, outcomes, worth, discounts
    )
    parents, lineage, few, ess = _select(fits, offset, lineage, scores)
    return blocks, parents, lineage, few, ess if all_finite(blocks.ravel()) else np.nan


@kernel
def sample_block(blocks: Floats, parents: Ints) -> Floats:
    """Return one block of evenly spaced particles, within a kernel."""
    block = np.empty((blocks.shape[1], LANES))
    for n in range(LANES):
        parent = parents[n * (len(parents) // LANES)]
        for k in range(len(block)):
            block[k, n] = blocks[parent // LANES, k, parent % LANES]
    return block


@long_kernel
def _forecasts(
    old: Floats,
    parents: Ints,
    df: float,
    discount: float,
    floors: Floats,
    seed: int,
    tables: Floats,
    shares: Floats,
) -> tuple[Floats, Floats]:
    """Return each particle's forecast location and scale, from antithetic pairs of scores."""
    scores = _draw_scores(len(parents), len(shares), seed)
    count, packed, size = len(scores), old.shape[1], len(shares) + 1
    locations, scales = empty_rows(count), empty_rows(count)
    block, factor, design = empty_rows(packed), empty_rows(factor_rows(size)), empty_rows(size)
    lanes = np.empty(LANES, np.uint8)
    for b in range(count):
        for j in range(len(shares)):
            for n in range(0, LANES, 2):
                scores[b, j, n + 1] = -scores[b, j, n]
        _inherit(block, old, parents, b, lanes)
        evolve(block, discount, floors)
        look_up(design, tables, scores[b])
        mean, variance = forecast(factor, block, design)
        store(locations, b, pooled(design, shares) + mean)
        store(scales, b, sqrt(variance * load(block, packed - 1) / df))
    return locations.ravel(), scales.ravel()


@kernel
def _select(
    fits: Floats, offset: float, lineage: Ints, scores: Floats
) -> tuple[Ints, Ints, Floats, float]:
    """Resample, with survivors left in place. Return parents, lineage, a few scores and the ESS."""
    weights = normalise(fits)
    parents, size, few = resample(weights, offset), len(weights), np.empty(scores.shape[1:])
    for n in range(LANES):
        parent = parents[(2 * n + 1) * size // (2 * LANES)]
        for j in range(len(few)):
            few[j, n] = scores[parent // LANES, j, parent % LANES]
    # Counts advance by 0 or 1, so there is no branch to mispredict.
    vacant, extras = np.ones(size, np.uint8), np.empty(size, np.int64)
    count, previous = np.uint64(0), -1
    for parent in parents:
        extras[count], vacant[np.uint64(parent)] = parent, 0
        count, previous = count + np.uint64(parent == previous), parent
    count, inherited = np.uint64(0), np.empty_like(lineage)
    for place in range(size):
        parent = place + vacant[place] * (extras[count] - place)
        parents[place], inherited[place] = parent, lineage[np.uint64(parent)]
        count += vacant[place]
    return parents, inherited, few, effective_size(weights)


@kernel
def _advance(
    old: Floats,
    parents: Ints,
    df: float,
    scores: Floats,
    tables: Floats,
    shares: Floats,
    floors: Floats,
    outcomes: Floats,
    worth: float,
    discounts: tuple[float, float],
) -> tuple[Floats, Floats]:
    """Return each particle's next statistics, and its log density up to a constant.

    Arrays are passed singly because Numba is slow to type a named tuple.
    """
    count, packed, size = len(scores), old.shape[1], floors.shape[1]
    blocks = empty_rows(count * packed).reshape(count, packed, LANES)
    squares, errors = empty_rows(count), empty_rows(count)
    factor, design = empty_rows(factor_rows(size)), empty_rows(size)
    lanes = np.empty(LANES, np.uint8)
    for b in range(count):
        block = blocks[b]
        _inherit(block, old, parents, b, lanes)
        look_up(design, tables[0], scores[b])
        offset = pooled(design, shares[0])
        mean, variance = forecast(factor, block, design)
        target = outcomes[0] - offset
        error = (target - mean) * (target - mean)
        store(squares, b, variance * load(block, packed - 1))
        store(errors, b, error)
        learn(block, design, target, error, variance, floors[0], worth, discounts)
    return blocks, _fits(squares.ravel(), errors.ravel(), df)


@kernel
def _fits(squares: Floats, errors: Floats, df: float) -> Floats:
    fits = np.empty_like(squares)
    for n in range(len(fits)):
        fits[n] = df / 2 * logarithm(squares[n]) - (df + 1) / 2 * logarithm(squares[n] + errors[n])
    return fits


@kernel
def _inherit(block: Floats, old: Floats, parents: Ints, b: int, lanes: NDArray[np.uint8]) -> None:
    """Copy block `b` whole, then the particles whose parent is elsewhere. `lanes` is scratch."""
    packed, flat, own = len(block), old.ravel(), min(b, len(old) - 1)
    for k in range(packed):
        store(block, k, load(old[own], k))
    count = 0
    for n in range(LANES):
        lanes[count] = n
        count += parents[b * LANES + n] != own * LANES + n
    for n in lanes[:count]:
        parent = parents[b * LANES + np.int64(n)]
        first = np.uint64(parent // LANES * packed * LANES + parent % LANES)
        for k in range(packed):
            block[k, n] = flat[first + np.uint64(k * LANES)]
