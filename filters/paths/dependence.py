"""How the errors of forecasts of different periods move together.

A forecast's origin is the last period that had been observed when it was made. Its error is the sum
of the shocks after that, each with the effect that it still has on the forecast's period:

    1 at first, and  carry * decay ** (k - 1)  after k periods.

That is an ARMA(1, 1). It holds a random walk (both are 1), an autoregression (they are equal) and
noise (no carry). A `common` share of the variance may also be the same for all periods, as a day's
weather is for its hours. The random walk stands until past errors clearly favour another such
model. Their own correlations are then shrunk toward the model's, so a long past overrules it.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..arrays import Floats
from ..densities.base import floats

_DECAYS = 1.0, 0.95, 0.9, 0.8, 0.7, 0.55, 0.4, 0.2, 0.0, -0.25, -0.5, -0.8
_CARRIES = 1.0, 0.25, 0.5, 0.75, 1.5  # as multiples of the decay
_COMMON = 0.0, 0.2, 0.4, 0.6, 0.8
_MODELS = floats([(d, d * times, c) for d, times, c in product(_DECAYS, _CARRIES, _COMMON)])
"""Decay, carry and common share. The random walk comes first."""

_MODEL_WORTH = 20  # past curves, as which the model counts
_SCALE_WORTH = 5  # past errors, as which the other periods' scale counts
_PRIOR_PATHS = 2  # sample paths, as which all else counts where there are any
_LEAST_PATHS = 10
_PAIRS = 2_000  # of periods, on which the models are compared
_OUTLIER = 3.0  # standard deviations
_LEAST_EIGENVALUE = 1e-8


def standard_errors(observed: Floats, q05: Floats, q50: Floats, q95: Floats) -> Floats:
    """Turn outcomes into normal scores of their forecasts, or NaN where there is no spread."""
    miss, below, above = observed - q50, q50 - q05, q95 - q50
    side = np.where(miss > 0, above, below)
    spread = np.where(side > 0, side, below + above)
    return ndtri(0.95) * miss / np.where(spread > 0, spread, np.nan)


def error_correlation(periods: ArrayLike, origins: ArrayLike, errors: Floats) -> Floats:
    """Estimate the correlation matrix of the errors of some forecasts.

    `periods` and `origins` count periods, and each origin is before its period. `errors` has a row
    for each earlier set of such forecasts: their `standard_errors`, with NaN where there is none.
    With no rows, the result is a random walk's.
    """
    ends, starts = floats(periods), floats(origins)
    errors = np.where(errors == 0, np.nan, errors)  # an exact hit, as of a count of 0, has no sign
    known, z = np.isfinite(errors).astype(float), _tamed(errors)
    counts = known.T @ known
    products = z.T @ z
    squares = (z**2).T @ known
    best = 0
    first, second = np.nonzero(np.triu(counts, 1))
    if len(first):
        i, j = (each[:: -(-len(first) // _PAIRS)] for each in (first, second))
        r = _implied(_MODELS.T[:, :, None], ends[i], starts[i], ends[j], starts[j])
        r = r.clip(-0.999, 0.999)
        misfit = (squares[i, j] + squares[j, i] - 2 * r * products[i, j]) / (1 - r**2)
        fit = -(counts[i, j] * np.log1p(-(r**2)) + misfit).mean(axis=1) / 2
        fit *= len({*first, *second}) - 1  # as many pairs as it takes to link the periods
        fit[0] += np.log(len(_MODELS))  # as likely beforehand as all the others together
        best = int(fit.argmax())
    model = _implied(_MODELS[best], ends[:, None], starts[:, None], ends, starts)
    spreads = squares + _MODEL_WORTH
    return _definite((products + _MODEL_WORTH * model) / np.sqrt(spreads * spreads.T))


def with_sample_paths(correlation: Floats, paths: Iterable[tuple[list[int], Floats]]) -> Floats:
    """Put the agents' own dependence in the place of `correlation`, wherever they state one.

    Each agent gives the places of some periods, and its (samples, places). Samples that are
    constant, few, or sorted in more than one period say nothing of paths. Agents count equally.
    """
    total, agents = np.zeros_like(correlation), np.zeros_like(correlation)
    for places, samples in paths:
        steps = np.diff(samples, axis=0)
        rises, falls = (steps > 0).any(axis=0), (steps < 0).any(axis=0)
        useful = rises & falls if (rises ^ falls).sum() > 1 else rises | falls
        if len(samples) >= _LEAST_PATHS and useful.sum() > 1:
            block = np.ix_(*[np.array(places)[useful]] * 2)
            own = np.corrcoef([_normal_scores(column) for column in samples.T[useful]])
            share = len(samples) / (len(samples) + _PRIOR_PATHS)
            total[block] += share * own + (1 - share) * correlation[block]
            agents[block] += 1
    return _definite(np.where(agents > 0, total / np.maximum(agents, 1), correlation))


def _implied(
    model: Floats, end: Floats, start: Floats, other_end: Floats, other_start: Floats
) -> Floats:
    """Return a model's correlation between two forecasts' errors. The arguments broadcast."""
    decay, carry, common = model

    def older(count: Floats) -> Floats:
        """The summed squared effects of the shocks that came 1 to `count` periods before."""
        fading = np.where(decay < 1, decay**2, 0.0)
        return carry**2 * np.where(decay < 1, (1 - fading**count) / (1 - fading), count)

    gap = abs(end - other_end)
    shared = np.minimum(end, other_end) - np.maximum(start, other_start)
    newest = np.where(gap > 0, carry * decay ** np.maximum(gap - 1, 0), 1.0)
    covariance = newest + decay**gap * older(np.maximum(shared - 1, 0))
    variances = (1 + older(end - start - 1)) * (1 + older(other_end - other_start - 1))
    return np.where(shared > 0, common + (1 - common) * covariance / np.sqrt(variances), 0.0)


def _tamed(errors: Floats) -> Floats:
    """Rescale errors to a mean square near 1, with outliers pulled in and missing ones at 0.

    They are not centred: a bias that the periods share adds up as any shared error does.
    """
    known = np.isfinite(errors)
    z = np.where(known, errors, 0.0)
    if not z.any():
        return z
    typical = np.median(abs(z[known])) / ndtri(0.75)
    z = (z / typical).clip(-_OUTLIER, _OUTLIER)
    overall = (z**2).sum() / known.sum()
    squares = (z**2).sum(axis=0) + _SCALE_WORTH * overall
    return z / np.sqrt(squares / (known.sum(axis=0) + _SCALE_WORTH))


def _normal_scores(values: Floats) -> Floats:
    """Return the normal scores of the values' ranks. Equal values share a rank."""
    rising = np.sort(values)
    middle = (np.searchsorted(rising, values) + np.searchsorted(rising, values, "right")) / 2
    return ndtri(middle / len(values))


def _definite(matrix: Floats) -> Floats:
    """Make a matrix of pairwise correlations positive definite."""
    values, vectors = np.linalg.eigh(matrix)
    mended = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    scales = np.sqrt(mended.diagonal())
    return mended / scales / scales[:, None]
