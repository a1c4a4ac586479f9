"""The particle filter. A particle draws the agents' latent values, and integrates out the rest."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints, kernel
from ...densities import StudentMixture
from ...lanes import LANES, load, store
from ...particles import effective_size, normalise, resample
from .dlm import Periods, factor_rows, forecast, learn, look_up, pooled


class Cloud(NamedTuple):
    """Equally weighted particles. The next step copies them from their parents as it reads."""

    blocks: Floats  # (blocks, packed rows, LANES)
    parents: Ints  # (particles,): which model in `blocks` each particle is
    lineage: Ints  # (particles,): which draw of the last refit each descends from
    df: float


def predict(cloud: Cloud, period: Periods, rng: Generator) -> StudentMixture:
    """The outcome's density. Opposite pairs of draws take most of the noise out of its mean."""
    scores = _draw_scores(cloud, period, rng)
    scores[:, :, 1::2] = -scores[:, :, ::2]
    _, locations, squares = _advance(cloud, period, scores, (1.0, 1.0))
    return StudentMixture.condense(locations, np.sqrt(squares / cloud.df), cloud.df)


def update(
    cloud: Cloud, period: Periods, discounts: tuple[float, float], rng: Generator
) -> tuple[Cloud, Floats, float]:
    """The next cloud, the latent scores (agents, LANES) of a few of its particles, and the ESS."""
    scores = _draw_scores(cloud, period, rng)
    blocks, locations, squares = _advance(cloud, period, scores, discounts)
    errors = period.outcomes[0] - locations
    weights = normalise(
        cloud.df / 2 * np.log(squares) - (cloud.df + 1) / 2 * np.log(squares + errors * errors)
    )
    parents = resample(weights, rng.random())
    few = parents[:: len(blocks)]
    moved = Cloud(blocks, parents, cloud.lineage[parents], discounts[1] * (cloud.df + 1))
    return moved, scores[few // LANES, :, few % LANES].T, effective_size(weights)


def sample(cloud: Cloud) -> Floats:
    """One block of evenly spaced particles."""
    few = cloud.parents[:: len(cloud.parents) // LANES]
    return cloud.blocks[few // LANES, :, few % LANES].T


def _draw_scores(cloud: Cloud, period: Periods, rng: Generator) -> Floats:
    return _normals(len(cloud.parents) // LANES, period.shares.shape[1], rng)


@kernel
def _normals(blocks: int, agents: int, rng: Generator) -> Floats:
    return rng.standard_normal((blocks, agents, LANES))


@kernel
def _advance(
    cloud: Cloud, period: Periods, scores: Floats, discounts: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """Each particle's next statistics, and its forecast's location and squared scale times df."""
    count, packed, size = len(scores), cloud.blocks.shape[1], period.floors.shape[1]
    old, blocks = cloud.blocks.ravel(), np.empty((count, packed, LANES))
    locations, squares = np.empty((count, LANES)), np.empty((count, LANES))
    factor, design = np.empty((factor_rows(size), LANES)), np.empty((size, LANES))
    tables, shares, floors = period.tables[0], period.shares[0], period.floors[0]
    for b in range(count):
        block = blocks[b]
        for n in range(LANES):
            parent = cloud.parents[b * LANES + n]
            first = np.uint64(parent // LANES * packed * LANES + parent % LANES)
            for k in range(packed):
                block[k, n] = old[first + np.uint64(k * LANES)]
        look_up(design, tables, scores[b])
        offset = pooled(design, shares)
        mean, variance = forecast(factor, block, design)
        store(locations, b, offset + mean)
        store(squares, b, variance * load(block, packed - 1))
        target = period.outcomes[0] - offset
        learn(
            block, design, target, (target - mean) * (target - mean) / variance, floors, discounts
        )
    return blocks, locations.ravel(), squares.ravel()
