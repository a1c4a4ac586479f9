"""The forecast of `ms_var`: a mixture of one Student-t for each regime, in the stream's units."""

import numpy as np

from ....config.limits import MAGNITUDE
from ....config.methods.agents import MsVarSettings
from ...arrays import Floats
from ...joint import Joint, JointMixture, JointPoint, JointStudentT, Product
from ..protocol import Edge
from ..window import Window, extend, tame
from .model import SwitchingModel, compare, infer
from .optimal_weights import weigh
from .paths import RegimeDynamics, RegimeNormals, begin, follow
from .prior import make_prior
from .sample import LONGEST_GAP, interpolate, select, tabulate
from .state import State, has_enough, moving

AFTERSHOCK = 3  # rows for which an outlier widens the noise
_PRIOR_DF = 3.0


def forecast(state: State, steps: int, edge: Edge, settings: MsVarSettings) -> Joint | None:
    """Forecast the stream's variables `steps` ahead, or return None if that is not possible.

    A variable that is constant or already known is a point. One seen only once is left out.
    """
    window, names = state.window, state.frame.names.tolist()
    seen = window.known[:, : window.variables].sum(axis=0) > 1
    variables = window.names[: window.variables][seen].tolist()
    if not variables or (not names and moving(window)[0]):
        return None
    given = edge[steps - 1] if len(edge) >= steps else {}
    unknown = [name for name in names if name in variables and name not in given]
    last = dict(zip(window.names.tolist(), window.values[-1].tolist(), strict=True)) | dict(given)
    fixed = [name for name in variables if name not in unknown]
    parts: list[Joint] = [JointPoint(fixed, [last[name] for name in fixed])] if fixed else []
    if unknown:
        with np.errstate(over="ignore", invalid="ignore"):
            mixture = _mixture(state, unknown, steps, edge[:steps], settings)
        if mixture is None:
            return None
        parts.append(mixture)
    return parts[0] if len(parts) == 1 else Product(parts)


def _mixture(
    state: State, wanted: list[str], steps: int, edge: Edge, settings: MsVarSettings
) -> Joint | None:
    """Forecast the `wanted` variables from the last complete row, given all known since."""
    frame, names = state.frame, state.frame.names.tolist()
    extended = select(tame(extend(state.window, edge)), names)
    window = select(extended, names, slice(len(state.window.times)))
    rows = min(len(state.filtered), len(window.times))
    complete = np.flatnonzero(window.known[-rows:].all(axis=1))
    back = rows - 1 - complete[-1] if len(complete) else rows - 1  # from the last row to the origin
    origin = len(window.times) - 1 - back
    recent = interpolate(window, frame, window.times[origin] - np.arange(settings.lags)).ravel()
    model, doubts, df = _uncertain(state, np.append(1.0, recent), settings)
    dynamics, belief = begin(model, doubts, recent, state.filtered[-1 - back])
    path = (_path(extended, origin, steps - len(edge)) - frame.centre) / frame.scale
    try:
        weights, means, covariances = follow(dynamics, belief, path)
        means = means[:, : len(names)]
        if settings.weighting != "standard":
            past = select(window, names, slice(origin + 1))
            means = means + _shift(state, past, dynamics, belief, path, settings)
        kept = [names.index(name) for name in wanted]
        locs = (frame.centre + frame.scale * means)[:, kept]
        scale = frame.scale[kept]
        matrices = covariances[:, kept][:, :, kept] * np.outer(scale, scale)
        if not (np.isfinite(matrices).all() and (np.abs(locs) <= MAGNITUDE).all()):
            return None
        parts = [JointStudentT(wanted, *each) for each in zip(locs, matrices, df, strict=True)]
    except ValueError:  # rounding has spoilt a covariance, after a value of an absurd size
        return None
    return JointMixture(parts, weights)


def _path(window: Window, origin: int, blank: int) -> Floats:
    """Return the values after the origin, then `blank` more periods. Unknown values are NaN."""
    slots = np.cumsum(np.minimum(np.diff(window.times[origin:]), LONGEST_GAP))
    path = np.full((slots.max(initial=0) + blank, len(window.names)), np.nan)
    path[slots - 1] = np.where(window.known, window.values, np.nan)[origin + 1 :]
    return path


def _uncertain(
    state: State, x: Floats, settings: MsVarSettings
) -> tuple[SwitchingModel, Floats, Floats]:
    """Widen the model for estimation error, equation by equation, and for a recent outlier.

    It gives the model with wider noise, the variance of its means at `x` over that noise's, and
    each regime's degrees of freedom.
    """
    model, counts = state.model, state.grams[:, 0, 0]
    prior = make_prior(state.frame.drift, len(counts), settings)
    variances = np.einsum("ikk->ik", model.covariances)
    information = prior.grams(state.grams)[:, None] / variances[..., None, None]
    size = len(prior.precision)
    posterior = np.linalg.inv(information.sum(axis=0) + prior.precision.T[..., None] * np.eye(size))
    spent = np.einsum("kab,ikab->ik", posterior, information)  # effective coefficients
    left = np.maximum(counts[:, None] - spent, 0.0)
    widening = np.sqrt((counts[:, None] + prior.periods) / (left + max(prior.periods, 1.0)))
    widening = np.maximum(widening, 1.0)
    shock = np.diag((state.outliers[-AFTERSHOCK:] ** 2).mean(axis=0))
    covariances = model.covariances * widening[..., None] * widening[:, None] + shock
    regressors = x @ prior.layout
    doubts = np.einsum("ia,kab,ib->ik", regressors, posterior, regressors).clip(min=0.0)
    doubts /= np.einsum("ikk->ik", covariances)
    return model._replace(covariances=covariances), doubts, _PRIOR_DF + left.min(axis=1)


def _shift(
    state: State,
    past: Window,
    dynamics: RegimeDynamics,
    belief: RegimeNormals,
    path: Floats,
    settings: MsVarSettings,
) -> Floats:
    """Return the optimally weighted forecast less the standard one."""
    sample = tabulate(past, state.frame, settings.lags)
    size = len(past.names)
    if not has_enough(sample, settings):
        return np.zeros(size)
    regimes = infer(state.model, sample, compare(state.model, sample))
    restricted = settings.weighting == "restricted"
    last, constant = weigh(state.model, sample, regimes, sample.y[..., None], restricted)
    ends = [follow(dynamics, belief._replace(weights=one), path) for one in np.eye(len(last))]
    targets = np.array([end.weights @ end.means[:, :size] for end in ends])
    return (last[:, 0] - belief.weights) @ targets + constant[:, 0]
