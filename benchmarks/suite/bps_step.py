"""One step of the BPS particle filter, in vectorised NumPy.

A step draws the agents' latent values, conditions each particle's DLM, weighs and resamples. The
outcome counts as a whole one.
"""

from typing import NamedTuple

import numpy as np

from densecast.filters.densities.base import SCORES


class NumpyCloud(NamedTuple):
    moments: np.ndarray  # (packed rows, particles): as in a block, but packed column by column
    lineage: np.ndarray
    df: float


def numpy_update(state, period, discounts, rng):
    """The next cloud and the ESS. It works in place and on one triangle, as the kernel does."""
    (delta, beta), (old, lineage, df) = discounts, state
    tables, shares, floors, outcome, _ = (part[0] for part in period)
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
