"""Draws of a hidden Markov chain's path, and sums over the periods in each regime."""

import numpy as np
from numpy.random import Generator

from .arrays import Floats, Ints, kernel, long_kernel


def draw_regimes(start: Floats, transitions: Floats, fits: Floats, rng: Generator) -> Ints:
    """Draw regime paths (chains, 1 + periods) from log densities (chains, periods, regimes).

    A path begins before the first period, where `start` holds its probabilities.
    """
    heights = np.exp(np.maximum(fits - fits.max(axis=2, keepdims=True), -200))
    return _draw_paths(start, transitions, heights, rng.random((len(fits), 1 + fits.shape[1])))


def redraw_stretch(paths: Ints, start: Floats, transitions: Floats, rng: Generator) -> Ints:
    """Redraw a random stretch of each path from its prior, given the rest of the path.

    Half of the stretches reach the path's end. Their lengths are uniform on a log scale.
    """
    count, length = len(paths), paths.shape[1] - 1
    last = rng.integers(2 * length, size=(count, 1)).clip(max=length - 1)
    back = last - np.arange(length)
    free = (back >= 0) & (back <= length ** rng.random((count, 1)))
    allowed = free[:, :, None] | (paths[:, 1:, None] == np.arange(start.shape[1]))
    return draw_regimes(start, transitions, np.where(allowed, 0.0, -np.inf), rng)


@kernel
def choose(weights: Floats, uniforms: Floats) -> Ints:
    """Pick a column in each row, with a probability in proportion to its weight."""
    chosen = np.empty(len(weights), np.int64)
    for n in range(len(weights)):
        chosen[n] = _choose(weights, n, uniforms[n])
    return chosen


@kernel
def tally(paths: Ints, rows: Floats, regimes: int) -> tuple[Floats, Floats]:
    """Return each chain's cross-products of `rows` by regime, and its counts of transitions."""
    count, length, size = rows.shape
    products, moves = np.zeros((count, regimes, size, size)), np.zeros((count, regimes, regimes))
    for d in range(count):
        for t in range(length):
            now = paths[d, t + 1]
            moves[d, paths[d, t], now] += 1
            for i in range(size):
                for j in range(size):
                    products[d, now, i, j] += rows[d, t, i] * rows[d, t, j]
    return products, moves


@kernel
def _choose(weights: Floats, row: int, uniform: float) -> int:
    total, below, chosen = 0.0, 0.0, 0
    for k in range(weights.shape[1]):
        total += weights[row, k]
    for k in range(weights.shape[1] - 1):
        below += weights[row, k]
        chosen += below <= uniform * total
    return chosen


@long_kernel
def _draw_paths(start: Floats, transitions: Floats, heights: Floats, uniforms: Floats) -> Ints:
    """Filter forward and sample backward. `heights` are densities, not their logs."""
    count, length, regimes = heights.shape
    paths, chances = np.empty((count, length + 1), np.int64), np.empty((length + 1, regimes))
    ahead = np.empty(regimes)
    for d in range(count):
        for k in range(regimes):
            chances[0, k] = start[d, k]
        for t in range(length):
            ahead[:] = 0.0
            for i in range(regimes):
                chance = chances[t, i]
                for k in range(regimes):
                    ahead[k] += chance * transitions[d, i, k]
            total = 0.0
            for k in range(regimes):
                total += ahead[k] * heights[d, t, k]
            for k in range(regimes):
                chances[t + 1, k] = ahead[k] * heights[d, t, k] / total
        paths[d, length] = _choose(chances, length, uniforms[d, length])
        for t in range(length - 1, -1, -1):
            for k in range(regimes):
                chances[t, k] *= transitions[d, k, paths[d, t + 1]]
            paths[d, t] = _choose(chances, t, uniforms[d, t])
    return paths
