"""The recent periods that a refit goes over, and what was known before them.

All chains share one prior: the filter's belief at the window's start, as one conjugate model. That
belief is noted every tenth of a window, and the window's start moves from one note to the next.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, take
from ...lanes import LANES
from .cloud import Cloud
from .dlm import Periods, at

_STARTS = 10  # to a window
_MERGED = 128  # particles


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
    starts, count, dropped = chains.starts, len(chains.scores) + 1, 0
    if count - starts.places[-1] >= max(length // _STARTS, 1):
        model, df = merge(cloud)
        starts = Starts(
            np.append(starts.places, count),
            np.concatenate([starts.models, model[None]]),
            np.append(starts.dfs, df),
        )
    if count > length and starts.places[1] < count:
        starts, dropped = take(starts, slice(1, None)), int(starts.places[1])
        starts = starts._replace(places=starts.places - dropped)
    pairs = zip(chains.window, period, strict=True)
    window = Periods(*(np.concatenate([old[dropped:], new]) for old, new in pairs))
    return Chains(starts, window, np.concatenate([chains.scores[dropped:], scores[None]]))


def merge(cloud: Cloud) -> tuple[Floats, float]:
    """The conjugate model, (packed rows, 1), that is nearest to the particles, and its df.

    It has their mean and variance of 1 / v, and of the coefficients when weighted by 1 / v.
    """
    picks = cloud.parents[:: max(len(cloud.parents) // _MERGED, 1)]
    models = cloud.blocks[picks // LANES, :, picks % LANES]
    if (models == models[0]).all():  # as with point agents
        return models[:1].T.copy(), cloud.df
    size = int(np.sqrt(2 * models.shape[1])) - 1
    rows, columns = np.indices((size, size))
    packing = np.maximum(rows, columns) * (np.maximum(rows, columns) + 1) // 2
    # Collinear agents can leave a precision singular to rounding, so nothing is inverted outright.
    precisions = models[:, packing + np.minimum(rows, columns)] * (1 + 1e-13 * np.eye(size))
    usual, right = precisions.mean(axis=0), np.empty((len(models), size, size + 1))
    right[..., :-1], right[..., -1] = usual, models[:, at(size, 0) : -1]
    solved = np.linalg.solve(precisions, right)
    noise_precisions = cloud.df / models[:, -1]
    level = noise_precisions.mean()
    relative = noise_precisions / level
    mean = relative @ solved[..., -1] / len(models)
    gaps = solved[..., -1] - mean
    between = (gaps.T * noise_precisions) @ gaps / len(models)
    precision = np.linalg.solve((solved[..., :-1].mean(axis=0) + between @ usual).T, usual)
    df = float(2 / (2 * np.mean(relative**2) / cloud.df + relative.var()))
    return np.r_[precision[rows >= columns], precision @ mean, df / level][:, None], df
