"""The future of a fitted VAR, as a linear function of the shocks to come."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ..spread import Spread


class Dynamics(NamedTuple):
    """y[t] = (1, y[t - lags[0]], y[t - lags[1]], ...) @ coefficients + noise"""

    lags: Ints
    coefficients: Floats  # (1 + lags * columns, columns)
    doubt: Floats  # their covariance is the Kronecker product of this and `noise.tame`
    noise: Spread


def project(model: Dynamics, past: Floats, when: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """The mean and scale matrix of each of `columns`, `when` periods after `past`.

    `past` is (longest lag, columns), oldest first. The coefficients' error acts as a further shock
    along the mean path, which is exact at one step and right to first order after it.
    """
    lags, (order, width), length = model.lags, past.shape, int(when.max())
    coefficients = model.coefficients if length == 1 else _damp(model, past)
    path, x = np.vstack([past, np.zeros((length, width))]), np.ones((length, len(coefficients)))
    responses = np.zeros((order + length, width, width))  # to a shock: (time, shocked, column)
    responses[order] = np.eye(width)
    for t in range(length):
        x[t, 1:] = path[order + t - lags].ravel()
        path[order + t] = x[t] @ coefficients
        if t:
            responses[order + t] = np.hstack(list(responses[order + t - lags])) @ coefficients[1:]
    since = np.maximum(when - 1 - np.arange(length)[:, None], -1)
    effects = responses[order + since, :, columns]  # (shock's time, wanted, shocked)
    doubted = np.linalg.multi_dot([x, model.doubt, x.T, effects.reshape(length, -1)])
    carried = effects @ model.noise.matrix + doubted.reshape(effects.shape) @ model.noise.tame
    matrix = np.tensordot(effects, carried, axes=([0, 2], [0, 2]))
    return path[order + when - 1, columns], (matrix + matrix.T) / 2


def _damp(model: Dynamics, past: Floats) -> Floats:
    """An explosive estimate, shrunk to a unit root. The first step stays as it is."""
    lags, (order, width) = model.lags, past.shape
    slopes = model.coefficients[1:]
    companion = np.eye(order * width, k=width)
    companion[((lags - 1)[:, None] * width + np.arange(width)).ravel(), :width] = slopes
    root = max(np.abs(np.linalg.eigvals(companion)).max(), 1.0)
    damped = slopes * root ** -np.repeat(lags, width)[:, None].astype(float)
    intercept = model.coefficients[0] + past[order - lags].ravel() @ (slopes - damped)
    return np.vstack([intercept, damped])
