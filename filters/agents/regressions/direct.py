"""What `dlm`, `lasso` and `pca` share: the discount regression on a design, and the fall-back."""

import numpy as np

from ....config.methods.agents import RegressionSettings
from ...arrays import Floats, kernel
from ...densities import Density
from ..baselines import idle
from ..window import TARGET, Window
from .autoregression import Model, forecast
from .design import PRIOR_SD, Design, too_short
from .discount import fit
from .priors import correlated_prior, loosening
from .standard import remark, select

SPARE_LAGS = 12  # that `lasso` and `pca` choose among when they have no predictor
_OWN_CHANGES = 0.05  # what is left of their prior variance beside fresher news


def regress(
    table: Design, others: Floats, discount: float, variance_discount: float, are_axes: bool = False
) -> Density:
    """On the series' own past and on `others`, which share one coefficient's prior variance.

    With `are_axes`, they are principal components already, with the largest first.
    """
    rotated, first_axis = others, np.zeros(0)
    if table.is_nowcast and others.size:
        root, axis = correlated_prior(others[:-1], table.trusted)
        rotated, first_axis = others @ root, others[:, 0].copy() if are_axes else others @ axis
    x, prior = _regressors(
        table.own, table.prior, np.ascontiguousarray(rotated), first_axis, table.is_nowcast
    )
    if table.is_nowcast:
        tables = table, table.about_mean()
        outcomes = np.array([each.y for each in tables]).T
        best, factor = loosening(x[:-1], outcomes, table.trusted, prior)
        table, prior = tables[best], prior * factor
    mean, covariance, errors = fit(
        x[:-1], table.y[:, None], table.trusted, prior, discount, table.steps
    )
    doubt = x[-1] @ covariance @ x[-1]
    return table.density(x[-1] @ mean[:, 0], doubt, errors[:, 0], variance_discount)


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
    return bool(idle(window)) or too_short(window, steps)


def fall_back(window: Window, steps: int, settings: RegressionSettings) -> Density | None:
    """An autoregression, iterated, which needs no pairs of readings that lie `steps` apart."""
    if len(window.times) < 2:
        return None
    model = Model(np.arange(1, max(settings.lags, 1) + 1), 1.0, settings.variance_discount)
    whole = forecast(model, select(window, np.arange(1)), steps, ())
    return None if whole is None else whole.marginal(TARGET)


def explain(window: Window) -> str | None:
    short = "an autoregression, with too few consecutive values for more"
    return idle(window) or (short if too_short(window, 1) else remark(window))
