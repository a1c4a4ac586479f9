"""Drawing the parameters: given the paths, and with the state's path integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.cointegrated import RegressionSettings
from ...arrays import Floats, Ints
from . import volatility
from .model import Law, Parameters, Periods
from .regimes import tally


class Evidence(NamedTuple):
    """All that each chain's paths say about the parameters."""

    volatility: Floats  # (chains, 3, 3)
    intercept: Floats  # (chains,): the sum of its squared changes
    products: Floats  # (chains, regimes, columns, columns) of the law's rows
    moves: Floats  # (chains, regimes, regimes)

    def plus(self, other: "Evidence", memory: float = 1.0) -> "Evidence":
        return Evidence(*(memory * ours + theirs for ours, theirs in zip(self, other, strict=True)))


def gather(law: Law, periods: Periods, regimes: Ints, logs: Floats, states: Floats) -> Evidence:
    rows = np.ascontiguousarray(law.rows(periods, states, logs[:, 1:]))
    counted = tally(np.ascontiguousarray(regimes), rows, law.regimes)
    changes = np.diff(states[:, :, 0], axis=1)
    return Evidence(volatility.products(logs), (changes**2).sum(axis=1), *counted)


def draw_parameters(
    law: Law, settings: RegressionSettings, old: Parameters, evidence: Evidence, rng: Generator
) -> Parameters:
    """Each in turn, from its conditional."""
    new = _draw_intercept_drift(settings, old, evidence, rng)
    for step in law.drift_steps:
        new = step(new, evidence.products, rng)
    process = volatility.draw_parameters(
        old.volatility, evidence.volatility, settings.volatility_variance, rng
    )
    return law.draw(new._replace(volatility=process), evidence.products, evidence.moves, rng)


def leap(
    law: Law,
    settings: RegressionSettings,
    old: Parameters,
    prior: Evidence,
    fit: Callable[[Parameters], Floats],
    rng: Generator,
) -> tuple[Parameters, float]:
    """Metropolis steps for the state's parameters, and the share accepted.

    A path of the state pins them down far more than the outcomes do, so Gibbs steps only creep.
    These propose from the window's prior, and judge by `fit`, the outcomes' log density.
    """
    old_fit, accepted = fit(old), []
    for step in [None, *law.drift_steps]:
        if step:
            new = step(old, prior.products, rng)
        else:
            new = _draw_intercept_drift(settings, old, prior, rng)
        new_fit = fit(new)
        better = rng.exponential(size=len(new_fit)) > old_fit - new_fit
        old = old._replace(
            shocks=np.where(better[:, None, None], new.shocks, old.shocks),
            pulls=np.where(better[:, None, None], new.pulls, old.pulls),
            aim=np.where(better, new.aim, old.aim),
        )
        old_fit = np.where(better, new_fit, old_fit)
        accepted.append(better)
    return old, float(np.mean(accepted))


def _draw_intercept_drift(
    settings: RegressionSettings, old: Parameters, evidence: Evidence, rng: Generator
) -> Parameters:
    shocks, count = old.shocks.copy(), evidence.volatility[:, 0, 0]
    shocks[:, 0, 0] = volatility.draw_variance(
        settings.intercept_drift, count, evidence.intercept, rng
    )
    return old._replace(shocks=shocks)
