"""Three ways to weigh agents. Each turns sums of evidence into scores, and scores into weights.

Evidence is relative to the others who forecast the same thing. So an absence costs nothing, and a
newcomer, whose score is 0, starts as an average agent.

| Rule        | Evidence  | Scores               | Weights   |
|-------------|-----------|----------------------|-----------|
| Exponential | `leads`   | `exponential_scores` | `softmax` |
| Stacked     | `leads`   | `stacked_scores`     | `project` |
| Bernstein   | `regrets` | `bernstein_scores`   | `softmax` |

The scores are those of the ledger's columns from `first` up to `past`.
"""

from math import exp, inf, log

import numpy as np

from ...arrays import Floats, kernel
from .period_weights import PeriodWeights, periods, squares, totals
from .standard_panel import N_SCORED, Flags, clip, losses, median_low, slope

BERNSTEIN_RATES = 0.5 ** np.arange(1, 9)

_RATE_PRIORS = BERNSTEIN_RATES / BERNSTEIN_RATES.sum()
_WORST = 4.0  # in scales: the most by which one outcome sets an agent apart from the middle one
APART = 0.6  # in scales: the Cramer distance between two agents, as in a large hub
_PRIOR = 2.0  # periods in which every agent is taken to have been average


@kernel
def leads(quantiles: Floats, outcome: float) -> Floats:
    """Return by how much each agent's CRPS beat the mean of those that were not far off.

    `quantiles` is (agents, scored levels).
    """
    each = losses(quantiles, outcome)
    middle = median_low(each)
    total, ordinary = 0.0, 0
    for j in range(len(each)):
        each[j] = clip(middle - each[j], -_WORST, _WORST)
        if each[j] > -_WORST:
            total += each[j]
            ordinary += 1
    for j in range(len(each)):
        each[j] -= total / ordinary
    return each


@kernel
def regrets(quantiles: Floats, usable: Flags, issued: Floats, outcome: float) -> Floats:
    """Return each agent's regret: by how much it beat the issued quantiles in linearised loss.

    They are scaled into [-1, 1] together, which keeps their weighted sum at 0. A wild agent is
    asleep, and gets 0.
    """
    each, largest = np.empty(len(quantiles)), 1.0
    for j in range(len(quantiles)):
        total = 0.0
        for k in range(N_SCORED):
            total += (issued[k] - quantiles[j, k]) * slope(issued[k], outcome, k)
        each[j] = total if usable[j] else 0.0
        largest = max(largest, abs(each[j]))
    for j in range(len(quantiles)):
        each[j] /= largest
    return each


@kernel
def exponential_scores(
    weighting: PeriodWeights, sums: Floats, first: int, past: int, discount: float, rate: float
) -> Floats:
    """Score by Bayes' rule with forgetting, with CRPS in place of the log score."""
    scores = totals(weighting, sums, first, past, discount)
    for j in range(len(scores)):
        scores[j] *= rate
    return scores


@kernel
def stacked_scores(
    weighting: PeriodWeights, sums: Floats, first: int, past: int, discount: float
) -> Floats:
    """Score for the pool with the best past CRPS, if all agents are a distance d apart.

        CRPS of the pool = w . CRPS of the agents - d (1 - w . w) / 2

    Its weights are linear in the mean lead down to 0, so it keeps a handful of the best.
    """
    rate = 1 / (periods(weighting, discount) + _PRIOR) / APART
    return exponential_scores(weighting, sums, first, past, discount, rate)


@kernel
def bernstein_scores(
    weighting: PeriodWeights, sums: Floats, first: int, past: int, discount: float
) -> Floats:
    """Score by Bernstein online aggregation (Wintenberger, 2017), on a grid of rates.

        w[j] = sum over rates e of e exp(e R[j] - e^2 V[j])

    R and V sum the regrets and their squares. The sum of the exponentials over agents and rates
    never exceeds their number n, so R[j] <= e V[j] + log(n) / e at every rate.
    """
    scores = totals(weighting, sums, first, past, discount)
    variations = squares(weighting, sums, first, past, discount)
    exponents = np.empty(len(BERNSTEIN_RATES))
    for j in range(len(scores)):
        top, total = -inf, 0.0
        for k in range(len(exponents)):
            rate = BERNSTEIN_RATES[k]
            exponents[k] = rate * scores[j] - rate**2 * variations[j]
            top = max(top, exponents[k])
        for k in range(len(exponents)):
            total += _RATE_PRIORS[k] * exp(exponents[k] - top)
        scores[j] = top + log(total)
    return scores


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


@kernel
def project(scores: Floats) -> Floats:
    """Project scores onto the simplex: subtract one level from all, and stop at 0.

    The level is set so that the scores above it would sum to one, until it no longer rises.
    """
    level = -inf
    while True:
        total, count = 0.0, 0
        for score in scores:
            total += score if score > level else 0.0
            count += score > level
        if not (total - 1) / count > level:
            break
        level = (total - 1) / count
    weights = np.empty(len(scores))
    for j in range(len(scores)):
        weights[j] = clip(scores[j] - level, 0.0, inf)
    return weights
