"""Weights and resampling, for every particle filter."""

import numpy as np

from .arrays import Floats, Ints, kernel


def normalise(log_weights: Floats) -> Floats:
    """Weights that sum to one. A particle whose weight is not a number gets none."""
    cleaned = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    best = cleaned.max()
    if best == -np.inf:
        raise FloatingPointError("no particle has a finite weight")
    weights = np.exp(cleaned - best)
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights * weights).sum())


@kernel
def resample(weights: Floats, offset: float) -> Ints:
    """Each new particle's parent, by systematic resampling. `offset` is uniform on [0, 1)."""
    size = len(weights)
    parents = np.zeros(size + 1, np.int64)
    total = 0.0
    # Mark where each parent's children end, then count the marks: no branch to mispredict.
    for parent in range(size - 1):
        total += weights[parent]
        parents[min(int(total * size + offset), size)] += 1
    return np.cumsum(parents[:size])


def diversity(lineage: Ints) -> float:
    """The effective share of a cloud's founders that still have descendants."""
    return effective_size(np.bincount(lineage).astype(float)) / len(lineage)
