"""What the agent reports. Regimes are numbered from 1, the calmest first."""

from collections.abc import Iterator

import numpy as np

from ....config.methods.switching import MsVarSettings
from ...arrays import Floats
from ...methods import Figure
from .estimation import convert
from .forecast import AFTERSHOCK
from .state import MOST_PREDICTORS, State, moving


def filtered(state: State) -> list[Figure]:
    shares = state.filtered[-1].tolist() if len(state.filtered) else []
    return [Figure(f"regime_{i}_filtered", share) for i, share in enumerate(shares, 1)]


def smoothed(shares: Floats) -> Iterator[Figure]:
    """The first regime's is left out, since it is what remains."""
    for i, column in enumerate(shares.T.tolist()[1:], 2):
        for back, share in enumerate(reversed(column)):
            yield Figure(f"regime_{i}_smoothed", share, back=back)


def parameters(state: State) -> Iterator[Figure]:
    """Of the stream's own equations, in its own units."""
    frame, size = state.frame, len(state.frame.names)
    if not size:
        return
    plain = frame._replace(centre=np.zeros(size), scale=np.ones(size))
    names = [name or None for name in frame.names.tolist()]
    own = np.flatnonzero(np.isin(frame.names, state.window.names[: state.window.variables]))
    rows = zip(*(part.tolist() for part in convert(state.model, frame, plain)), strict=True)
    for i, (coefficients, covariance, transition) in enumerate(rows, 1):
        for j, chance in enumerate(transition, 1):
            yield Figure(f"regime_{i}_to_{j}", chance)
        for k in own:
            yield Figure(f"regime_{i}_intercept", coefficients[0][k], variable=names[k])
            blocks = {"covariance": covariance} | {
                f"lag_{1 + start // size}": coefficients[1 + start : 1 + start + size]
                for start in range(0, len(coefficients) - 1, size)
            }
            for kind, block in blocks.items():
                for other, row in zip(names, block, strict=True):
                    name = f"regime_{i}_{kind}"
                    yield Figure(name, row[k], variable=names[k], other_variable=other)


def remark(state: State, settings: MsVarSettings) -> str | None:
    window, (variables, predictors) = state.window, moving(state.window)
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
