"""A discount VAR on any set of lags, fitted to a window.

Each column is first fitted as an autoregression, shrunk toward a random walk. The VAR is shrunk
toward those, the harder the more columns it has. The papers' prior is a random walk in raw units.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...densities import Density, Point, StudentT
from ...joint import Copula, Joint, JointStudentT, Product
from ..baselines import walk
from ..protocol import Edge
from ..spread import Spread, spread
from ..window import Flags, Window, head, lagged, with_parts
from .discount import faded, fit, paper_variance
from .standard import (
    MOMENTUM,
    STALE,
    Standard,
    between,
    drift_variance,
    last_known,
    rows_at,
    select,
    standardise,
    too_large,
    usable,
)

_LEAST_ROWS = 4
_PAPER_VARIANCE, _PAPER_DF = 0.1, 20.0
_FLOOR = 1e-9  # the least share of a variance that the other columns leave unexplained


class Model(NamedTuple):
    """The settings of a VAR. With `paper`, it has the papers' priors, in raw units."""

    lags: Ints
    state_discount: float
    variance_discount: float
    prior_sd: float = 0.5
    paper: bool = False


class Dynamics(NamedTuple):
    """A fitted VAR: y[t] = (1, y[t - lags[0]], y[t - lags[1]], ...) @ coefficients + noise."""

    lags: Ints
    coefficients: Floats  # (1 + lags * columns, columns)
    doubt: Floats  # their covariance is the Kronecker product of this and `noise.tame`
    noise: Spread


def forecast(model: Model, window: Window, steps: int, edge: Edge) -> Joint | None:
    """Return the variables' joint density `steps` ahead, given the edge, or None to abstain.

    A variable that the VAR cannot take is forecast as an independent random walk.
    """
    if len(window.times) < 2:
        return None
    whole = with_parts(window, edge)
    window = head(whole, len(window.times))
    model = model._replace(paper=model.paper and not too_large(whole))
    columns, names = modelled(model, window), window.names.tolist()
    parts, target = [], window.times[-1] + steps
    given = edge[steps - 1] if steps <= len(edge) else {}
    wanted = [c for c in range(window.variables) if c in columns and names[c] not in given]
    if wanted:
        kept = select(window, columns), select(whole, columns)
        parts.append(_condition(model, *kept, np.searchsorted(columns, wanted), target))
    for column, name in enumerate(names[: window.variables]):
        alone: Density | None = Point(given[name]) if name in given else None
        if column not in wanted:
            alone = alone or walk(window, steps, model.variance_discount, column)
        if alone is not None:
            parts.append(Copula([name], [alone]))
    return Product(parts) if len(parts) > 1 else next(iter(parts), None)


def modelled(model: Model, window: Window) -> Ints:
    """Return the columns that have moved, are not stale, and have enough rows to learn from."""
    ready = (_taught(model, window).sum(axis=0) >= _LEAST_ROWS) & (np.ptp(window.values, 0) > 0)
    ready &= last_known(window) >= window.times[-1] - STALE
    columns = usable(window)
    return columns[ready[columns]]


def estimate(model: Model, window: Window, standard: Standard) -> Dynamics:
    """Fit the VAR to a window, in the units of `standard`."""
    lags, width, taught = model.lags, len(window.names), _taught(model, window)
    rows = np.flatnonzero(taught.any(axis=1))
    taught, back = taught[rows], window.times[rows, None] - lags
    past = between(window.times, standard.values, back)  # (rows, lags, columns)
    x, y = np.hstack([np.ones((len(rows), 1)), past.reshape(len(rows), -1)]), standard.values[rows]
    centre = np.eye(x.shape[1], width, k=-1)  # a random walk
    calm = np.minimum(standard.calm[rows], standard.calm[rows_at(window.times, back)].min(axis=1))
    variances = np.append(1.0, 1 / np.arange(1, len(lags) + 1) ** 2) * model.prior_sd**2
    if model.paper:
        prior = faded(np.full(x.shape[1], _PAPER_VARIANCE), model.state_discount, len(rows))
    elif width == 1:
        prior = _with_drift(variances, y[:, 0] - past[:, 0, 0], calm[:, 0])
    else:
        prior = np.append(variances[0], np.repeat(variances[1:], width) / width)
        for c in range(width):
            own, mine = np.append(0, np.arange(1 + c, x.shape[1], width)), taught[:, c]
            changes, trusted = (y[:, c] - past[:, 0, c])[mine], calm[mine, c]
            alone = _with_drift(variances, changes, trusted)
            found = fit(x[mine][:, own], changes[:, None], trusted, alone, model.state_discount)
            centre[own, c] += found.mean[:, 0]
    found = fit(x, (y - x @ centre) * taught, calm.min(axis=1), prior, model.state_discount)
    noise = _noise(model, found.errors, taught)
    return Dynamics(lags, centre + found.mean, found.covariance, noise)


def _taught(model: Model, window: Window) -> Flags:
    """Flag the values whose first lag is known too. The papers' filter also waits for its last."""
    taught = window.known & lagged(window, model.lags[:1])[1][:, 0]
    return taught & (window.times >= window.times[0] + model.lags[-1] * model.paper)[:, None]


def _with_drift(variances: Floats, changes: Floats, trusted: Floats) -> Floats:
    return np.append(variances[0] * (1 + 4 * drift_variance(changes, trusted)), variances[1:])


def _noise(model: Model, errors: Floats, taught: Flags) -> Spread:
    width = errors.shape[1]
    if model.paper:
        matrix, count = paper_variance(errors * taught, model.variance_discount, _PAPER_DF)
        return Spread(matrix, matrix, max(count - width, 3.0))
    usual = np.full(width, np.sqrt(model.lags[0]))
    matrix, tame, df = spread(errors, usual, model.variance_discount, taught)
    # Few errors exaggerate correlations, though hardly those that are near 1.
    few, sds = width / (width + df), np.sqrt(np.maximum(matrix.diagonal(), 1e-150))
    unshared = (1 - (matrix / sds / sds[:, None]) ** 2).sum() / max(width * (width - 1), 1)
    share = max(few * min(max(unshared, few**2), few), _FLOOR)
    return Spread((1 - share) * matrix + share * np.diag(matrix.diagonal() + _FLOOR), tame, df)


def _bounds(standard: Standard, variables: int) -> tuple[Floats, Floats]:
    """Return the range to which each column is clipped: for a predictor, near its calm values."""
    calm = standard.values * (standard.calm == 1)
    margin = np.where(np.arange(calm.shape[1]) < variables, np.inf, MOMENTUM)
    return calm.min(axis=0) - margin, calm.max(axis=0) + margin


def _condition(model: Model, window: Window, whole: Window, wanted: Ints, target: int) -> Joint:
    """Start from the last period that every column has reached, and condition on what follows."""
    standard, origin = standardise(window, model.paper), last_known(window).min()
    dynamics, (centre, scale) = estimate(model, window, standard), standard.units
    past = between(window.times, standard.values, origin + np.arange(1 - model.lags[-1], 1))
    values = standard.units.standardise(whole.values)
    if not model.paper:
        bounds = _bounds(standard, window.variables)
        past, values = past.clip(*bounds), values.clip(*bounds)
        changes = np.diff(past[::-1], axis=0, prepend=past[-1:]).clip(-MOMENTUM, MOMENTUM)
        past = past[-1] + np.cumsum(changes, axis=0)[::-1]
    rows, columns = np.nonzero(whole.known & (whole.times > origin)[:, None])
    when = np.append(np.full(len(wanted), target), whole.times[rows]) - origin
    mean, matrix = project(dynamics, past, when, np.append(wanted, columns))
    loc, shape, df = mean[: len(wanted)], matrix[: len(wanted), : len(wanted)], dynamics.noise.df
    if len(rows):
        surprise = values[rows, columns] - mean[len(wanted) :]
        cross, among = matrix[len(wanted) :, : len(wanted)], matrix[len(wanted) :, len(wanted) :]
        solved = np.linalg.solve(among, np.column_stack([cross, surprise]))
        loc = loc + cross.T @ solved[:, -1]
        stretch = (df + surprise @ solved[:, -1]) / (df + len(rows))
        shape, df = (shape - cross.T @ solved[:, :-1]) * stretch, df + len(rows)
    size = scale[wanted]
    names, loc = window.names[wanted].tolist(), centre[wanted] + size * loc
    if len(wanted) == 1:
        return Copula(names, [StudentT(float(loc[0]), float(size[0] * np.sqrt(shape[0, 0])), df)])
    return JointStudentT(names, loc, (shape + shape.T) / 2 * size * size[:, None], df)


def project(model: Dynamics, past: Floats, when: Ints, columns: Ints) -> tuple[Floats, Floats]:
    """Return the mean and scale matrix of each of `columns`, `when` periods after `past`.

    `past` is (longest lag, columns), oldest first. The coefficients' error acts as a further shock
    along the mean path, which is exact at one step and right to first order after it.
    """
    lags, (order, width), length = model.lags, past.shape, int(when.max())
    coefficients = model.coefficients if length == 1 else _damp(model, past)
    path, x = np.vstack([past, np.zeros((length, width))]), np.ones((length, len(coefficients)))
    responses = np.zeros((order + length, width, width))  # to a shock: (time, shocked, column)
    responses[order] = np.eye(width)
    for t in range(length):
        x[t, 1:] = path[order + t - lags].ravel()
        path[order + t] = x[t] @ coefficients
        if t:
            responses[order + t] = np.hstack(list(responses[order + t - lags])) @ coefficients[1:]
    since = np.maximum(when - 1 - np.arange(length)[:, None], -1)
    effects = responses[order + since, :, columns]  # (shock's time, wanted, shocked)
    doubted = np.linalg.multi_dot([x, model.doubt, x.T, effects.reshape(length, -1)])
    carried = effects @ model.noise.matrix + doubted.reshape(effects.shape) @ model.noise.tame
    matrix = np.tensordot(effects, carried, axes=([0, 2], [0, 2]))
    return path[order + when - 1, columns], (matrix + matrix.T) / 2


def _damp(model: Dynamics, past: Floats) -> Floats:
    """Return the coefficients, shrunk to a unit root if explosive. The first step is unchanged."""
    lags, (order, width) = model.lags, past.shape
    slopes = model.coefficients[1:]
    companion = np.eye(order * width, k=width)
    companion[((lags - 1)[:, None] * width + np.arange(width)).ravel(), :width] = slopes
    root = max(np.abs(np.linalg.eigvals(companion)).max(), 1.0)
    damped = slopes * root ** -np.repeat(lags, width)[:, None].astype(float)
    intercept = model.coefficients[0] + past[order - lags].ravel() @ (slopes - damped)
    return np.vstack([intercept, damped])
