"""The regression that the volatile agents share, in standard units.

    y[t] = sum over i of on[t, i] beta[t, i] x[t, i] + noise
    var(noise) = exp(log[t]) stretch[t] + floor[t]
    beta[t, i] = beta[t - 1, i] + a normal shock of variance exp(level[i] + deviation[t, i])
    deviation[t, i] = persistence[i] deviation[t - 1, i] + the log of a squared Cauchy

`log` is an AR(1), `stretch` is 1 but for rare outliers, and each `on` is a two-state Markov chain.
Arrays begin with an axis of draws: those of the first equation, then those of the next.
"""

from math import log
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ... import volatility
from ...arrays import Floats
from ..window import Flags

COEFFICIENT_VARIANCE = 0.25  # at the window's start
LOG_VARIANCE = 2.0  # of the noise's first log variance, and of its long-run mean
PERSISTENCE = (10.0, 2.0)  # the beta prior of (1 + persistence) / 2
STAYING = (30.0, 1.0)  # the beta prior of the chance that a switch stays as it is
STRETCHES: Floats = np.array([9.0**k for k in range(6)])
# They fall as the tail of a t with 3 df. Any slower, and a lasting rise in volatility would go on
# passing for outliers.
_RARE = [0.01 / 27**k for k in range(5)]
OUTLIER_CHANCES = (1 - sum(_RARE), *_RARE)
_LOG_DRIFT_RANGE = (-30.0, log(COEFFICIENT_VARIANCE))  # no break is wider than the prior


class Variant(NamedTuple):
    """The parts of the model that one agent uses."""

    drift: tuple[float, float] | None = None  # the mean and sd of each level's normal prior
    shrinks: bool = False  # if not, every deviation is 0
    switches: bool = False  # if not, every coefficient is on
    chances: tuple[float, ...] = OUTLIER_CHANCES  # of the first few of STRETCHES


class Rows(NamedTuple):
    regressors: Floats  # (draws, periods, terms)
    targets: Floats  # (draws, periods)
    floors: Floats  # (draws, periods): small, or so large that the row says nothing
    overlaps: Floats  # (draws, periods): an error that spans h periods counts for 1 / h of a row


class Parameters(NamedTuple):
    """Draws of the constants. A part that the variant does not use has no terms."""

    volatility: Floats  # (draws, 3): the mean, persistence and shock variance of `log`
    levels: Floats  # (draws, terms)
    persistence: Floats  # (draws, terms)
    staying: Floats  # (draws, terms, 2): when off, and when on


class Path(NamedTuple):
    """Draws of the unknowns that change over time, except the coefficients."""

    logs: Floats  # (draws, periods)
    stretches: Floats  # (draws, periods)
    deviations: Floats  # (draws, periods, terms)
    on: Flags  # (draws, periods, terms)


def spread(rows: Rows, draws: int) -> Rows:
    """Repeat each equation's rows once for each of its draws."""
    return Rows(*(np.repeat(part, draws // len(part), axis=0) for part in rows))


def draw_prior(variant: Variant, draws: int, terms: int, rng: Generator) -> tuple[Parameters, Path]:
    """Draw the parameters, and the period before the window, from the prior."""
    nothing = np.zeros(draws)
    process = np.column_stack(
        [
            rng.normal(0, LOG_VARIANCE**0.5, draws),
            rng.normal(volatility.PERSISTENCE, volatility.PERSISTENCE_SD, draws),
            volatility.draw_variance(volatility.SHOCK_VARIANCE, nothing, nothing, rng),
        ]
    )
    while (cut := np.abs(process[:, 1]) >= 1).any():
        process[cut, 1] = rng.normal(volatility.PERSISTENCE, volatility.PERSISTENCE_SD, cut.sum())
    parameters = Parameters(
        process,
        rng.normal(*variant.drift, (draws, terms)) if variant.drift else np.zeros((draws, 0)),
        2 * rng.beta(*PERSISTENCE, (draws, terms * variant.shrinks)) - 1,
        rng.beta(*STAYING, (draws, terms * variant.switches, 2)),
    )
    logs = rng.normal(0, LOG_VARIANCE**0.5, (draws, 1))
    deviations = draw_shocks((draws, 1, terms * variant.shrinks), rng)
    on = rng.random((draws, 1, terms * variant.switches)) < 0.5
    return parameters, Path(logs, np.ones_like(logs), deviations, on)


def step(parameters: Parameters, now: Path, rng: Generator) -> Path:
    """Draw the next period, without an outlier."""
    logs = volatility.step(parameters.volatility, now.logs[:, 0], rng)[:, None]
    shocks = draw_shocks(now.deviations.shape, rng)
    deviations = parameters.persistence[:, None] * now.deviations + shocks
    off, on = parameters.staying[:, None, :, 0], parameters.staying[:, None, :, 1]
    chances = np.where(now.on, on, 1 - off)
    return Path(logs, np.ones_like(logs), deviations, rng.random(chances.shape) < chances)


def draw_shocks(shape: tuple[int, ...], rng: Generator) -> Floats:
    """Draw from the Z(1/2, 1/2) distribution, which makes the process a dynamic horseshoe."""
    return 2 * np.log(np.tan(np.pi / 2 * (1 - rng.random(shape))))


def shock_log_density(shocks: Floats) -> Floats:
    """Return the log density of `draw_shocks`, up to a constant."""
    size = np.abs(shocks)
    return -size / 2 - np.log1p(np.exp(-size))


def drift_variances(levels: Floats, deviations: Floats, terms: int) -> Floats:
    """Return the variances of the coefficients' shocks, (draws, periods, terms)."""
    if not levels.size:
        return np.zeros((*deviations.shape[:2], terms))
    if not deviations.size:
        return np.repeat(np.exp(levels[:, None].clip(*_LOG_DRIFT_RANGE)), deviations.shape[1], 1)
    return np.exp((levels[:, None] + deviations).clip(*_LOG_DRIFT_RANGE))


def switched(values: Floats, on: Flags) -> Floats:
    return values * on if on.size else values


def noise_variances(path: Path, rows: Rows) -> Floats:
    """Return the noise's variances, inflated for rows whose errors overlap."""
    return (np.exp(path.logs) * path.stretches + rows.floors) * rows.overlaps


def log_density(errors: Floats, variances: Floats) -> Floats:
    """Return a normal's log density, up to a constant."""
    return -(np.log(variances) + errors * errors / variances) / 2
