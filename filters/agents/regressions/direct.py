"""What `dlm`, `lasso` and `pca` share: the discount regression on a design, and the fall-back."""

import numpy as np

from ....config.methods.agents import RegressionSettings
from ...arrays import Floats
from ...densities import Density
from ..random_walk import idle
from ..window import TARGET, Window
from .autoregression import Model, forecast
from .design import PRIOR_SD, Design, too_short
from .discount import fit
from .standard import remark, select

SPARE_LAGS = 12  # that `lasso` and `pca` choose among when they have no predictor
_OWN_CHANGES = 0.05  # what is left of their prior variance beside fresher news
_LOOSENINGS = 2.0 ** np.arange(17)


def regress(table: Design, others: Floats, discount: float, variance_discount: float) -> Density:
    """On the series' own past and on `others`, which share one coefficient's prior variance."""
    if table.is_nowcast and others.size:
        others = others @ correlated_prior(others[:-1], table.trusted)
        size = np.abs(others[:, -1]) / 2  # of what they share most, as slumps differ from booms
        others = np.column_stack([others, size - size[:-1].mean()])
    x, count = np.hstack([table.own, others]), others.shape[1]
    prior = np.append(table.prior, np.full(count, PRIOR_SD**2 / max(count, 1)))
    if table.is_nowcast:
        prior[2 : table.own.shape[1]] *= _OWN_CHANGES
        scaled, tables = x[:-1] * np.sqrt(prior), (table, table.about_mean())
        _, factor, table = min(
            ((*_loosening(scaled, each.y, each.trusted), each) for each in tables),
            key=lambda found: found[0],
        )
        prior *= factor
    mean, covariance, errors = fit(
        x[:-1], table.y[:, None], table.trusted, prior, discount, table.steps
    )
    doubt = x[-1] @ covariance @ x[-1]
    return table.density(x[-1] @ mean[:, 0], doubt, errors[:, 0], variance_discount)


def correlated_prior(x: Floats, weights: Floats) -> Floats:
    """The root of a prior covariance of the slopes on x, by which x is to be multiplied.

    It expects more of what the columns have in common than of what sets one apart. The
    product's columns are principal components, with the largest last.
    """
    sizes, axes = np.linalg.eigh(x.T * weights @ x)
    return axes * np.sqrt(sizes.clip(0) / max(sizes.mean(), 1e-300))


def _loosening(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """The least loss of evidence with a factor on a prior of variance 1, and that factor.

    The prior is in units of the noise, of which a period's own months may leave next to nothing.
    """
    weighted = x.T * weights
    sizes, axes = np.linalg.eigh(weighted @ x)
    gains, along = _LOOSENINGS[:, None] * sizes.clip(0), axes.T @ (weighted @ y)
    left = weights @ y**2 - (_LOOSENINGS[:, None] / (1 + gains)) @ along**2
    losses = weights.sum() * np.log(np.maximum(left, 1e-12)) + np.log1p(gains).sum(axis=1)
    return float(losses.min()), float(_LOOSENINGS[losses.argmin()])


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
