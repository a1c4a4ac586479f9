"""Particle weights and resampling, which every particle filter shares."""

import numpy as np

from .arrays import Floats, Ints, kernel
from .power_series import exponential


@kernel
def normalise(log_weights: Floats) -> Floats:
    """Turn log weights into weights that sum to one. One that is not finite becomes 0."""
    best, weights = -np.inf, np.empty(len(log_weights))
    for each in log_weights:
        if best < each < np.inf:
            best = each
    if best == -np.inf:
        raise FloatingPointError("no particle has a finite weight")
    for n in range(len(weights)):
        weights[n] = exponential(log_weights[n] - best if log_weights[n] < np.inf else -np.inf)
    share = 1 / _total(weights, 1)
    for n in range(len(weights)):
        weights[n] *= share
    return weights


@kernel
def effective_size(weights: Floats) -> float:
    """Return the effective number of particles that have these weights."""
    return _total(weights, 1) ** 2 / _total(weights, 2)


@kernel
def _total(values: Floats, power: int) -> float:
    """Sum the values (power 1) or their squares, in four sums that the processor can overlap."""
    a = b = c = d = 0.0
    for n in range(len(values)):
        a, b, c, d = b, c, d, a + (values[n] if power == 1 else values[n] * values[n])
    return a + b + c + d


@kernel
def resample(weights: Floats, offset: float) -> Ints:
    """Return each new particle's parent, by systematic resampling. `offset` is in [0, 1)."""
    size = len(weights)
    parents = np.zeros(size + 1, np.int64)
    total = 0.0
    # Mark where each parent's children end, then count the marks: no branch to mispredict.
    for parent in range(size - 1):
        total += weights[parent]
        parents[min(int(total * size + offset), size)] += 1
    return np.cumsum(parents[:size])


@kernel
def diversity(lineage: Ints) -> float:
    """Return the effective share of the last refit's particles that still have descendants."""
    last = 0
    for founder in lineage:
        last = max(last, founder)
    counts = np.zeros(last + 1)
    for founder in lineage:
        counts[founder] += 1
    return effective_size(counts) / len(lineage)
