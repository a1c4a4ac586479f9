"""The figures and remarks that `ms_var` reports. Regimes are numbered from 1, the calmest first."""

from collections.abc import Iterator

import numpy as np

from ....config.methods.agents import MsVarSettings
from ...arrays import Floats
from ...methods import Figure
from .estimation import convert
from .forecast import AFTERSHOCK
from .model import compare, infer
from .optimal_weights import weigh
from .sample import interpolate, select, tabulate
from .state import MOST_PREDICTORS, State, has_enough, moving

_MOST_VALUES = 500  # whose weights are reported, since each is found by a pass over the window


def filtered(state: State) -> list[Figure]:
    """Report each regime's probability in the latest period."""
    shares = state.filtered[-1].tolist() if len(state.filtered) else []
    return [Figure(f"regime_{i}_filtered", share) for i, share in enumerate(shares, 1)]


def smoothed(shares: Floats) -> Iterator[Figure]:
    """Report the regimes' probabilities over the window, except the first, which is the rest."""
    for i, column in enumerate(shares.T.tolist()[1:], 2):
        for back, share in enumerate(reversed(column)):
            yield Figure(f"regime_{i}_smoothed", share, back=back)


def parameters(state: State) -> Iterator[Figure]:
    """Report the parameters of the stream's own equations, in the stream's units."""
    frame, size = state.frame, len(state.frame.names)
    if not size:
        return
    plain = frame._replace(centre=np.zeros(size), scale=np.ones(size))
    names = [name or None for name in frame.names.tolist()]
    rows = zip(*(part.tolist() for part in convert(state.model, frame, plain)), strict=True)
    for i, (coefficients, covariance, transition) in enumerate(rows, 1):
        for j, chance in enumerate(transition, 1):
            yield Figure(f"regime_{i}_to_{j}", chance)
        for k in _own(state):
            yield Figure(f"regime_{i}_intercept", coefficients[0][k], variable=names[k])
            blocks = {"covariance": covariance} | {
                f"lag_{1 + start // size}": coefficients[1 + start : 1 + start + size]
                for start in range(0, len(coefficients) - 1, size)
            }
            for kind, block in blocks.items():
                for other, row in zip(names, block, strict=True):
                    name = f"regime_{i}_{kind}"
                    yield Figure(name, row[k], variable=names[k], other_variable=other)


def orders(criteria: dict[tuple[int, int], float]) -> Iterator[Figure]:
    """Report the chosen order, and by how much each candidate's BIC exceeds the best."""
    if criteria:
        best = min(criteria, key=criteria.__getitem__)
        yield from map(Figure, ("chosen_regimes", "chosen_lags"), map(float, best))
        for (regimes, lags), value in criteria.items():
            yield Figure(f"bic_regimes_{regimes}_lags_{lags}", value - criteria[best])


def observation_weights(state: State, settings: MsVarSettings) -> Iterator[Figure]:
    """Report each recent value's optimal weight in the next period's forecast."""
    frame = state.frame
    model = state.model
    size = len(state.frame.names)
    if settings.weighting == "standard" or not size:
        return
    window = select(state.window, frame.names.tolist())
    sample = tabulate(window, frame, settings.lags)
    if not has_enough(sample, settings):
        return
    rows = min(len(sample.y), max(_MOST_VALUES // size, 1))
    alone = np.zeros((len(sample.y), size, rows * size))
    alone[-rows:] = np.eye(rows * size).reshape(rows, size, -1)
    regimes = infer(model, sample, compare(model, sample))
    last, constant = weigh(model, sample, regimes, alone, settings.weighting == "restricted")
    x = np.append(1.0, interpolate(window, frame, window.times[-1] - np.arange(settings.lags)))
    targets = model.transition @ (x @ model.coefficients)
    weights = (last.T @ targets + constant.T).reshape(rows, size, size)[::-1]
    weights *= frame.scale / frame.scale[:, None]
    names = [name or None for name in frame.names.tolist()]
    own = _own(state)
    for (back, source, target), weight in np.ndenumerate(weights):
        if target in own:
            yield Figure(
                "observation_weight",
                float(weight),
                variable=names[target],
                back=back,
                other_variable=names[source],
            )


def _own(state: State) -> list[int]:
    """Return the modelled columns that are the stream's variables, and not predictors."""
    variables = state.window.names[: state.window.variables]
    return np.flatnonzero(np.isin(state.frame.names, variables)).tolist()


def remark(state: State, settings: MsVarSettings) -> str | None:
    """Return what the agent is doing without or falling back on, if anything."""
    window = state.window
    variables, predictors = moving(state.window)
    if not variables:
        return "the series has not moved, so there is nothing to estimate"
    if not len(state.frame.names):
        return "too many coefficients to forecast; lower `lags`, or use fewer series"
    if state.outliers[-AFTERSHOCK:].any():
        return "an outlier is left out of the estimates, and widens the forecast"
    if len(state.model.transition) < settings.regimes:
        return "too few usable periods to tell regimes apart, so there is one"
    if missing := window.names[~window.known[-1]].tolist():
        return f"going on without the latest value of {', '.join(missing)}"
    if len(predictors) > MOST_PREDICTORS:
        return f"only the first {MOST_PREDICTORS} predictors, by name, are used"
    return None
