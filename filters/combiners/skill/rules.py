"""Three ways to weigh agents. Each turns sums of evidence into scores, and scores into weights.

Evidence is relative to the others who forecast the same thing. So an absence costs nothing, and a
newcomer, whose score is 0, starts as an average agent.
"""

from math import exp, inf
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, kernel
from .record import Record
from .table import losses, slope

LEAD, REGRET = "lead:", "regret:"
BERNSTEIN_RATES = 0.5 ** np.arange(1, 9)

_WORST = 4.0  # in scales: the most by which one outcome sets an agent apart from the middle one
_APART = 0.6  # in scales: the Cramer distance between two agents, as in a large hub
_PRIOR = 2.0  # periods in which every agent is taken to have been average


def leads(quantiles: Floats, outcome: float) -> Floats:
    """By how much each agent's CRPS beat the average agent's. A hopeless one is no yardstick."""
    each = losses(quantiles, outcome)
    return _centred(each, median_low(each.tolist()))


@kernel
def _centred(each: Floats, middle: float) -> Floats:
    total, ordinary = 0.0, 0
    for j in range(len(each)):
        each[j] = min(max(middle - each[j], -_WORST), _WORST)
        if each[j] > -_WORST:
            total, ordinary = total + each[j], ordinary + 1
    for j in range(len(each)):
        each[j] -= total / ordinary
    return each


@kernel
def regrets(table: Floats, usable: NDArray[np.bool_], issued: Floats, outcome: float) -> Floats:
    """How far the loss's tangent at the issued quantiles falls on the way to each agent's.

    They are scaled into [-1, 1] together, which keeps their weighted sum at 0. A wild agent is
    asleep, and gets 0.
    """
    each, largest = np.zeros(len(table)), 1.0
    for j in range(len(table)):
        for k in range(len(issued) if usable[j] else 0):
            each[j] += (issued[k] - table[j, k]) * slope(issued[k], outcome, k)
        largest = max(largest, abs(each[j]))
    for j in range(len(table)):
        each[j] /= largest
    return each


@kernel
def softmax(scores: Floats) -> Floats:
    weights, top, total = np.empty(len(scores)), -inf, 0.0
    for score in scores:
        top = max(top, score)
    for j in range(len(scores)):
        weights[j] = exp(scores[j] - top)
        total += weights[j]
    for j in range(len(scores)):
        weights[j] /= total
    return weights


class Exponential(NamedTuple):
    """Bayes' rule with forgetting, and with CRPS in place of the log score."""

    rate: float
    discount: float
    kind: str = LEAD

    def scores(self, record: Record, sums: Floats) -> Floats:
        return self.rate * record.total(sums, self.discount)

    def weights(self, scores: Floats) -> Floats:
        return softmax(scores)


class Stacked(NamedTuple):
    """The pool with the best past CRPS, if every two agents are the same distance d apart.

        CRPS of the pool = w . CRPS of the agents - d (1 - w . w) / 2

    Its weights are linear in the mean lead down to 0, so it keeps a handful of the best.
    """

    discount: float
    kind: str = LEAD

    def scores(self, record: Record, sums: Floats) -> Floats:
        return record.total(sums, self.discount) / (record.periods(self.discount) + _PRIOR) / _APART

    def weights(self, scores: Floats) -> Floats:
        levels = (np.sort(scores)[::-1].cumsum() - 1) / np.arange(1, len(scores) + 1)
        return np.maximum(scores - levels.max(), 0)


class Bernstein(NamedTuple):
    """Bernstein online aggregation (Wintenberger, 2017), at every rate of a grid at once.

        w[j] = sum over rates e of e exp(e R[j] - e^2 V[j])

    R and V sum the regrets and their squares. The sum of the exponentials over agents and rates
    never exceeds their number n, so R[j] <= e V[j] + log(n) / e at every rate.
    """

    discount: float
    kind: str = REGRET

    def scores(self, record: Record, sums: Floats) -> Floats:
        rates = BERNSTEIN_RATES[:, None]
        first, second = record.total(sums, self.discount), record.squares(sums, self.discount)
        exponents = rates * first - rates**2 * second + np.log(rates / rates.sum())
        return np.asarray(np.logaddexp.reduce(exponents))

    def weights(self, scores: Floats) -> Floats:
        return softmax(scores)


Rule = Exponential | Stacked | Bernstein
