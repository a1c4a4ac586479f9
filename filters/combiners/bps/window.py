"""The recent periods that a refit goes over, and what was known before them.

All chains share one prior: the filter's belief at the window's start, as one conjugate model. That
belief is noted every tenth of a window, and the window's start moves from one note to the next.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, kernel
from ...lanes import LANES, load, store
from .cloud import Cloud, sample_block
from .dlm import Periods, at
from .triangles import cholesky, dot, lane_mean, put, solve

_STARTS = 10  # to a window
_MERGED = 4  # blocks of particles


class Starts(NamedTuple):
    """The filter's beliefs before some of the window's periods, oldest first."""

    places: Ints  # (starts,): in the window; the first is 0
    models: Floats  # (starts, packed rows, 1)
    dfs: Floats  # (starts,)


class Chains(NamedTuple):
    starts: Starts
    window: Periods
    scores: Floats  # (periods, agents, LANES): each chain's latent draws, as normal scores


def extend(chains: Chains, period: Periods, scores: Floats, cloud: Cloud, length: int) -> Chains:
    """Add a period that `cloud` has just learned from, and keep at most `length`."""
    (starts, old, draws), dropped = chains, 0
    places, count = starts.places.tolist(), len(draws) + 1
    if count - places[-1] >= max(length // _STARTS, 1):
        model, df = merge(cloud)
        places = [*places, count]
        models = np.concatenate([starts.models, model[None]])
        starts = Starts(np.array(places), models, np.append(starts.dfs, df))
    if count > length and places[1] < count:
        dropped = places[1]
        starts = Starts(starts.places[1:] - dropped, starts.models[1:], starts.dfs[1:])
        old, draws = Periods(*(part[dropped:] for part in old)), draws[dropped:]
    window = Periods(*map(np.concatenate, zip(old, period, strict=True)))
    return Chains(starts, window, np.concatenate([draws, scores[None]]))


def merge(cloud: Cloud) -> tuple[Floats, float]:
    """Return the conjugate model nearest to the particles, (packed rows, 1), and its df.

    It has their mean and variance of 1 / v, and of the coefficients when weighted by 1 / v.
    """
    return _merge(cloud.blocks, cloud.parents, cloud.df)


@kernel
def _merge(blocks: Floats, parents: Ints, df: float) -> tuple[Floats, float]:
    """Compute `merge` without inverting a precision, which collinear agents can make singular.

    The coefficients are measured in units in which the first particle's precision is the identity.
    """
    packed, count = blocks.shape[1], min(_MERGED, len(parents) // LANES)
    size, share = int(np.sqrt(2 * packed)) - 1, len(parents) // count
    first = _in_every_lane(sample_block(blocks, parents))
    units, level = cholesky(first, size), df / first[-1, 0]
    origin = solve(units, first[at(size, 0) : at(size, size)])
    # Sums of: the covariance; then 1 / v times the mean; then 1 / v over `level`, and its square.
    sums, columns = np.zeros((packed + 1, LANES)), np.zeros((size + 1, size, LANES))
    for b in range(count):
        block = sample_block(blocks, parents[b * share : (b + 1) * share])
        root, relative = cholesky(block, size), first[-1, 0] / load(block, packed - 1)
        half, gaps = solve(root, block[at(size, 0) : at(size, size)]), columns[size]
        for k in range(size):
            for i in range(size):
                store(columns[k], i, load(units, at(max(i, k), k)) * (1.0 if i >= k else 0.0))
            put(columns[k], solve(root, columns[k]))
            store(gaps, k, dot(columns[k], half) - load(origin, k))
            weighted = relative * load(gaps, k)
            for j in range(k + 1):
                term = dot(columns[k], columns[j]) + level * weighted * load(gaps, j)
                store(sums, at(k, j), load(sums, at(k, j)) + term)
            store(sums, at(size, k), load(sums, at(size, k)) + weighted)
        store(sums, packed - 1, load(sums, packed - 1) + relative)
        store(sums, packed, load(sums, packed) + relative * relative)
    for k in range(packed + 1):
        store(sums, k, lane_mean(sums[k]) / count)
    mean, second = sums[packed - 1, 0], sums[packed, 0]
    for k in range(size):
        gap = load(sums, at(size, k)) / mean
        for j in range(k + 1):
            store(sums, at(k, j), load(sums, at(k, j)) - level * gap * load(sums, at(size, j)))
        store(origin, k, load(origin, k) + gap)
    root, model = cholesky(sums, size), np.empty((packed, 1))
    put(columns[size], solve(root, origin))
    for i in range(size + 1):
        if i < size:
            for k in range(size):
                store(columns[i], k, load(units, at(i, min(i, k))) * (1.0 if k <= i else 0.0))
            put(columns[i], solve(root, columns[i]))
        for j in range(min(i + 1, size)):
            store(sums, 0, dot(columns[i], columns[j]))
            model[at(i, j), 0] = sums[0, 0]
    merged_df = 2 / (second / mean**2 * (1 + 2 / df) - 1)
    model[-1, 0] = merged_df / (level * mean)
    return model, merged_df


@kernel
def _in_every_lane(block: Floats) -> Floats:
    for k in range(len(block)):
        store(block, k, block[k, 0])
    return block
