"""What `dlm`, `lasso` and `pca` share: the discount regression on a design, and the fall-back."""

import numpy as np

from ....config.methods.agents import RegressionSettings
from ...arrays import Floats, kernel
from ...densities import Density
from ..baselines import idle
from ..spread import Noise, noise_of, typical_size
from ..window import TARGET, Window
from .autoregression import Model, forecast
from .design import PRIOR_SD, Design, too_short
from .discount import fit_arrays
from .priors import correlated_prior, loosening
from .standard import remark, select

SPARE_LAGS = 12  # that `lasso` and `pca` choose among when they have no predictor
_OWN_CHANGES = 0.05  # what is left of their prior variance beside fresher news


def regress(
    table: Design, others: Floats, discount: float, variance_discount: float, are_axes: bool = False
) -> Density:
    """Return the forecast from a regression on the series' own past and on `others`.

    `others` share one coefficient's prior variance. With `are_axes`, they are principal components
    already, with the largest first.
    """
    y, trusted, own, prior, _, steps, _, _, is_nowcast = table
    others, discounts = np.ascontiguousarray(others), (float(discount), float(variance_discount))
    found = _forecast(y, trusted, own, prior, others, steps, *discounts, is_nowcast, are_axes)
    return table.restore(*found)


@kernel
def _forecast(
    changes: Floats,
    trusted: Floats,
    own: Floats,
    own_prior: Floats,
    others: Floats,
    steps: int,
    discount: float,
    variance_discount: float,
    is_nowcast: bool,
    are_axes: bool,
) -> tuple[float, float, Noise]:
    """Fit the regression, and forecast from its last row.

    In a nowcast, the evidence chooses between the prior of a random walk and that of no memory,
    under which the level is regressed instead of its change. Returns the mean of the change, its
    variance over the noise's, and the noise.
    """
    first_axis, best = np.zeros(0), 0
    if is_nowcast and others.size:
        root, axis = correlated_prior(others[:-1], trusted)
        first_axis = others[:, 0].copy() if are_axes else np.dot(others, axis)
        others = np.dot(others, root)
    x, prior = _regressors(own, own_prior, others, first_axis, is_nowcast)
    outcomes, has_level = np.empty((2, len(changes))), own.shape[1] > 1
    for row, change in enumerate(changes):
        outcomes[0, row], outcomes[1, row] = change, change + (own[row, 1] if has_level else 0.0)
    if is_nowcast:
        best, factor = loosening(x[:-1], outcomes.T, trusted, prior)
        for k in range(len(prior)):
            prior[k] *= factor
    y = outcomes[best]
    mean, covariance, errors = fit_arrays(x[:-1], y.reshape(-1, 1), trusted, prior, discount, steps)
    change = np.dot(x[-1], mean[0]) - (own[-1, 1] if best and has_level else 0.0)
    noise = noise_of(errors.reshape(-1), typical_size(y), variance_discount, steps)
    return change, np.dot(x[-1], np.dot(covariance, x[-1])), noise


@kernel
def _regressors(
    own: Floats, own_prior: Floats, others: Floats, first_axis: Floats, is_nowcast: bool
) -> tuple[Floats, Floats]:
    """Return all the regressors side by side, and the prior variances of their coefficients.

    If the predictors' `first_axis` is given, its size is one more, as slumps differ from booms.
    """
    (rows, first), count = own.shape, others.shape[1] + (len(first_axis) > 0)
    x, prior, mean = np.empty((rows, first + count)), np.empty(first + count), 0.0
    for k in range(first):
        prior[k] = own_prior[k] * (_OWN_CHANGES if is_nowcast and k >= 2 else 1.0)
    prior[first:].fill(PRIOR_SD**2 / max(count, 1))
    for row in range(rows):
        for k in range(first):
            x[row, k] = own[row, k]
        for k in range(others.shape[1]):
            x[row, first + k] = others[row, k]
    for row in range(len(first_axis) - 1):
        mean += abs(first_axis[row]) / (rows - 1)
    for row in range(len(first_axis)):
        x[row, -1] = (abs(first_axis[row]) - mean) / 2
    return x, prior


def unready(window: Window, steps: int) -> bool:
    """Whether a window is too short, or too constant, for a direct regression."""
    return bool(idle(window)) or too_short(window, steps)


def fall_back(window: Window, steps: int, settings: RegressionSettings) -> Density | None:
    """Forecast by an iterated autoregression, which needs no readings that lie `steps` apart."""
    if len(window.times) < 2:
        return None
    model = Model(np.arange(1, max(settings.lags, 1) + 1), 1.0, settings.variance_discount)
    whole = forecast(model, select(window, np.arange(1)), steps, ())
    return None if whole is None else whole.marginal(TARGET)


def explain(window: Window) -> str | None:
    """Return a remark on why the agent falls back, or on what it leaves out, if it does."""
    short = "an autoregression, with too few consecutive values for more"
    return idle(window) or (short if too_short(window, 1) else remark(window))
