"""Three ways to make one row of quantiles from many. Each also gives the agents' parts in it.

`quantiles` is (agents, levels), and `weights` sum to one.
"""

import numpy as np

from ...arrays import Floats, Ints, kernel
from ..pools import LEVELS

_NUDGE = 1e-9  # finds both ends of a stretch where the pool has no mass
_SIDES = np.stack([LEVELS - _NUDGE * LEVELS, LEVELS + _NUDGE * (1 - LEVELS)])


def mean(quantiles: Floats, weights: Floats) -> tuple[Floats, Floats]:
    return weights @ quantiles, weights


def trimmed(quantiles: Floats, weights: Floats, trim: float) -> tuple[Floats, Floats]:
    """At each level, the mean once `trim` of the weight is taken off each end."""
    kept = np.empty_like(quantiles)
    _keep(quantiles, weights, trim, kept)
    return np.einsum("al,al->l", kept, quantiles), kept.sum(axis=1) / kept.shape[1]


def pool(quantiles: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The quantiles of the mean CDF. An agent's CDF is linear between its quantiles."""
    order = quantiles.argsort(axis=None)
    heights = np.empty(len(order))
    _sweep(quantiles, weights, LEVELS, order, heights)
    low, high = np.interp(_SIDES, heights, quantiles.take(order))
    return (low + high) / 2, weights


@kernel
def _keep(quantiles: Floats, weights: Floats, trim: float, kept: Floats) -> None:
    """Agents that tie share what is kept of their weight."""
    agents, levels = quantiles.shape
    below, tied = np.empty(levels), np.empty(levels)
    for j in range(agents):
        for i in range(levels):
            below[i] = tied[i] = 0.0
        for k in range(agents):
            for i in range(levels):
                below[i] += weights[k] * (quantiles[k, i] < quantiles[j, i])
                tied[i] += weights[k] * (quantiles[k, i] == quantiles[j, i])
        for i in range(levels):
            inside = min(below[i] + tied[i], 1 - trim) - max(below[i], trim)
            kept[j, i] = inside * weights[j] / tied[i] / (1 - 2 * trim) if inside > 0 else 0.0


@kernel
def _sweep(
    quantiles: Floats, weights: Floats, levels: Floats, order: Ints, heights: Floats
) -> None:
    """The pool's CDF at every agent's every quantile, in rising order.

    Mass is added gap by gap, from the pieces that span the gap. A piece of no length is an atom,
    which is added at the second of its two ends; so is an agent's mass beyond its outer levels.
    """
    agents, size = quantiles.shape
    passed, densities = np.zeros(agents, np.int64), np.zeros(agents)
    total, before = 0.0, 0.0
    for step in range(len(order)):
        j = order[step] // size
        i = passed[j]
        x, density = quantiles[j, i], 0.0
        for k in range(agents):
            density += densities[k]
        total += density * (x - before)
        if i == 0:
            total += weights[j] * levels[0]
        elif x == quantiles[j, i - 1]:
            total += weights[j] * (levels[i] - levels[i - 1])
        heights[step], before, passed[j], densities[j] = total, x, i + 1, 0.0
        if i + 1 == size:
            total += weights[j] * (1 - levels[i])
        elif quantiles[j, i + 1] > x:
            densities[j] = weights[j] * (levels[i + 1] - levels[i]) / (quantiles[j, i + 1] - x)
