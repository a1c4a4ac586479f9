"""A faster filter step for the default variant, with the particles in the innermost loop.

That is one variable, normal errors, logistic weights, no regimes and no bank. These kernels give
what `TvwModel.fit` and `TvwModel.walk` give for it, several times sooner.
"""

import numpy as np

from ...arrays import Floats, Ints, kernel, long_kernel
from ...power_series import exponential, logarithm
from .dynamics import FARTHEST_LOGIT
from .model import FARTHEST_LOG_VARIANCE, TvwModel
from .quantile_tables import locate
from .shapes import RESIDUAL, STEP, Periods


def suits(model: TvwModel, period: Periods) -> bool:
    """Return whether these kernels apply to this variant and this period."""
    s = model.settings
    variant = s.errors, s.dynamics, s.switching, s.bank
    return variant == ("normal", "logistic", "off", 0) and period.observed.tolist() == [[1.0]]


@long_kernel
def fit(
    logits: Floats,
    variances: Floats,
    scores: Floats,
    tables: Floats,
    lines: Floats,
    tilts: Floats,
    outcome: float,
    prior: tuple[float, float],
) -> tuple[Floats, Floats]:
    """Return the log likelihoods and residuals. `logits` is (n, K), and `scores` (1 + K, n).

    `prior` is the residual's median variance, and the sd of its log.
    """
    size, slots = logits.shape
    odds, total = np.empty((slots, size)), np.full(size, 1e-300)
    for k in range(slots):
        own, tilt = odds[k], tilts[k]
        for n in range(size):
            own[n] = logits[n, k]
        for n in range(size):
            own[n] = tilt * exponential(own[n])
            total[n] += own[n]
    for n in range(size):
        total[n] = 1 / total[n]
    sds = _sds(variances[:, RESIDUAL], prior)
    gaps, squares, pulls = np.empty(size), np.empty(size), np.empty(size)
    for n in range(size):
        gaps[n], squares[n], pulls[n] = outcome, sds[n] ** 2, sds[n] * scores[0, n]
    for k in range(slots):
        own, drawn, mean, slope = odds[k], scores[1 + k], lines[0, k], lines[1, k]
        for n in range(size):
            own[n] *= total[n]
            gaps[n] -= own[n] * mean
            squares[n] += (own[n] * slope) ** 2
            pulls[n] += own[n] * slope * drawn[n]
    fits, residuals = np.empty(size), np.full(size, outcome)
    for n in range(size):
        inverse = 1 / squares[n]
        fits[n] = -(logarithm(squares[n]) + gaps[n] ** 2 * inverse) / 2
        pulls[n] = (gaps[n] - pulls[n]) * inverse
    cells, parts = np.empty(size, np.uint32), np.empty(size)
    for k in range(slots):
        own, drawn, table, slope = odds[k], scores[1 + k], tables[k], lines[1, k]
        for n in range(size):
            cells[n], parts[n] = locate(drawn[n] + pulls[n] * own[n] * slope)
        rises = table[1:] - table[:-1]
        for n in range(size):
            residuals[n] -= own[n] * (table[cells[n]] + parts[n] * rises[cells[n]])
    for n in range(size):
        fits[n] += ((scores[0, n] + pulls[n] * sds[n]) ** 2 - (residuals[n] / sds[n]) ** 2) / 2
    return fits, residuals


@long_kernel
def pick(rows: Floats, parents: Ints) -> Floats:
    """Return rows[parents], faster than NumPy does."""
    chosen = np.empty((len(parents), rows.shape[1]))
    for n in range(len(parents)):
        parent = np.uint64(parents[n])
        for k in range(rows.shape[1]):
            chosen[n, k] = rows[parent, k]
    return chosen


@long_kernel
def jitter(variances: Floats, noise: Floats, shrinkage: float) -> Floats:
    """Apply Liu and West's jitter to the two variances in use. `noise` is (2, n)."""
    moved, size = variances.copy(), len(variances)
    for which in (RESIDUAL, STEP):
        first, total, squares = variances[0, which], 0.0, 0.0
        for n in range(size):
            total += variances[n, which] - first
            squares += (variances[n, which] - first) ** 2
        centre = first + total / size
        spread = np.sqrt((1 - shrinkage**2) * max(squares / size - (total / size) ** 2, 0.0))
        for n in range(size):
            moved[n, which] = (
                centre + shrinkage * (moved[n, which] - centre) + spread * noise[which, n]
            )
    return moved


@long_kernel
def walk(
    logits: Floats,
    variances: Floats,
    steps: Floats,
    moving: Floats,
    persistence: float,
    prior: tuple[float, float],
) -> Floats:
    """Return the next logits, written over the standard normal `steps`, which are (n, K)."""
    (size, slots), sds = logits.shape, _sds(variances[:, STEP], prior)
    for k in range(slots):
        for n in range(size):
            steps[n, k] *= sds[n]
    old, new = logits.ravel(), steps.ravel()
    for n in range(len(new)):
        new[n] = min(max(persistence * old[n] + new[n], -FARTHEST_LOGIT), FARTHEST_LOGIT)
    for k in range(slots):
        for n in range(0 if moving[k] else size):
            steps[n, k] = logits[n, k]
    return steps


@kernel
def _sds(scores: Floats, prior: tuple[float, float]) -> Floats:
    sds, median, far = scores.copy(), np.sqrt(prior[0]), FARTHEST_LOG_VARIANCE
    for n in range(len(sds)):
        sds[n] = median * exponential(min(max(prior[1] * sds[n], -far), far) / 2)
    return sds
