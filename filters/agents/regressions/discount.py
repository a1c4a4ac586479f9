"""The discount regression behind `dlm`, `pca` and the VARs.

    y[t] = x[t] @ theta[t] + noise,   theta's precision shrinking by `discount` each period

Its posterior is that of a ridge regression whose rows fade by the discount, and it is computed
so, over the window. The outputs share their regressors, and so their coefficients' covariance.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from ...lanes import LANES, empty_rows, load, store
from ..spread import fading

_FAINTEST_PRIOR = 1e-10  # any fainter, and rounding would swamp the covariance


class Posterior(NamedTuple):
    """The coefficients' distribution after the last row, and the errors on the way."""

    mean: Floats  # (regressors, outputs)
    covariance: Floats  # (regressors, regressors): for the next forecast, in units of the noise's
    errors: Floats  # (rows, outputs): out of sample, and rescaled to have the noise's variance


def fit(
    x: Floats, y: Floats, trusted: Floats, prior: Floats, discount: float, delay: int = 1
) -> Posterior:
    """Regress y on x, under a prior of mean 0 and variances `prior`, which is not discounted.

    `trusted` is each row's weight. A row's error is that of the forecast made `delay` rows before.
    """
    x, y, trusted, prior = map(np.ascontiguousarray, (x, y, trusted, prior))
    mean, covariance, errors = fit_arrays(x, y, trusted, prior, float(discount), delay)
    return Posterior(mean.T, covariance, errors)


@kernel
def fit_arrays(
    x: Floats, y: Floats, trusted: Floats, prior: Floats, discount: float, delay: int
) -> tuple[Floats, Floats, Floats]:
    """Do `fit` on contiguous arrays, for kernels. The mean has a row for each output."""
    size, weights, errors = len(prior), np.ones(len(x) + 1), y.copy()
    for row in range(len(x) - 1, -1, -1):
        weights[row] = discount * weights[row + 1]
    mean, covariance = np.zeros((y.shape[1], size)), np.zeros((size, size))
    for k in range(size):
        covariance[k, k] = prior[k]
    drift = 1 + delay * (1 - discount) / discount
    _filter(x, errors, trusted, weights, drift, delay, mean, covariance)
    for i in range(size):
        for j in range(size):
            covariance[i, j] *= drift
    return mean, covariance, errors


def faded(prior: Floats, discount: float, rows: int) -> Floats:
    """Return a prior's variances after it is discounted for `rows` periods, as in the papers."""
    return prior / max(discount**rows, _FAINTEST_PRIOR)


def paper_variance(errors: Floats, discount: float, df: float) -> tuple[Floats, float]:
    """Return the noise's covariance and its count, given `df` prior errors of variance 0.01."""
    weights = fading(discount, len(errors) + 1)
    count = df * weights[0] + weights[1:].sum()
    prior = df * weights[0] * 0.01 * np.eye(errors.shape[1])
    return (prior + errors.T * weights[1:] @ errors) / count, float(count)


@long_kernel
def _filter(
    x: Floats,
    y: Floats,
    trusted: Floats,
    weights: Floats,
    drift: float,
    delay: int,
    mean: Floats,
    covariance: Floats,
) -> None:
    """Update `mean`, (outputs, regressors), and `covariance`, and turn `y` into the errors.

    One pass over the covariance C updates it, and multiplies it by the next row and by the one that
    is `delay` ahead. Its rows, and the two products, are padded to whole blocks of lanes. As C is
    symmetric, the blocks above its diagonal are left out.
    """
    (rows, size), targets = x.shape, y.copy()
    blocks = -(-size // LANES)
    lanes = empty_rows((size + 4) * blocks)
    lanes.fill(0.0)
    table = lanes.reshape(size + 4, blocks * LANES)  # C, the last gain, the products, and zeros
    gain, following, later = table[size], table[size + 1], table[size + 2]
    for i in range(size):
        for j in range(size):
            table[i, j] = covariance[i, j]
    step = 0.0
    for t in range(-delay, rows):
        if t >= 0:
            doubt, weight = 0.0, weights[t + 1] * trusted[t]
            for j in range(size):
                gain[j], doubt = following[j], doubt + following[j] * x[t, j]
            step = weight / (1 + weight * max(doubt, 0.0))
            for k in range(len(mean)):
                error = targets[t, k]
                for j in range(size):
                    error -= mean[k, j] * x[t, j]
                for j in range(size):
                    mean[k, j] += step * error * gain[j]
        after, ahead = min(max(t + 1, 0), rows - 1), min(t + delay, rows - 1)
        for b in range(blocks * (rows > 0)):
            own, one = load(lanes, size * blocks + b), load(lanes, (size + 3) * blocks)
            other = one
            for i in range(b * LANES, size):
                row = load(lanes, i * blocks + b) - step * (gain[i] * own)
                store(lanes, i * blocks + b, row)
                one, other = one + row * x[after, i], other + row * x[ahead, i]
            store(lanes, (size + 1) * blocks + b, one)
            store(lanes, (size + 2) * blocks + b, other)
            for i in range(b * LANES, min(size, (b + 1) * LANES)):
                first, second = following[i], later[i]
                for j in range(b * LANES):
                    first += table[i, j] * x[after, j]
                    second += table[i, j] * x[ahead, j]
                following[i], later[i] = first, second
        for k in range(len(mean) * (t + delay < rows)):
            error, doubt = targets[ahead, k], 0.0
            for j in range(size):
                error, doubt = error - mean[k, j] * x[ahead, j], doubt + later[j] * x[ahead, j]
            y[ahead, k] = error / np.sqrt(1 + weights[max(t + 1, 0)] * drift * max(doubt, 0.0))
    for i in range(size):
        for j in range(size):
            covariance[i, j] = table[max(i, j), min(i, j)]
