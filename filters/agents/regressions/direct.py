"""What `dlm`, `lasso` and `pca` share: the discount regression on a design, and the fall-back."""

import numpy as np

from ....config.methods.agents import RegressionSettings
from ...arrays import Floats, kernel
from ...densities import Density
from ..baselines import idle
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
    tables = [table, table.about_mean()] if table.is_nowcast else [table]
    best, mean, doubt, errors = _forecast(
        own=table.own,
        own_prior=table.prior,
        others=np.ascontiguousarray(others),
        outcomes=np.array([each.y for each in tables]),
        trusted=table.trusted,
        discount=float(discount),
        steps=table.steps,
        are_axes=are_axes,
    )
    return tables[best].density(mean, doubt, errors, variance_discount)


@kernel
def _forecast(
    own: Floats,
    own_prior: Floats,
    others: Floats,
    outcomes: Floats,
    trusted: Floats,
    discount: float,
    steps: int,
    are_axes: bool,
) -> tuple[int, float, float, Floats]:
    """Fit the regression, and forecast from its last row.

    A nowcast has two rows of `outcomes`, and the evidence chooses one. Returns that choice, the
    forecast's mean, its variance over the noise's, and the errors of the past.
    """
    is_nowcast, first_axis, best = len(outcomes) > 1, np.zeros(0), 0
    if is_nowcast and others.size:
        root, axis = correlated_prior(others[:-1], trusted)
        first_axis = others[:, 0].copy() if are_axes else np.dot(others, axis)
        others = np.dot(others, root)
    x, prior = _regressors(own, own_prior, others, first_axis, is_nowcast)
    if is_nowcast:
        best, factor = loosening(x[:-1], outcomes.T, trusted, prior)
        for k in range(len(prior)):
            prior[k] *= factor
    y = outcomes[best].reshape(-1, 1)
    mean, covariance, errors = fit_arrays(x[:-1], y, trusted, prior, discount, steps)
    doubt = np.dot(x[-1], np.dot(covariance, x[-1]))
    return best, np.dot(x[-1], mean[0]), doubt, errors.reshape(-1)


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
