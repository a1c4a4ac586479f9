"""Estimation by EM, which finds the posterior mode. Regimes and missing values are hidden data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import softmax

from ...arrays import Floats
from .model import Errors, Regimes, SwitchingModel, compare, infer
from .prior import SwitchingPrior
from .sample import ColumnUnits, Sample

_TOLERANCE = 1e-3  # a smaller rise in the objective ends the climb
_TRIAL = 8  # iterations from each fresh start, before the best goes on
_MARGIN = 0.1  # by which a fresh start must beat the warm one


class EmFit(NamedTuple):
    model: SwitchingModel
    errors: Errors
    regimes: Regimes
    objective: float  # the log likelihood plus the log prior


def evaluate(model: SwitchingModel, sample: Sample, prior: SwitchingPrior) -> EmFit:
    """Filter and smooth a sample under a model, and compute the objective."""
    errors = compare(model, sample)
    regimes = infer(model, sample, errors)
    return EmFit(model, errors, regimes, regimes.log_likelihood + prior.log_density(model))


def improve(fit: EmFit, sample: Sample, prior: SwitchingPrior) -> EmFit:
    """Run one EM iteration: coefficients first, then covariances. The objective never falls."""
    weights, grams = shares(fit.regimes, sample)
    precisions = np.linalg.inv(fit.model.covariances)
    completed = fit.errors.completed
    crossed = prior.layout.mT @ (sample.x.T * weights[:, None]) @ completed @ precisions
    right = (crossed.sum(axis=0) + prior.precision * prior.mean).ravel()
    left = np.einsum("iab,ikl->akbl", prior.grams(grams), precisions).reshape(len(right), -1)
    free = np.linalg.solve(left + np.diag(prior.precision.ravel()), right)
    coefficients = prior.layout @ free.reshape(prior.mean.shape)

    errors = completed - sample.x @ coefficients
    by_pattern = weights @ np.eye(len(sample.patterns))[sample.pattern]
    squares = (errors.mT * weights[:, None]) @ errors + prior.periods * prior.noise
    squares += np.einsum("ip,pikl->ikl", by_pattern, fit.errors.hidden)
    covariances = (squares + squares.mT) / 2 / (weights.sum(axis=1) + prior.periods)[:, None, None]

    counts = np.einsum("ti,tij->ij", fit.regimes.smoothed[:-1], fit.regimes.moves)
    counts += prior.transitions
    transition = counts / counts.sum(axis=1, keepdims=True)
    return evaluate(SwitchingModel(coefficients, covariances, transition), sample, prior)


def shares(regimes: Regimes, sample: Sample) -> tuple[Floats, Floats]:
    """Return each regime's share of each row, and its weighted products of regressors."""
    weights = regimes.smoothed[sample.slots].T * sample.x[:, 0]
    return weights, (sample.x.T * weights[:, None]) @ sample.x


def climb(fit: EmFit, sample: Sample, prior: SwitchingPrior, iterations: int) -> EmFit:
    """Iterate EM until the objective stops rising, or for at most `iterations`."""
    for _ in range(iterations):
        before, fit = fit, improve(fit, sample, prior)
        if fit.objective < before.objective + _TOLERANCE:
            break
    return fit


def estimate(
    sample: Sample, prior: SwitchingPrior, warm: SwitchingModel | None, fresh: bool, iterations: int
) -> EmFit:
    """Return the best fit from the `warm` model and any `fresh` starts, calmest regime first."""
    best = None if warm is None else climb(evaluate(warm, sample, prior), sample, prior, iterations)
    if best is None or (fresh and len(prior.layout) > 1):
        trials = [climb(start, sample, prior, _TRIAL) for start in _starts(sample, prior)]
        rival = climb(max(trials, key=lambda fit: fit.objective), sample, prior, iterations)
        best = rival if best is None or rival.objective > best.objective + _MARGIN else best
    coefficients, covariances, transition = best.model
    order = np.argsort(np.linalg.slogdet(covariances)[1])
    ordered = SwitchingModel(
        coefficients[order], covariances[order], transition[np.ix_(order, order)]
    )
    return evaluate(ordered, sample, prior)


def convert(model: SwitchingModel, old: ColumnUnits, new: ColumnUnits) -> SwitchingModel:
    """Express a model in new units."""
    ratio = old.scale / new.scale
    offset = (old.centre - new.centre) / new.scale
    lags = (model.coefficients.shape[1] - 1) // len(ratio)
    coefficients = model.coefficients * ratio / np.append(1.0, np.tile(ratio, lags))[:, None]
    coefficients[:, 0] += offset - np.tile(offset, lags) @ coefficients[:, 1:]
    return SwitchingModel(
        coefficients, model.covariances * np.outer(ratio, ratio), model.transition
    )


def _starts(sample: Sample, prior: SwitchingPrior) -> Iterator[EmFit]:
    """Yield starting fits that split regimes by error size, by error sign, and by level."""
    linear = improve(evaluate(prior.mode(), sample, prior), sample, prior)
    regimes, rows = len(prior.layout), sample.x[:, 0] > 0
    if regimes == 1:
        yield linear
        return
    errors = (sample.y - sample.x @ linear.model.coefficients[0]) * sample.usable
    signs = scipy.ndimage.uniform_filter1d(_leading(errors[rows]), 3)
    sizes = scipy.ndimage.uniform_filter1d(np.sqrt(linear.errors.distances[rows, 0]), 5)
    for feature in (sizes, signs, _leading(sample.y[rows])):
        scores = (feature - feature.mean()) / (feature.std() + 1e-9)
        guess = np.full_like(linear.regimes.smoothed, 1 / regimes)
        distances = scores[:, None] - np.linspace(-1, 1, regimes)
        guess[sample.slots[rows]] = softmax(-(distances**2), axis=1)
        yield improve(
            linear._replace(regimes=linear.regimes._replace(smoothed=guess)), sample, prior
        )


def _leading(table: Floats) -> Floats:
    """Return the first principal component of a table's rows."""
    return np.linalg.svd(table - table.mean(axis=0), full_matrices=False)[0][:, 0]
