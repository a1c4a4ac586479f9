"""The Gibbs sampler, over a rolling window. Its chains move together, along each first axis."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.cointegrated import RegressionSettings
from ... import volatility
from ...arrays import Floats, Ints, join, take
from ...convergence import convergence
from ...methods import Info
from ...regimes import draw_regimes, redraw_stretch
from . import kalman
from .cloud import Cloud, populate
from .kalman import Moments
from .model import Evidence, Law, Parameters, Periods, Step
from .parameters import draw_intercept_drift, draw_parameters, gather

CHAINS = 8
_MEMORY = 0.95  # of evidence from before the window. Its paths are frozen, so it overstates itself.
_PRIOR_SWEEPS = 4


class Start(NamedTuple):
    """What each chain knew before the window."""

    moments: Moments
    regime: Floats  # (chains, regimes): probabilities
    log: Floats  # (chains, 2): mean and variance
    evidence: Evidence


class Chains(NamedTuple):
    window: Periods
    start: Start
    parameters: Parameters
    regimes: Ints  # (chains, 1 + periods), from the period before the window
    logs: Floats  # likewise
    states: Floats  # (chains, up to periods + 1, n), as far as the last refit reached


def begin(law: Law, settings: RegressionSettings, count: int) -> Chains:
    """Chains that have seen nothing, at the law's centre."""
    window = Periods(np.zeros(0), np.zeros((0, law.slots)), np.zeros(0), np.zeros(0))
    parameters = take(law.centre(), np.zeros(count, int))
    parameters.shocks[:, 0, 0] = settings.intercept_drift
    intercept = Moments(np.zeros((count, 1)), np.full((count, 1, 1), settings.intercept_variance))
    moments = intercept.widen(law.variances)
    paths = np.zeros((count, 1), np.int64), np.zeros((count, 1)), moments.means[:, None].copy()
    log = np.tile([0.0, settings.volatility_variance], (count, 1))
    nothing = gather(law, window, *paths)
    return Chains(window, Start(moments, parameters.popularity, log, nothing), parameters, *paths)


def draw_prior(law: Law, settings: RegressionSettings, rng: Generator) -> tuple[Chains, Cloud]:
    """Chains and particles that have seen nothing. With no evidence, a sweep draws the prior."""
    many = begin(law, settings, law.draws)
    draws, start = many.parameters, many.start
    for _ in range(_PRIOR_SWEEPS):
        draws = draw_parameters(law, settings, draws, start.evidence, rng)
    size = settings.particles
    cloud = populate(draws, start.moments, many.regimes[:, 0], many.logs[:, 0], size)._replace(
        regimes=rng.integers(law.regimes, size=size),
        logs=rng.normal(0, np.sqrt(settings.volatility_variance), size),
    )
    return begin(law, settings, CHAINS)._replace(parameters=take(draws, slice(CHAINS))), cloud


def widen(chains: Chains, law: Law, rng: Generator) -> Chains:
    """Add slots, which were empty in every period so far."""
    window, start = chains.window, chains.start
    known = window.departures.shape[1]
    departures = np.pad(window.departures, [(0, 0), (0, law.slots - known)])
    evidence = start.evidence._replace(products=law.widen_products(start.evidence.products, known))
    moments = start.moments.widen(law.variances)
    return chains._replace(
        window=window._replace(departures=departures),
        start=start._replace(moments=moments, evidence=evidence),
        parameters=law.widen(chains.parameters, rng),
        states=moments.means[:, None].copy(),
    )


def extend(chains: Chains, law: Law, period: Periods, cloud: Cloud, length: int) -> Chains:
    """Add a period, with first guesses at it, and keep the last `length`.

    Regimes are numbered differently in each chain, so each guesses that its own goes on.
    """
    few = np.linspace(0, len(cloud.logs) - 1, CHAINS).astype(int)
    chains = chains._replace(
        window=join([chains.window, period]),
        regimes=np.hstack([chains.regimes, chains.regimes[:, -1:]]),
        logs=np.hstack([chains.logs, cloud.logs[few, None]]),
    )
    return _retire(chains, law) if len(chains.window.levels) > length else chains


def run(
    chains: Chains, law: Law, settings: RegressionSettings, rng: Generator
) -> tuple[Chains, Cloud, Info]:
    """Sweep, and make particles of evenly spaced draws after the first quarter of the sweeps."""
    sweeps, burn = settings.sweeps, settings.sweeps // 4
    wanted = min(law.draws, settings.particles) // CHAINS
    kept = np.linspace(sweeps - 1, burn, min(wanted, sweeps - burn)).round()
    draws, ends, traces, acceptance = [], [], [], 0.0
    for count in range(sweeps):
        chains, accepted = sweep(chains, law, settings, rng)
        acceptance += accepted / sweeps
        traces.append(_trace(chains))
        if count in kept:
            given = chains.parameters, chains.window, chains.regimes[:, 1:], chains.logs[:, 1:]
            draws.append(chains)
            ends.append(kalman.advance(chains.start.moments, *given)[0])
    cloud = populate(
        join([each.parameters for each in draws]),
        join(ends),
        np.concatenate([each.regimes[:, -1] for each in draws]),
        np.concatenate([each.logs[:, -1] for each in draws]),
        settings.particles,
    )
    ess, rhat = convergence(np.array(traces[burn:]))
    return chains, cloud, Info(ess, 1.0, acceptance, rhat)


def sweep(
    chains: Chains, law: Law, settings: RegressionSettings, rng: Generator
) -> tuple[Chains, float]:
    """Draw each unknown given the rest. Also gives the share of Metropolis steps accepted."""
    (window, start, parameters, regimes, logs, _), accepted = leap(chains, law, settings, rng)
    states, noise = kalman.draw_states(
        start.moments, parameters, window, regimes[:, 1:], logs[:, 1:], rng
    )
    logs, share = volatility.draw_logs(parameters.volatility, start.log, logs, noise, rng)
    if law.regimes > 1:
        fits = law.fits(parameters, law.rows(window, states, logs[:, 1:]))
        regimes = draw_regimes(start.regime, parameters.transitions, fits, rng)
    evidence = start.evidence.plus(gather(law, window, regimes, logs, states))
    parameters = draw_parameters(law, settings, parameters, evidence, rng)
    moved = Chains(window, start, parameters, regimes, logs, states)
    return moved, float(np.mean([*accepted, share]))


def leap(
    chains: Chains, law: Law, settings: RegressionSettings, rng: Generator
) -> tuple[Chains, list[float]]:
    """Metropolis steps with the state integrated out, and the share accepted of each.

    A path of the state pins down its parameters and regimes far more than the outcomes do, so
    Gibbs steps only creep. These steps propose from the window's prior.
    """
    window, start, old, regimes, logs, _ = chains

    def fit(parameters: Parameters, paths: Ints) -> Floats:
        _, *forecasts = kalman.advance(start.moments, parameters, window, paths[:, 1:], logs[:, 1:])
        return kalman.log_density(*forecasts).sum(axis=1)

    height, accepted = fit(old, regimes), []

    def accept(proposed: Floats) -> NDArray[np.bool_]:
        taken = rng.exponential(size=len(height)) > height - proposed
        height[taken] = proposed[taken]
        accepted.append(float(taken.mean()))
        return taken

    steps: list[Step] = [partial(draw_intercept_drift, settings), *law.drift_steps]
    for step in steps:
        new = step(old, start.evidence, rng)
        taken = accept(fit(new, regimes))
        old = old._replace(
            shocks=np.where(taken[:, None, None], new.shocks, old.shocks),
            pulls=np.where(taken[:, None, None], new.pulls, old.pulls),
            aim=np.where(taken, new.aim, old.aim),
        )
    if law.regimes > 1:
        paths = redraw_stretch(regimes, start.regime, old.transitions, rng)
        regimes = np.where(accept(fit(old, paths))[:, None], paths, regimes)
    return chains._replace(parameters=old, regimes=regimes), accepted


def _retire(chains: Chains, law: Law) -> Chains:
    """The oldest period joins each chain's prior, with its regime and volatility fixed."""
    window, start, parameters, regimes, logs, states = chains
    oldest, evidence = take(window, slice(1)), start.evidence
    moments, _, _ = kalman.advance(start.moments, parameters, oldest, regimes[:, 1:2], logs[:, 1:2])
    if states.shape[1] > 1:
        last = gather(law, oldest, regimes[:, :2], logs[:, :2], states[:, :2])
        evidence, states = evidence.plus(last, _MEMORY), states[:, 1:]
    regime, log = np.eye(law.regimes)[regimes[:, 1]], logs[:, 1:2] * [1.0, 0.0]
    start, window = Start(moments, regime, log, evidence), take(window, slice(1, None))
    return Chains(window, start, parameters, regimes[:, 1:], logs[:, 1:], states)


def _trace(chains: Chains) -> Floats:
    """What convergence is judged by: the last coefficients and volatility, which forecasts use."""
    blends = chains.parameters.blends[np.arange(CHAINS), chains.regimes[:, -1]]
    return np.column_stack([chains.states[:, -1], blends, chains.logs[:, -1]])
