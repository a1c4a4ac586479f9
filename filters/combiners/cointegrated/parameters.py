"""Drawing the parameters, given the paths of the state, the regimes and the volatility."""

import numpy as np
from numpy.random import Generator

from ....config.methods.cointegrated import RegressionSettings
from ... import volatility
from ...arrays import Floats, Ints
from ...regimes import tally
from .model import Evidence, Law, Parameters, Periods


def gather(law: Law, periods: Periods, regimes: Ints, logs: Floats, states: Floats) -> Evidence:
    rows = np.ascontiguousarray(law.rows(periods, states, logs[:, 1:]))
    counted = tally(np.ascontiguousarray(regimes), rows, law.regimes)
    changes = np.diff(states[:, :, 0], axis=1)
    return Evidence(volatility.products(logs), changes**2 @ periods.steps, *counted)


def draw_parameters(
    law: Law, settings: RegressionSettings, old: Parameters, evidence: Evidence, rng: Generator
) -> Parameters:
    """Each in turn, from its conditional."""
    new = draw_intercept_drift(settings, old, evidence, rng)
    for step in law.drift_steps:
        new = step(new, evidence, rng)
    process = volatility.draw_parameters(
        old.volatility, evidence.volatility, settings.volatility_variance, rng
    )
    return law.draw(new._replace(volatility=process), evidence, rng)


def draw_intercept_drift(
    settings: RegressionSettings, old: Parameters, evidence: Evidence, rng: Generator
) -> Parameters:
    shocks, count = old.shocks.copy(), evidence.volatility[:, 0, 0]
    shocks[:, 0, 0] = volatility.draw_variance(
        settings.intercept_drift, count, evidence.intercept, rng
    )
    return old._replace(shocks=shocks)
