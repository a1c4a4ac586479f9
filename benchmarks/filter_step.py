"""Time one step of the BPS particle filter beside the same step in vectorised NumPy.

    python benchmarks/filter_step.py

A step draws the agents' latent values, conditions each particle's DLM, weighs and resamples.
"""

from statistics import quantiles
from time import perf_counter
from typing import NamedTuple

import numpy as np

from densecast.filters import Case, StudentT, make_combiner
from densecast.filters.combiners.bps import cloud
from densecast.filters.combiners.bps.dlm import Periods
from densecast.filters.densities.base import SCORES

PARTICLES = 2_000
DISCOUNTS = 0.99, 0.95
ROUNDS, STEPS = 60, 20


class NumpyCloud(NamedTuple):
    moments: np.ndarray  # (packed rows, particles): as in a block, but packed column by column
    lineage: np.ndarray
    df: float


def numpy_update(state, period, discounts, rng):
    """The next cloud and the ESS. It works in place and on one triangle, as the kernel does."""
    (delta, beta), (old, lineage, df) = discounts, state
    tables, shares, floors, outcome = (part[0] for part in period)
    size, particles = len(floors), len(lineage)
    starts = np.append(0, np.cumsum(np.arange(size + 1, 1, -1)))
    columns = [slice(starts[k], starts[k + 1]) for k in range(size)]

    place = rng.standard_normal((size - 1, particles))
    place -= SCORES[0]
    place *= 1 / (SCORES[1] - SCORES[0])
    np.clip(place, 0, len(SCORES) - 1 - 1e-9, out=place)
    place += len(SCORES) * np.arange(size - 1)[:, None]
    cell = place.astype(np.intp)
    place -= cell
    place *= np.diff(tables.ravel()).take(cell)
    row = np.empty((size + 1, particles))  # 1, the draws, and the outcome less their pool
    row[0] = 1
    np.add(tables.take(cell), place, out=row[1:size])
    row[size] = outcome - shares @ row[1:size]

    # L D L' of the precision, with b and F as two more rows.
    factor = np.empty((size, size + 2, particles))  # column, row, particle
    inverse = np.empty((size, particles))
    for k in range(size):
        factor[k, k:-1], factor[k, -1] = old[columns[k]], row[k]
        if k:
            factor[k, k:] -= np.einsum("jin,jn->in", factor[:k, k:], factor[:k, k] * inverse[:k])
        np.divide(1, np.maximum(factor[k, k], 1e-14 * old[starts[k]]), out=inverse[k])
    inverse *= factor[:, -1]
    mean, variance = np.einsum("kin,kn->in", factor[:, -2:], inverse)
    variance += 1
    surprise = (row[size] - mean) ** 2 / variance

    new = np.empty_like(old)
    for k in range(size):
        np.multiply(row[k:], row[k], out=new[columns[k]])
    new[-1] = surprise
    new += old
    total = np.log(old[-1]) * df - np.log(new[-1]) * (df + 1) - np.log(variance)
    new[:-1] *= delta
    new[-1] *= beta
    new[starts[:-1]] += floors[:, None]

    weights = np.exp((total - total.max()) / 2)
    weights /= weights.sum()
    ends = (np.cumsum(weights[:-1]) * particles + rng.random()).astype(np.intp)
    parents = np.cumsum(np.bincount(ends, minlength=particles)[:particles])
    moved = NumpyCloud(new.take(parents, axis=1), lineage[parents], beta * (df + 1))
    return moved, 1 / (weights @ weights)


def as_numpy(particles, size):
    """The kernel's cloud in the baseline's layout."""
    rows = np.hstack(particles.blocks)[:, particles.parents]
    order = [i * (i + 1) // 2 + k for k in range(size + 1) for i in range(k, size + 1)]
    return NumpyCloud(np.ascontiguousarray(rows[order]), particles.lineage, particles.df)


def problem(agents, particles):
    """A cloud that has seen 30 periods, and a further period."""
    rng, bps = np.random.default_rng(0), make_combiner("bps", particles=particles)
    state = bps.start()
    for _ in range(30):
        panel = {str(j): StudentT(rng.normal(0, 0.5), 1.0, 8.0) for j in range(agents)}
        state, _ = bps.update(state, Case(panel, rng.normal()), rng)
    return state.cloud, Periods(*(part[-1:] for part in state.chains.window))


def microseconds(update, state, period, rng):
    """The mean time of a step, over a short run in which each step feeds the next."""
    began = perf_counter()
    for _ in range(STEPS):
        state = update(state, period, DISCOUNTS, rng)[0]
    return (perf_counter() - began) / STEPS * 1e6


def summary(values, digits):
    low, middle, high = (f"{value:.{digits}f}" for value in quantiles(values))
    return f"{middle} ({low} to {high})"


def main():
    # glibc raises its threshold for returning memory to the largest block freed so far. Without
    # this, whichever side allocates more would be timed on page faults.
    np.empty(30_000_000, np.uint8)
    print(f"Median (quartiles) of {ROUNDS} interleaved rounds of {STEPS} steps")
    print(f"{'agents':>6}{'particles':>11}{'kernel, us':>22}{'NumPy, us':>22}{'ratio':>20}")
    for agents in (4, 8):
        start, period = problem(agents, PARTICLES)
        sides = (cloud.update, start), (numpy_update, as_numpy(start, agents + 1))
        rng = np.random.default_rng(1)
        rounds = [[microseconds(*side, period, rng) for side in sides] for _ in range(ROUNDS + 1)]
        kernel, numpy = np.array(rounds[1:]).T
        figures = f"{summary(kernel, 0):>22}{summary(numpy, 0):>22}{summary(numpy / kernel, 1):>20}"
        print(f"{agents:>6}{len(start.parents):>11}{figures}")


if __name__ == "__main__":
    main()
