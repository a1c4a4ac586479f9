"""A crowd: dozens of agents pooled into one regressor, with weights shrunk toward a prior.

An agent's weight departs from its prior by the regression of the consensus's error on that agent's
gap from the consensus. Each agent is regressed apart, so three sums for each are all that is kept,
and the sums of many streams can be added. `sums` is (agents, 3): the outcomes that each has had,
its squared gaps, and its gaps times the errors.
"""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, kernel
from ...densities.base import ABOVE, BELOW, MIDDLE, SCORES

COUNT, SQUARES, PRODUCTS = range(3)

_FARTHEST = 3.0  # in usual errors from the middle agent
_DF = 4.0  # of the errors
_NEWCOMER = 4.0  # outcomes at the usual gap, with which every agent starts
_UNAVOIDABLE = 0.25  # of the usual squared gap: what even an agent at the consensus is charged
_DISAGREEMENT = 0.5  # the share of the medians' variance that the pool has
_LEAST_NOISE = 0.1  # of the variance, as for a lone agent


def evidence(medians: Floats, observed: float, usual: float, worth: float) -> Floats:
    """Return what one outcome adds to the sums. A large error counts less, as in a Student-t."""
    return _evidence(np.array(medians, float), np.sort(medians), observed, usual, worth)


@kernel
def _evidence(
    medians: Floats, ordered: Floats, observed: float, usual: float, worth: float
) -> Floats:
    count, consensus = len(medians), 0.0
    middle, sums = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2, np.empty((count, 3))
    for j in range(count):
        medians[j] = min(max((medians[j] - middle) / usual, -_FARTHEST), _FARTHEST)
        consensus += medians[j] / count
    error = min(max((observed - middle) / usual - consensus, -1e100), 1e100)
    worth *= (_DF + 1) / (_DF + error * error)
    for j in range(count):
        gap = medians[j] - consensus
        sums[j, COUNT], sums[j, SQUARES], sums[j, PRODUCTS] = (
            worth,
            worth * gap**2,
            worth * gap * error,
        )
    return sums


@kernel
def weigh(sums: Floats, usable: NDArray[np.bool_], variance: float) -> tuple[Floats, Floats]:
    """Return weights that are at least 0 and sum to 1, and their posterior sds.

    The prior weight is lower for an agent that often strays from the others, as is best if their
    errors are independent. `variance` is a weight's prior variance in a panel of ten, and its sd
    keeps that ratio to an equal share.
    """
    agents, kept, outcomes, squares = len(sums), 0, 0.0, 0.0
    for j in range(agents):
        kept += usable[j]
        outcomes += usable[j] * sums[j, COUNT]
        squares += usable[j] * sums[j, SQUARES]
    usual = (max(squares, 0.0) + 1e-6) / (max(outcomes, 0.0) + 1e-6)
    weights, sds, precision = np.zeros(agents), np.zeros(agents), (kept / 10) ** 2 / variance
    for j in range(agents):
        own = (max(sums[j, SQUARES], 0.0) + _NEWCOMER * usual) / (sums[j, COUNT] + _NEWCOMER)
        weights[j] = usable[j] / (own + _UNAVOIDABLE * usual)
    _normalise(weights)
    excess = 0.0
    for j in range(agents):
        if usable[j]:
            known = sums[j, SQUARES] + precision
            weights[j] = (sums[j, PRODUCTS] + precision * (weights[j] - 1 / kept)) / known
            sds[j] = np.sqrt((1 - 1 / kept) / known)
            excess += weights[j] / kept
    for j in range(agents):
        weights[j] = usable[j] * max(1 / kept + weights[j] - excess, 0.0)
    _normalise(weights)
    return weights, sds


@kernel
def pool(draws: Floats, weights: Floats) -> tuple[Floats, float, float]:
    """Return the pool's quantiles, (1, scores), in units of its own, and their centre and size.

    `draws` is (agents, scores), in standard units. The pool is the mean of the agents' quantiles,
    which is too narrow when they disagree, widened halfway to the mean of their densities. The
    noise has what the pool lacks of the panel's spread.
    """
    table, disagreement = np.zeros((1, len(SCORES))), 0.0
    for j in range(len(weights)):
        for k in range(len(SCORES)):
            table[0, k] += weights[j] * draws[j, k]
    centre = table[0, MIDDLE]
    for j in range(len(weights)):
        disagreement += _DISAGREEMENT * weights[j] * (draws[j, MIDDLE] - centre) ** 2
    for k in range(len(SCORES)):
        square = (table[0, k] - centre) ** 2 + disagreement * SCORES[k] ** 2
        table[0, k] = np.sign(SCORES[k]) * np.sqrt(square)
    variance = ((table[0, ABOVE] - table[0, BELOW]) / 2) ** 2
    unit = np.sqrt(max(1 - variance, _LEAST_NOISE * max(variance, 1.0)))
    for k in range(len(SCORES)):
        table[0, k] /= unit
    return table, centre, unit


@kernel
def _normalise(weights: Floats) -> None:
    total = 0.0
    for weight in weights:
        total += weight
    for j in range(len(weights)):
        weights[j] /= total
