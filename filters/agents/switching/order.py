"""The choice of the numbers of regimes and lags, by the Bayesian information criterion."""

from itertools import product

import numpy as np

from ....config.methods.switching import MsVarSettings
from .estimation import estimate
from .prior import make_prior
from .sample import measure, select, tabulate
from .state import State, has_enough, modelled


def ordered(state: State, settings: MsVarSettings) -> MsVarSettings:
    """The settings, with the order that was last chosen, if any was."""
    if not len(state.order):
        return settings
    regimes, lags = state.order.tolist()
    return settings.model_copy(update={"regimes": regimes, "lags": lags})


def criteria(state: State, settings: MsVarSettings) -> dict[tuple[int, int], float]:
    """By regimes and lags, up to the settings' own. All are fitted to the same rows and units."""
    if not (names := modelled(state.window, settings)):
        return {}
    frame, size = measure(state.window, names, settings), len(names)
    sample, found = tabulate(select(state.window, names), frame, settings.lags), {}
    for regimes, lags in product(range(1, settings.regimes + 1), range(settings.lags + 1)):
        own = settings.model_copy(update={"regimes": regimes, "lags": lags})
        if has_enough(sample, own):
            shorter = sample._replace(x=sample.x[:, : 1 + lags * size].copy())
            prior = make_prior(frame.drift, regimes, own)
            fit = estimate(shorter, prior, None, True, settings.iterations)
            unknowns = prior.mean.size + regimes * (size * (size + 1) / 2 + regimes - 1)
            penalty = unknowns * np.log(sample.x[:, 0].sum())
            found[regimes, lags] = float(penalty - 2 * fit.regimes.log_likelihood)
    return found


def choose(state: State, found: dict[tuple[int, int], float]) -> State:
    """A new order leaves nothing of the last estimate."""
    best = min(found, key=found.__getitem__, default=tuple(state.order))
    return state if best == tuple(state.order) else State(state.window, order=np.array(best))
