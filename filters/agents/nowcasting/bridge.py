"""`bridge`: fill each indicator's missing months, sum them to the period, and regress.

    target[t] = a drifting level + phi * target[t - 1] + slopes . the indicators' sums + noise

The spread is that of the errors that it would have made in each past period, had it known only
as much of each indicator as it does now. So it holds the error of the filling too.
"""

from typing import NamedTuple

import numpy as np

from ....config.methods.agents import NowcastSettings
from ...arrays import Floats, Ints, kernel
from ...lanes import LANES, empty_rows, load, store, where_positive
from ..regressions.priors import correlated_prior
from ..spread import Noise, noise_of, trust, typical_size
from .agent import FittedView, Nowcaster, Projection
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


class Equations(NamedTuple):
    """The parameters of `bridge`: how indicators are filled in, and the target's regression."""

    fills: Fills = Fills()
    weights: Floats = np.zeros((0, 0))  # (depth, indicators): of each slot, oldest first
    own_lag: float = 0.0
    optimism: float = 0.0  # what fitting has taken off the mean squared error


class PastSignals(NamedTuple):
    """The terms of the forecasts that would have been made from each past period."""

    signals: Floats  # (1 + steps, periods or more): what the indicators add to it and to later ones
    levels: Floats  # (periods, 1)
    y: Floats  # 0 if it is not known
    factors: Floats  # (rows,): on the variance of a period that ends there


class Bridge(Nowcaster[Equations]):
    """Bridge equations, as the module describes them."""

    settings: NowcastSettings = NowcastSettings()
    unfitted = Equations()

    def estimate(self, panel: Panel, frame: Frame, last: Equations | None) -> Equations:
        """Fit a ridge regression. The evidence chooses its priors, and one or both `shapes`."""
        slots, x = frame.slots, panel.values[:, 1:]
        ends = np.arange(slots - 1, len(x), slots)
        y, factor = panel.values[ends, 0], variance_factor(panel.crisis, slots)[ends]
        known, y = ~np.isnan(y), np.nan_to_num(y)
        weights = known / factor
        fills = _autoregressions(panel, max(_ORDER, slots))
        draft = Equations(fills, np.zeros((frame.depth, x.shape[1])))
        blocks = _filled(draft, panel, ends, 0)[:, -frame.depth :]
        history = np.concatenate([*blocks], axis=2)[:, :, : len(ends)]
        ways = _ways(frame)
        sums = np.einsum("wdn,dnt->twn", ways, history)
        sizes = np.sqrt(np.tensordot(weights, sums**2, 1) / weights.sum()) + 1e-9
        found = []
        for chosen in [0], [1], [0, 1]:
            own = (sums / sizes)[:, chosen].reshape(len(y), -1)
            root, _ = correlated_prior(np.ascontiguousarray(own), weights)
            table = np.column_stack([y, shifted(y, 1, 0.0), own @ root])
            # Less the level so far, which leaves rows whose noises are independent.
            table -= shifted(_levels(table, weights, self.settings.drift), 1, 0.0)
            table = (table * np.sqrt(weights)[:, None])[known]
            lags = table[:, 1].copy()
            for memory in _MEMORIES:
                table[:, 1] = memory * lags
                evidence, slopes, optimism = _ridge(table)
                each = (root @ slopes[1:]).reshape(len(chosen), -1) / sizes[chosen]
                total = np.einsum("wdn,wn->dn", ways[chosen], each)
                phi = float(np.clip(memory * slopes[0], -1, 1))
                evidence -= (chosen != [0]) + (memory != _MEMORIES[0])  # the first must be beaten
                found.append((evidence, Equations(fills, total, phi, optimism)))
        return max(found, key=lambda each: each[0])[1]

    def shared_work(self, view: FittedView) -> PastSignals:
        model, slots, panel = view.fit.parameters, view.fit.frame.slots, view.panel
        ends, ahead = np.arange(slots - 1, view.origin + 1, slots), len(panel.raw) - 1 - view.origin
        paths, how = _filled(model, panel, ends, ahead), (slots, ahead, self.settings.drift)
        found = _past_signals(paths, model.weights, model.own_lag, panel.values, panel.crisis, *how)
        return PastSignals(*found)

    def project(self, view: FittedView, steps: int) -> Projection | None:
        model, frame = view.fit[:2]
        shared_work: PastSignals = view.shared_work
        if len(shared_work.y) < steps + LEAST_VALUES:
            return None
        terms = steps if frame.differenced.item(0) else 1
        how = model.own_lag, frame.slots, steps, terms, self.settings.variance_discount
        mean, sd, count, noise = _hindcast(*shared_work, view.panel.target, *how)
        if count < LEAST_VALUES:
            return None
        _, tame, _ = noise
        return Projection(mean, noise, sd, terms * model.optimism / max(tame, 1e-300))


@kernel
def _past_signals(
    paths: Floats,
    weights: Floats,
    own_lag: float,
    values: Floats,
    crisis: Floats,
    slots: int,
    ahead: int,
    drift: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the fields of `PastSignals`, from the paths that `_filled` gives."""
    (blocks, places, width, _), depth = paths.shape, len(weights)
    size, factors = (len(values) - ahead) // slots, variance_factor(crisis, slots)
    signals = np.zeros((ahead // slots + 1, blocks * LANES))
    rows, sums = paths.reshape(-1, LANES), signals.reshape(-1, LANES)
    for step in range(len(signals)):
        for b in range(blocks):
            total = load(sums, step * blocks + b)
            first = (b + 1) * places - ahead - depth + step * slots
            for place in range(depth):
                for j in range(width):
                    total += weights[place, j] * load(rows, (first + place) * width + j)
            store(sums, step * blocks + b, total)
    y, trusts, left = np.zeros(size), np.zeros(size), np.empty((size, 1))
    for t in range(size):
        row = (t + 1) * slots - 1
        if not np.isnan(values[row, 0]):
            y[t], trusts[t] = values[row, 0], 1 / factors[row]
        left[t, 0] = y[t] - signals[0, t] - (own_lag * y[t - 1] if t else 0.0)
    return signals, _levels(left, trusts, drift), y, factors


@kernel
def _hindcast(
    signals: Floats,
    levels: Floats,
    y: Floats,
    factors: Floats,
    target: Floats,
    own_lag: float,
    slots: int,
    steps: int,
    terms: int,
    discount: float,
) -> tuple[float, float, int, Noise]:
    """Forecast the sum of the last `terms` of `steps` periods ahead, from every past period.

    Returns the last forecast's mean, a crisis's factor on its sd, and the number and the noise of
    the others' errors.
    """
    errors, count, mean, sd = np.empty(len(y)), 0, 0.0, 1.0
    for t in range(len(y)):
        latest, mean, outcome = y[t], 0.0, 0.0
        for step in range(1, steps + 1):
            latest = levels[t, 0] + own_lag * latest + signals[step, t]
            if step > steps - terms:
                mean, outcome = mean + latest, outcome + target[(t + step + 1) * slots - 1]
        sd = np.sqrt(factors[(t + steps + 1) * slots - 1])
        errors[count] = (outcome - mean) / sd
        count += t + steps < len(y) and not np.isnan(outcome)
    errors = errors[:count]
    return mean, sd, count, noise_of(errors, typical_size(errors), discount, terms)


@kernel
def _levels(values: Floats, weights: Floats, drift: float) -> Floats:
    """Return the discounted mean of each column up to each row, starting from 0."""
    levels, sums, count = np.empty(values.shape), np.zeros(values.shape[1]), 1.0
    for row in range(len(values)):
        count += weights[row]
        for column in range(len(sums)):
            sums[column] += weights[row] * values[row, column]
            levels[row, column] = sums[column] / count
            sums[column] /= 1 + drift
        count /= 1 + drift
    return levels


def _ways(frame: Frame) -> Floats:
    """Return the `shapes` of each indicator, oldest slot first: (2, depth, indicators)."""
    slots, depth, spans = frame.slots, frame.depth, frame.spans[1:]
    ways = np.repeat(shapes(slots, depth)[:, ::-1, None], len(spans), axis=2)
    back = np.arange(depth)[::-1, None]
    ways[:, :, spans >= slots] = (back < spans)[:, spans >= slots]  # the latest value
    if slots == 1:
        ways[1] = (back >= spans) & (back < 2 * spans)
    return ways


def _shared(past: Floats, axes: Floats) -> Floats:
    """Return the regressors that all indicators share, from their lags in `past`.

    They are the first component's lags, the size of its recent mean, and each component's mean.

    The size lets a slump last longer than a boom. `_shared_terms` works out the same.
    """
    first = past @ axes[:, 0]
    size = np.abs(first[-_RECENT:].sum(axis=0)) / _RECENT
    return np.column_stack([first.T, size, past.sum(axis=0) @ axes / len(past)])


def _autoregressions(panel: Panel, order: int) -> Fills:
    """Fit the regressions that fill in each indicator's missing slots.

    Values in a crisis are first scaled down to a calm size, so that it carries little forward.
    """
    known = ~np.isnan(panel.values[:, 1:])
    x = np.nan_to_num(panel.values[:, 1:]) / np.sqrt(panel.crisis[:, None])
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
    fields = axes, centre, slopes[:, :order, 0].T, slopes[:, order:, 0].T, noises
    return Fills(*map(np.ascontiguousarray, fields))


def _filled(model: Equations, panel: Panel, ends: Ints, ahead: int) -> Floats:
    """Return the indicators around each of the rows `ends`, with their missing slots filled in.

    The ends are in blocks of lanes: (blocks, slots, indicators, LANES). The slots run up to `ahead`
    after the period's end, from at least the first that its sum takes. At each row, an indicator is
    known only as far as it is at the last.
    """
    fills, early = model.fills, np.zeros((len(panel.begun), len(panel.crisis)))
    begun, trusts = np.zeros((len(early), 2), np.int64), np.zeros(len(early))
    for n, (row, column, readings, doubt) in enumerate(panel.begun):
        noise = fills.noises[column - 1]
        begun[n], early[n], trusts[n] = (row, column - 1), readings, noise / (noise + doubt)
    depth = len(model.weights)
    return _fill(panel.values, panel.crisis, ends, depth, ahead, *fills[:4], begun, early, trusts)


@kernel
def _fill(
    values: Floats,
    crisis: Floats,
    ends: Ints,
    depth: int,
    ahead: int,
    axes: Floats,
    centre: Floats,
    own: Floats,
    shared: Floats,
    begun: Ints,
    early: Floats,
    trusts: Floats,
) -> Floats:
    """Do the work of `_filled`. A slot that has `begun` moves toward its `early` reading."""
    (order, width), size = own.shape, len(ends)
    reach, start, furthest = np.empty(width, np.int64), ahead + 1, -len(values)
    for j in range(width):
        last = len(values) - 1
        while last >= 0 and np.isnan(values[last, j + 1]):
            last -= 1
        reach[j] = last - ends[-1]
        start, furthest = min(start, max(reach[j] + 1, 2 - 2 * depth)), max(furthest, reach[j])
    lowest = min(start - order, 1 - depth)
    blocks, places = -(-size // LANES), ahead + 1 - lowest
    all_paths, tame = empty_rows(blocks * places * width), empty_rows(places * width)
    firsts, terms = empty_rows(places), empty_rows(len(centre))
    for b in range(blocks):
        paths, last_rows = all_paths[b * places * width :], ends[b * LANES : (b + 1) * LANES]
        for place in range(places):
            offset, at = lowest + place, place * width
            for j in range(width):
                store(paths, at + j, 0.0)
                store(tame, at + j, 0.0)
            for t in range(len(last_rows) * (offset <= furthest)):
                row = last_rows[t] + offset
                calming = 1 / np.sqrt(crisis[row]) if row >= 0 else 0.0
                for j in range(width * (row >= 0)):
                    value = values[row, j + 1]
                    if offset <= reach[j] and not np.isnan(value):
                        paths[at + j, t], tame[at + j, t] = value, value * calming
            if offset >= start:
                _shared_terms(tame, firsts, place, order, axes, centre, terms)
            store(firsts, place, 0.0)
            for j in range(width):
                if offset >= start and offset > reach[j]:
                    guess = load(paths, at + j)
                    for lag in range(order):
                        guess += own[lag, j] * load(tame, at + (lag - order) * width + j)
                    for k in range(len(centre)):
                        guess += shared[k, j] * load(terms, k)
                    store(paths, at + j, guess)
                    for n in range(len(begun)):
                        is_own = begun[n, 0] == ends[-1] + offset and begun[n, 1] == j
                        for t in range(len(last_rows) * is_own):
                            row = last_rows[t] + offset
                            if row >= 0 and not np.isnan(early[n, row]):
                                paths[at + j, t] += (early[n, row] - paths[at + j, t]) * trusts[n]
                    store(tame, at + j, load(paths, at + j))
                store(firsts, place, load(firsts, place) + axes[j, 0] * load(tame, at + j))
    return all_paths.reshape(blocks, places, width, LANES)


@kernel
def _shared_terms(
    tame: Floats, firsts: Floats, place: int, order: int, axes: Floats, centre: Floats, out: Floats
) -> None:
    """Do `_shared` for one slot, on lanes, and take off the `centre`."""
    width = len(axes)
    for k in range(len(centre)):
        store(out, k, 0.0)
    for lag in range(order):
        store(out, lag, load(firsts, place - order + lag))
        store(out, order, load(out, order) + (lag >= order - _RECENT) / _RECENT * load(out, lag))
    recent = load(out, order)
    store(out, order, where_positive(recent, recent, 0.0 - recent))
    for j in range(width):
        total = load(tame, (place - order) * width + j)
        for lag in range(1, order):
            total += load(tame, (place - order + lag) * width + j)
        for k in range(axes.shape[1]):
            store(out, order + 1 + k, load(out, order + 1 + k) + axes[j, k] / order * total)
    for k in range(len(centre)):
        store(out, k, load(out, k) - centre[k])


def _ridge(table: Floats) -> tuple[float, Floats, float]:
    """Regress the first column on the rest, with the penalty that has the most evidence.

    Returns the log evidence, the slopes, and how far the fit understates the mean squared error.
    """
    y, x = table[:, 0], table[:, 1:]
    left, sizes, right = np.linalg.svd(x, full_matrices=False)
    along, shares = left.T @ y, sizes**2 / (sizes**2 + _PENALTIES[:, None])
    squares = np.maximum(y @ y - shares @ along**2, 1e-12)
    evidence = (np.log1p(-shares).sum(axis=1) - len(y) * np.log(squares)) / 2
    best = int(evidence.argmax())
    errors = y - left @ (shares[best] * along)
    apart = errors / np.maximum(1 - left**2 @ shares[best], 1e-6)  # with its own row left out
    calm = trust(apart / typical_size(apart))
    slopes = right.T @ (along * sizes / (sizes**2 + _PENALTIES[best]))
    return float(evidence[best]), slopes, float(calm @ (apart**2 - errors**2) / calm.sum())
