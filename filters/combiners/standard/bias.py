"""A correction for what the agents get wrong together.

    consensus error = a + b level + noise

where the level is the consensus against its own past, so b catches a shared over-reaction. Most
panels have neither fault, and estimating a fault that is not there costs accuracy. So the four
models with and without a and b are averaged by their posterior probabilities, under conjugate
priors that are worth one observation.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats

_MEMORY = 0.98
_PRIOR_ODDS = 0.25  # that a fault is there
_MODELS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


class Bias(NamedTuple):
    moments: Floats = np.zeros((3, 3))  # discounted products of (1, level, error)
    mean: float = 0.0  # of the consensus
    variance: float = 0.0
    constant: float = 0.0  # a
    slope: float = 0.0  # b


def correction(bias: Bias, consensus: float, scale: float) -> float:
    return bias.constant + bias.slope * _level(bias, consensus, scale)


def update(bias: Bias, consensus: float, scale: float, observed: float) -> Bias:
    row = np.array([1.0, _level(bias, consensus, scale), observed - consensus])
    moments = _MEMORY * bias.moments + np.outer(row, row)
    count, gap = float(moments[0, 0]), consensus - bias.mean
    variance = (1 - 1 / count) * (bias.variance + gap * gap / count)
    precisions = moments[:2, :2] * _MODELS[:, None] * _MODELS[:, :, None] + np.eye(2)
    products = moments[2, :2] * _MODELS
    estimates = np.linalg.solve(precisions, products[:, :, None])[:, :, 0]
    unexplained = 1 - (estimates * products).sum(axis=1) / (moments[2, 2] + 1e-300)
    evidence = np.linalg.det(precisions) ** -0.5 * unexplained ** (-count / 2)
    odds = evidence * _PRIOR_ODDS ** _MODELS.sum(axis=1)
    constant, slope = (odds / odds.sum() @ estimates).tolist()
    return Bias(moments, bias.mean + gap / count, variance, constant, slope)


def _level(bias: Bias, consensus: float, scale: float) -> float:
    if not bias.moments[0, 0]:
        return 0.0
    height = (consensus - bias.mean) / np.hypot(np.sqrt(bias.variance), scale)
    return min(max(float(height), -3.0), 3.0)
