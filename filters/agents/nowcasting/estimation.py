"""EM for the factor model, from principal components or from the last estimate.

The target's loadings come from its regression on the factors, as if its noise were white. That is
consistent. The exact step would not move them at all, since the state explains the target fully.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....config.methods.agents import DfmSettings
from ...arrays import Floats
from .factors import WILD, Factors, Layout, cells, state_space
from .kalman import run_filter, smooth_covariances, smooth_means
from .panel import Frame, Panel, shapes, shifted, variance_factor

_COLD = 10  # times the iterations of a warm start
_TOLERANCE = 1e-4  # of the log likelihood of a value
_LARGEST_ROOT, _MOST_PERSISTENCE = 0.98, 0.95
_LEAST_VARIANCE = 1e-4
_PRIOR_ROWS = 10.0  # behind a persistence of 0


class Moments(NamedTuple):
    """The smoothed moments of each row's state, which are the result of an E-step."""

    gg: Floats  # the mean over the rows of the second moments of g and its lags
    f: Floats  # (rows, depth * factors + 1): the means of f and its lags, then of the level
    ff: Floats  # their second moments


def estimate(panel: Panel, frame: Frame, settings: DfmSettings, model: Factors | None) -> Factors:
    """Run EM from `model` or, if that is None, from principal components and for longer."""
    iterations, best = settings.iterations * (_COLD if model is None else 1), -np.inf
    if model is None:
        model = _maximise(panel, frame, settings, _components(panel, frame, settings), None)
    for _ in range(iterations):
        system, data = state_space(model, frame), cells(model, frame, panel).data
        filtered = run_filter(system, data, panel.crisis)
        if abs(filtered.log_likelihood - best) < _TOLERANCE * len(data.rows):
            break
        best, (g, f, _) = filtered.log_likelihood, Layout.of(model, frame)
        wanted, own = np.append(np.arange(f.stop), -1), slice(f.start, None)
        means = smooth_means(system, data, filtered)[:, wanted]
        squares = smooth_covariances(system, data, filtered, wanted)
        squares += means[:, :, None] * means[:, None]
        moments = Moments(squares[:, g, g].mean(axis=0), means[:, own], squares[:, own, own].copy())
        model = _maximise(panel, frame, settings, moments, model.persistence)
    return model


def _components(panel: Panel, frame: Frame, settings: DfmSettings) -> Moments:
    """Return the moments that the fastest indicators' principal components have as factors."""
    span = frame.spans[1:].min()
    x = np.nan_to_num(panel.values[:, 1:][:, frame.spans[1:] == span])
    tame = x / np.sqrt(panel.crisis)[:, None]
    sizes, axes = np.linalg.eigh(tame.T @ tame / len(x))
    kept = np.flatnonzero(sizes > 1e-6 * sizes[-1])[::-1][: settings.factors]
    f, g = (each @ axes[:, kept] / np.sqrt(sizes[kept]) for each in (x, tame))
    if span > 1:  # a value stands for each of its slots
        f, g = (sum(np.roll(each, -back, axis=0) for back in range(span)) for each in (f, g))
    g = np.hstack([shifted(g, back, 0.0) for back in range(settings.lags + 1)])
    f = np.hstack([*(shifted(f, back, 0.0) for back in range(frame.depth)), 0 * f[:, :1]])
    return Moments(g.T @ g / len(g), f, f[:, :, None] * f[:, None])


def _maximise(
    panel: Panel, frame: Frame, settings: DfmSettings, moments: Moments, rho: Floats | None
) -> Factors:
    """Take an M-step. `rho` is the last estimate of each column's persistence, if any."""
    width, count = len(frame.names), (moments.f.shape[1] - 1) // frame.depth
    loadings, variances = np.zeros((width, frame.depth * count)), np.zeros(width)
    rho = np.zeros(width) if rho is None else rho.copy()
    fast = (frame.spans == 1) & (np.arange(width) > 0)
    loadings[fast, :count], rho[fast], variances[fast] = _fast(
        panel.values[:, fast], panel.crisis, moments, count, rho[fast]
    )
    for column in np.flatnonzero(~fast).tolist():
        loadings[column], variances[column] = _slow(panel, frame, moments, column)
    # Without a floor, near twins such as output and capacity use would become a factor.
    least = np.append(0.0, np.full(width - 1, settings.least_noise * (1 - count / (width - 1))))
    variances = np.maximum(variances, np.maximum(least, _LEAST_VARIANCE))
    drift = settings.drift**2 * variances[0] / frame.slots
    errors = panel.values[:, 0] - moments.f @ np.append(loadings[0], 1.0)
    errors /= np.sqrt(variance_factor(panel.crisis, frame.slots))
    rho[0], gain = _target_noise(np.nan_to_num(errors), variances[0], frame.slots)
    variances[0] /= gain
    return Factors(*_dynamics(moments.gg, count), loadings, rho, variances, float(drift))


def _dynamics(gg: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the slopes of a stationary VAR for the factors, and the covariance of its shocks."""
    gg = gg + 1e-8 * np.eye(len(gg))
    slopes: Floats = np.linalg.solve(gg[count:, count:], gg[count:, :count]).T.astype(float)
    companion = np.eye(slopes.shape[1], k=-count)
    companion[:count] = slopes
    excess = max(np.abs(np.linalg.eigvals(companion)).max() / _LARGEST_ROOT, 1.0)
    slopes = slopes / excess ** (1 + np.arange(slopes.shape[1]) // count)
    errors = np.hstack([np.eye(count), -slopes])
    shocks = errors @ gg @ errors.T
    return slopes, (shocks + shocks.T) / 2


def _fast(
    x: Floats, crisis: Floats, moments: Moments, count: int, rho: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the loadings, persistence and noise variance of the indicators that span one slot.

    The loadings are fitted given the persistence `rho`, and then the persistence given them. Both
    are learned from pairs of consecutive values.
    """
    pairs = np.stack([x, shifted(x, 1)], axis=2)
    weights = ~np.isnan(pairs).any(axis=2) * ((shifted(crisis, 1, 1.0) < WILD) / crisis)[:, None]
    pairs, rows = np.nan_to_num(pairs), np.maximum(weights.sum(axis=0), 1.0)
    weighted, both = pairs * weights[:, :, None], slice(0, 2 * count)
    xx = np.einsum("tni,tnj->nij", weighted, pairs)
    xf = np.tensordot(weighted, moments.f[:, both], (0, 0)).reshape(-1, 2, 2, count)
    ff = np.tensordot(weights, moments.ff[:, both, both], (0, 0)).reshape(-1, 2, count, 2, count)
    mix = np.column_stack([np.ones(len(rho)), -rho])
    gram = np.einsum("ni,niajb,nj->nab", mix, ff, mix) + 1e-6 * np.eye(count)
    loadings = np.linalg.solve(gram, np.einsum("ni,nija,nj->na", mix, xf, mix)[..., None])[..., 0]
    cross = np.einsum("nija,na->nij", xf, loadings)
    ee = xx - cross - cross.mT + np.einsum("na,niajb,nb->nij", loadings, ff, loadings)
    before = ee[:, 1, 1] * (1 + _PRIOR_ROWS / rows) + _LEAST_VARIANCE * rows
    rho = (ee[:, 0, 1] / before).clip(-_MOST_PERSISTENCE, _MOST_PERSISTENCE)
    shocks = (ee[:, 0, 0] - 2 * rho * ee[:, 0, 1] + rho**2 * ee[:, 1, 1]) / rows
    return loadings, rho, np.where(rows > count, shocks / (1 - rho**2), 1.0)


def _slow(panel: Panel, frame: Frame, moments: Moments, column: int) -> tuple[Floats, float]:
    """Return the loadings and noise variance of the target, or of a slower indicator.

    BIC chooses between the two `shapes`, or takes both.
    """
    span, y = int(frame.spans[column]), panel.values[:, column]
    weights = ~np.isnan(y) / variance_factor(panel.crisis, span)
    y, rows, ff = np.nan_to_num(y), weights.sum(), np.tensordot(weights, moments.ff, 1)
    yy, yf = weights @ y**2, (weights * y) @ moments.f
    if column == 0:  # less its level
        yy, yf = yy - 2 * yf[-1] + ff[-1, -1], yf - ff[-1]
    count, found = (len(yf) - 1) // frame.depth, []
    for chosen in (0,), (1,), (0, 1):
        basis = _basis(span, frame.depth, count, chosen)
        gram = basis @ ff[:-1, :-1] @ basis.T + 1e-6 * np.eye(len(basis))
        loadings = np.linalg.solve(gram, basis @ yf[:-1]) @ basis
        squares = max(float(yy - loadings @ yf[:-1]), 1e-9)
        penalty = np.log(max(rows, 2.0)) * (len(basis) + (chosen == (1,)))
        found.append((rows * np.log(squares) + penalty, loadings, squares, len(basis)))
    _, loadings, squares, used = min(found, key=lambda each: each[0])
    return loadings, squares / max(rows - used, 1.0)


@lru_cache(maxsize=64)
def _basis(span: int, depth: int, count: int, chosen: tuple[int, ...]) -> Floats:
    """Return the loadings that give each of `count` factors each of the `chosen` shapes."""
    return np.kron(shapes(span, depth)[[*chosen]], np.eye(count)).astype(float)


def _target_noise(errors: Floats, variance: float, slots: int) -> tuple[float, float]:
    """Return the persistence per slot that gives the errors' autocorrelation between periods.

    The second result is the variance of a period's noise over that of a slot's.
    """
    rows = np.count_nonzero(errors) + _PRIOR_ROWS
    seen = errors[slots:] @ errors[:-slots] / (rows * variance)
    rho, weights = np.linspace(-0.8, _MOST_PERSISTENCE, 36), shapes(slots, 2 * slots - 1)[0]
    apart = np.subtract.outer(np.arange(len(weights)), np.arange(len(weights)))
    own, next_ = (rho[:, None, None] ** abs(apart + k) @ weights @ weights for k in (0, slots))
    found = np.interp(seen, np.maximum.accumulate(next_ / own), rho)
    return float(found), float(found ** abs(apart) @ weights @ weights)
