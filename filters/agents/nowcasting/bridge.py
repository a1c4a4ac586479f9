"""`bridge`: fill each indicator's missing months, sum them to the period, and regress.

    target[t] = a drifting level + phi * target[t - 1] + slopes . the indicators' sums + noise

The spread is that of the errors that it would have made in each past period, had it known only
as much of each indicator as it does now. So it holds the error of the filling too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ....config.methods.nowcasting import NowcastSettings
from ...arrays import Floats, Ints
from ..regressions.direct import correlated_prior
from ..spread import spread, trust, typical
from .agent import Fit, Nowcaster, Projection
from .panel import LEAST_VALUES, Frame, Panel, shapes, shifted, variance_factor

_ORDER = 6  # of an indicator's autoregression, in slots
_OWN_SD, _COMMON_SD = 0.2, 0.5  # the prior sds of its first lags; the k-th's are these over k
_COMPONENTS, _MEAN_SD = 12, 0.1  # and the prior sd of the slope on the mean of each
_RECENT = 3  # slots
_PENALTIES = 2.0 ** np.arange(-14, 13, 0.5)  # of the ridge, on regressors of variance 1
_MEMORIES = 0.5, 5.0  # prior sds of phi, over that of a slope


class Fills(NamedTuple):
    """Each indicator's regression on its own past, and on the `_shared` past of them all."""

    axes: Floats = np.zeros((0, 0))  # (indicators, components): the first principal ones
    centre: Floats = np.zeros(0)  # (terms,): of the shared past
    own: Floats = np.zeros((0, 0))  # (lags, indicators), oldest first
    shared: Floats = np.zeros((0, 0))  # (terms, indicators)
    noises: Floats = np.zeros(0)  # (indicators,): variances

    def forecast(self, past: Floats) -> Floats:
        """From (lags, cases, indicators) to (cases, indicators)."""
        shared = _shared(past, self.axes) - self.centre
        return np.einsum("ln,ltn->tn", self.own, past) + shared @ self.shared


class Equations(NamedTuple):
    fills: Fills = Fills()
    weights: Floats = np.zeros((0, 0))  # (depth, indicators): of each slot, oldest first
    own_lag: float = 0.0
    optimism: float = 0.0  # what fitting has taken off the mean squared error


class Bridge(Nowcaster[Equations]):
    settings: NowcastSettings = NowcastSettings()
    unfitted = Equations()

    def estimate(self, panel: Panel, frame: Frame, last: Equations | None) -> Equations:
        """A ridge regression. The evidence chooses its priors, and one or both of the `shapes`."""
        slots, x = frame.slots, panel.values[:, 1:]
        ends = np.arange(slots - 1, len(x), slots)
        y, factor = panel.values[ends, 0], variance_factor(panel.crisis, slots)[ends]
        known, y = ~np.isnan(y), np.nan_to_num(y)
        weights = known / factor
        fills = _autoregressions(panel, max(_ORDER, slots))
        draft = Equations(fills, np.zeros((frame.depth, x.shape[1])))
        history = _filled(draft, panel, ends, 0)[-frame.depth :]
        ways = _ways(frame)
        sums = np.einsum("wdn,dtn->twn", ways, history)
        sizes = np.sqrt(np.tensordot(weights, sums**2, 1) / weights.sum()) + 1e-9
        found = []
        for chosen, memory in product(([0], [1], [0, 1]), _MEMORIES):
            own = (sums / sizes)[:, chosen].reshape(len(y), -1)
            root = correlated_prior(own, weights)
            table = np.column_stack([y, memory * shifted(y, 1, 0.0), own @ root])
            # Less the level so far, which leaves rows whose noises are independent.
            table -= shifted(self._levels(table, weights), 1, 0.0)
            evidence, slopes, optimism = _ridge((table * np.sqrt(weights)[:, None])[known])
            each = (root @ slopes[1:]).reshape(len(chosen), -1) / sizes[chosen]
            total = np.einsum("wdn,wn->dn", ways[chosen], each)
            phi = float(np.clip(memory * slopes[0], -1, 1))
            evidence -= (chosen != [0]) + (memory != _MEMORIES[0])  # the first must be beaten
            found.append((evidence, Equations(fills, total, phi, optimism)))
        return max(found, key=lambda each: each[0])[1]

    def project(self, fit: Fit, panel: Panel, origin: int, steps: int) -> Projection | None:
        model, frame, slots = fit.parameters, fit.frame, fit.frame.slots
        ends, depth = np.arange(slots - 1, origin + 1, slots), len(model.weights)
        known = ~np.isnan(panel.values[ends, 0])
        y, actual = np.nan_to_num(panel.values[ends, 0]), panel.standard[ends, 0]
        if len(ends) < steps + LEAST_VALUES:
            return None
        factors = variance_factor(panel.crisis, slots)
        paths = _filled(model, panel, ends, steps * slots)
        stops = len(paths) - slots * np.arange(steps, -1, -1)
        signals = [np.einsum("dn,dtn->t", model.weights, paths[n - depth : n]) for n in stops]
        left = y - signals[0] - model.own_lag * shifted(y, 1, 0.0)
        levels = self._levels(left[:, None], known / factors[ends])[:, 0]
        latest, forecasts, outcomes = y, 0.0 * y, 0.0 * y
        for step in range(1, steps + 1):
            latest = levels + model.own_lag * latest + signals[step]
            if frame.differenced[0] or step == steps:
                forecasts, outcomes = (
                    forecasts + latest,
                    outcomes + shifted(actual[::-1], step)[::-1],
                )
        sds = np.sqrt(factors[ends + steps * slots])
        errors = (outcomes - forecasts) / sds
        if len(errors := errors[~np.isnan(errors)][:, None]) < LEAST_VALUES:
            return None
        terms = steps if frame.differenced[0] else 1
        noise = spread(errors, typical(errors), self.settings.variance_discount, overlap=terms)
        doubt = terms * model.optimism / max(noise.tame[0, 0], 1e-300)
        return Projection(forecasts[-1], noise, sds[-1], doubt)

    def _levels(self, values: Floats, weights: Floats) -> Floats:
        """The discounted mean of each column up to each row, which starts from 0."""
        rising = (1 + self.settings.drift) ** np.arange(len(weights)) * weights
        return np.cumsum(rising[:, None] * values, axis=0) / (np.cumsum(rising)[:, None] + 1)


def _ways(frame: Frame) -> Floats:
    """The `shapes` of each indicator, oldest slot first: (2, depth, indicators)."""
    slots, depth, spans = frame.slots, frame.depth, frame.spans[1:]
    ways = np.repeat(shapes(slots, depth)[:, ::-1, None], len(spans), axis=2)
    back = np.arange(depth)[::-1, None]
    ways[:, :, spans >= slots] = (back < spans)[:, spans >= slots]  # the latest value
    if slots == 1:
        ways[1] = (back >= spans) & (back < 2 * spans)
    return ways


def _tame(values: Floats, crisis: Floats) -> Floats:
    """What carries over to later slots: no more of a crisis than would be usual in calm times."""
    return values / np.sqrt(crisis)


def _shared(past: Floats, axes: Floats) -> Floats:
    """The first component's lags, the size of its recent mean, and each component's mean.

    The size lets a slump last longer than a boom.
    """
    first = past @ axes[:, 0]
    size = np.abs(first[-_RECENT:].sum(axis=0)) / _RECENT
    return np.column_stack([first.T, size, past.sum(axis=0) @ axes / len(past)])


def _autoregressions(panel: Panel, order: int) -> Fills:
    known = ~np.isnan(panel.values[:, 1:])
    x = _tame(np.nan_to_num(panel.values[:, 1:]), panel.crisis[:, None])
    sizes, axes = np.linalg.eigh(x.T @ x / len(x))
    axes, lags = axes[:, ::-1][:, :_COMPONENTS], np.arange(order, 0, -1)
    axes[:, 0] /= np.sqrt(sizes[-1])
    own = np.stack([shifted(x, back, 0.0) for back in lags.tolist()])
    shared = _shared(own, axes)
    centre = shared.mean(axis=0)
    shared = np.broadcast_to(shared - centre, (x.shape[1], *shared.shape))
    past = np.concatenate([own.T, shared], axis=2) * known.T[:, :, None]
    sds = _OWN_SD / lags, _COMMON_SD / lags, [_OWN_SD], np.full(axes.shape[1], _MEAN_SD)
    gram = past.mT @ past + np.diag(np.concatenate(sds) ** -2)
    slopes = np.linalg.solve(gram, past.mT @ x.T[:, :, None])
    noises = ((x.T - (past @ slopes)[..., 0]) ** 2).sum(axis=1) / known.sum(axis=0)
    return Fills(axes, centre, slopes[:, :order, 0].T, slopes[:, order:, 0].T, noises)


def _filled(model: Equations, panel: Panel, ends: Ints, ahead: int) -> Floats:
    """The indicators' slots up to `ahead` after each of some rows: (slots, ends, indicators).

    About each row, an indicator is known only as far as it is about the last.
    """
    x, order = panel.values[:, 1:], len(model.fills.own)
    known = ~np.isnan(x)
    reach = len(x) - 1 - known[::-1].argmax(axis=0) - ends[-1]
    offsets = np.arange(1 - order - 2 * len(model.weights), ahead + 1)
    rows = offsets[:, None] + ends
    paths = np.where(known, x, 0.0)[rows.clip(0)] * (rows >= 0)[:, :, None]
    paths *= (offsets[:, None] <= reach)[:, None]
    crisis = panel.crisis[rows.clip(0)][:, :, None]
    tame = _tame(paths, crisis)
    for place in np.flatnonzero(offsets > max(reach.min(), offsets[order])).tolist():
        guess = model.fills.forecast(tame[place - order : place])
        for row, column, readings, doubt in panel.begun:
            if row == rows[place, -1]:
                noise, own = model.fills.noises[column - 1], guess[:, column - 1]
                own += np.nan_to_num(readings[rows[place]] - own) * noise / (noise + doubt)
        missing = offsets[place] > reach
        paths[place] += missing * guess
        tame[place] += missing * guess
    return paths


def _ridge(table: Floats) -> tuple[float, Floats, float]:
    """Of the first column on the rest: the log evidence, the slopes, and the fit's optimism."""
    y, x = table[:, 0], table[:, 1:]
    left, sizes, right = np.linalg.svd(x, full_matrices=False)
    along, shares = left.T @ y, sizes**2 / (sizes**2 + _PENALTIES[:, None])
    squares = np.maximum(y @ y - shares @ along**2, 1e-12)
    evidence = (np.log1p(-shares).sum(axis=1) - len(y) * np.log(squares)) / 2
    best = int(evidence.argmax())
    errors = y - left @ (shares[best] * along)
    apart = errors / np.maximum(1 - left**2 @ shares[best], 1e-6)  # with its own row left out
    calm = trust(apart / typical(apart[:, None]))
    slopes = right.T @ (along * sizes / (sizes**2 + _PENALTIES[best]))
    return float(evidence[best]), slopes, float(calm @ (apart**2 - errors**2) / calm.sum())
