"""Cavicchioli's optimal weights, at a cost that is linear in the number of periods.

The forecast is the sum of W[t]' y[t], where each W[t] is a square matrix. The weights minimise its
expected squared error, holding the parameters and regressors fixed, with the regimes distributed
as they are given the sample. Restricted weights must sum to the identity.

With z[t] the indicator vector of the regime,

    y[t] = means[t]' z[t] + noise,    z[t] = moves[t]' z[t - 1] + a martingale difference,

so the best linear function of y is a Kalman filter, started from a mean of 0 and from z's second
moment. The restriction is the same as an unknown constant in y, which least squares then finds.
"""

import numpy as np

from ...arrays import Floats, kernel, long_kernel
from .model import Regimes, SwitchingModel, among
from .sample import Sample


def weigh(
    model: SwitchingModel, sample: Sample, regimes: Regimes, data: Floats, restricted: bool
) -> tuple[Floats, Floats]:
    """Apply the optimal weights to `data` (rows, columns, cases), which stands in for y.

    It returns arrays of (regimes, cases) and (columns, cases). A target's forecast is its mean
    under each last regime, times the first array, plus the second.
    """
    size, usable = data.shape[1], sample.usable[..., None]
    noise = np.einsum("ti,ikl->tkl", regimes.smoothed[sample.slots], model.covariances)
    whiten = np.linalg.inv(np.linalg.cholesky(among(noise, sample.usable))) * usable.mT
    means = whiten @ (sample.x @ model.coefficients).transpose(1, 2, 0)
    loadings = np.zeros((len(regimes.smoothed), *means.shape[1:]))
    cases = np.zeros((len(regimes.smoothed), size, size + data.shape[2]))
    loadings[sample.slots], cases[sample.slots] = means, np.dstack([whiten, whiten @ data])
    last = _project(loadings, regimes.smoothed, regimes.moves, cases)
    constant = np.zeros(data.shape[1:])
    if restricted:
        errors = cases.reshape(-1, cases.shape[2])
        constant = np.linalg.lstsq(errors[:, :size], errors[:, size:])[0].astype(float)
    return last[:, size:] - last[:, :size] @ constant, constant


@long_kernel
def _project(loadings: Floats, smoothed: Floats, moves: Floats, cases: Floats) -> Floats:
    """Estimate the last z for each case of y. `cases` is left with the standardised innovations."""
    periods, size, regimes = loadings.shape
    mean, gain = np.zeros((regimes, cases.shape[2])), np.empty(regimes)
    # The error's second moment is diag(smoothed) less this.
    explained = np.zeros((regimes, regimes))
    for t in range(periods):
        if t:
            mean = _move(moves[t - 1], mean)
            explained = _move(moves[t - 1], _move(moves[t - 1], explained).T.copy())
        for k in range(size):
            variance = 1.0
            for i in range(regimes):
                gain[i] = smoothed[t, i] * loadings[t, k, i]
                for j in range(regimes):
                    gain[i] -= explained[i, j] * loadings[t, k, j]
                variance += loadings[t, k, i] * gain[i]
            variance = max(variance, 1.0)
            for c in range(cases.shape[2]):
                for i in range(regimes):
                    cases[t, k, c] -= loadings[t, k, i] * mean[i, c]
                for i in range(regimes):
                    mean[i, c] += gain[i] * cases[t, k, c] / variance
                cases[t, k, c] /= np.sqrt(variance)
            for i in range(regimes):
                for j in range(regimes):
                    explained[i, j] += gain[i] * gain[j] / variance
    return mean


@kernel
def _move(transition: Floats, table: Floats) -> Floats:
    moved = np.zeros(table.shape)
    for i in range(len(table)):
        for j in range(len(table)):
            for c in range(table.shape[1]):
                moved[j, c] += transition[i, j] * table[i, c]
    return moved
