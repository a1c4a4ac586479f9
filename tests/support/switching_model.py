"""Series drawn from a Markov-switching VAR, and ways to hand them to `ms_var`."""

import numpy as np

from densecast.config.methods.agents import MsVarSettings
from densecast.filters import JointReading, Reading
from densecast.filters.agents.switching.model import SwitchingModel
from densecast.filters.agents.switching.sample import ColumnUnits, tabulate
from densecast.filters.agents.window import Window

ONE = SwitchingModel(
    np.array([[[1.0], [0.5]], [[-1.5], [0.5]]]),
    np.array([[[0.25]], [[2.0]]]),
    np.array([[0.95, 0.05], [0.1, 0.9]]),
)
TWO = SwitchingModel(
    np.array([[[1.0, 0.0], [0.5, 0.2], [0.0, 0.3]], [[-1.0, 1.0], [0.1, -0.3], [0.3, 0.6]]]),
    np.array([[[0.3, 0.2], [0.2, 0.4]], [[2.0, -0.5], [-0.5, 1.0]]]),
    np.array([[0.9, 0.1], [0.2, 0.8]]),
)
MAXIMUM_LIKELIHOOD = MsVarSettings(priors="paper", shrinkage=1e-6)


def simulate(model, periods, seed=0):
    """The values and the regimes, from a model with one lag."""
    rng, roots = np.random.default_rng(seed), np.linalg.cholesky(model.covariances)
    y, regimes = np.zeros((periods + 1, roots.shape[1])), np.zeros(periods + 1, int)
    for t in range(1, periods + 1):
        regimes[t] = s = rng.choice(len(roots), p=model.transition[regimes[t - 1]])
        noise = roots[s] @ rng.standard_normal(y.shape[1])
        y[t] = np.append(1.0, y[t - 1]) @ model.coefficients[s] + noise
    return y[1:], regimes[1:]


def as_sample(y, lags=1):
    """In the data's own units. NaN is a missing value, and a row of them is a gap."""
    size, times = y.shape[1], np.flatnonzero(~np.isnan(y).all(axis=1))
    names, zeros = np.array(list("abcdef"[:size])), np.zeros(size)
    window = Window(names, size, times, np.nan_to_num(y[times]), ~np.isnan(y[times]))
    return tabulate(window, ColumnUnits(names, zeros, zeros + 1, zeros, zeros + 1e5), lags)


def run(agent, y, refit_every=50):
    """The state and the report after each row: of one variable if `y` is flat, or of a, b, ..."""
    state, rng, after = agent.start(), np.random.default_rng(0), []
    for t, row in enumerate(y.tolist(), 1):
        if y.ndim == 1:
            reading = Reading(row)
        else:
            reading = JointReading({k: v for k, v in zip("abcdef", row, strict=False) if v == v})
        state, info = agent.update(state, reading, rng)
        if t % refit_every == 0:
            state, info = agent.refit(state, rng)
        after.append((state, info))
    return after
