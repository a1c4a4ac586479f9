"""Conversion of `auto`'s state from store format 1, for a stream whose log cannot rebuild it.

The regression takes over the weights, the shared bias and the size of the errors from the particles
of a `bps` model, as if from `_WORTH` outcomes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, unflatten
from ..standard import Roster
from . import regression_kernels
from .forecast import MEMO_HEAD
from .regression import RegressionState
from .standard_panel import N_SCORED

_WORTH = 20.0
_KEPT = [0, 1, 3, 5]  # of a memo's rows: the blend, and the pools that are still members


def memo_from(memo: Floats) -> Floats:
    """Convert a memo of format 1, which has eight pools and up to two models. Others pass."""
    if len(memo) < MEMO_HEAD + 9 * N_SCORED:
        return memo
    return np.append(memo[:MEMO_HEAD], memo[MEMO_HEAD:].reshape(-1, N_SCORED)[_KEPT])


def regression_from(arrays: Mapping[str, NDArray[Any]], prefix: str) -> RegressionState:
    """Start a regression from the state of format 1's `bps` member."""
    names, record = unflatten(Roster(), arrays, f"{prefix}.roster")
    if not len(record.last) or not (errors := record.errors[record.errors > 0]).size:
        return RegressionState()
    weights = _weights(arrays[f"{prefix}.cloud.blocks"], arrays[f"{prefix}.cloud.parents"])
    if len(weights) != len(names):  # some agents shared a weight
        names, weights = names[:0], weights[:0]
    level = float(np.median(errors)) * np.sqrt(2 / np.pi)
    outcomes = min(record.counts.max(), _WORTH)
    bias, last = record.shared.constant, record.last.item()
    return RegressionState(names, *regression_kernels.resume(weights, bias, level, last, outcomes))


def _weights(blocks: Floats, parents: NDArray[np.int64]) -> Floats:
    """Return the particles' mean departure of each weight from an equal share.

    A particle is a packed triangle: the precision of its intercept and weights, and then a row of
    that times their mean.
    """
    lanes, size = blocks.shape[2], int(np.sqrt(2 * blocks.shape[1])) - 1
    rows, columns = np.tril_indices(size + 1)
    full = np.empty((len(parents), size + 1, size + 1))
    full[:, rows, columns] = full[:, columns, rows] = blocks[parents // lanes, :, parents % lanes]
    # Collinear agents can leave a precision singular to rounding.
    precisions = full[:, :size, :size] * (1 + 1e-13 * np.eye(size))
    means: Floats = np.linalg.solve(precisions, full[:, :size, size:]).mean(axis=0)
    return means[1:, 0]
