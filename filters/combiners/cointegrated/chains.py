"""The refit: a Gibbs sampler over a rolling window. Each array's first axis is the chains."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.combiners import CointegratedSettings
from ... import volatility
from ...arrays import Floats, Ints, join, take
from ...convergence import MOST_ROUNDS, burn_in, convergence, is_enough
from ...hamiltonian import WANTED_ACCEPTANCE
from ...methods import Info
from ...regimes import draw_regimes, redraw_stretch, tally
from ..overlaps import is_overfull
from . import kalman
from .cloud import Cloud, populate
from .kalman import Moments
from .model import ParameterMove, Parameters, Periods, Statistics, WeightLaw, by_regime, pooled
from .volatility_move import draw_volatility

CHAINS = 8
_MEMORY = 0.95  # of evidence from before the window. Its paths are frozen, so it overstates itself.
_PRIOR_SWEEPS = 4
_LEAST_KEPT = 32  # sweeps behind the smoothed figures, if there are so many
_LEAST_VARIANCE = 1e-4  # of the first log variance, should the chains all agree on it


class Start(NamedTuple):
    """The prior at the window's start. Chains share it, except for how they number regimes."""

    moments: Moments
    regime: Floats  # (chains, regimes): probabilities
    log: Floats  # (chains, 2): mean and variance
    evidence: Statistics


class Chains(NamedTuple):
    window: Periods
    start: Start
    parameters: Parameters
    regimes: Ints  # (chains, 1 + periods), from the period before the window
    logs: Floats  # likewise
    states: Floats  # (chains, up to periods + 1, n), as far as the last refit reached


class Paths(NamedTuple):
    """A refit's draws over its window."""

    coefficients: Floats  # (draws, periods, slots): the drifting weights, or else the blends
    regimes: Ints  # (draws, 1 + periods)


def begin(law: WeightLaw, settings: CointegratedSettings, count: int) -> Chains:
    """Return `count` chains that have seen no data, with their parameters at the law's centre."""
    window = Periods.blank(0, law.slots)
    parameters = take(law.centre(), np.zeros(count, int))
    parameters.shocks[:, 0, 0] = settings.intercept_drift
    intercept = Moments(np.zeros((count, 1)), np.full((count, 1, 1), settings.intercept_variance))
    moments = intercept.widen(law.variances)
    paths = np.zeros((count, 1), np.int64), np.zeros((count, 1)), moments.means[:, None].copy()
    log = np.tile([0.0, settings.volatility_variance], (count, 1))
    nothing = gather(law, window, *paths)
    return Chains(window, Start(moments, parameters.popularity, log, nothing), parameters, *paths)


def draw_prior(
    law: WeightLaw, settings: CointegratedSettings, rng: Generator
) -> tuple[Chains, Cloud]:
    """Draw chains and particles from the prior, by sweeps that have no data."""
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


def widen(chains: Chains, law: WeightLaw, rng: Generator) -> Chains:
    """Add slots, which were empty in every period so far."""
    window, start = chains.window, chains.start
    known = window.departures.shape[1]
    room = [(0, 0), (0, law.slots - known)]
    departures, shares = np.pad(window.departures, room), np.pad(window.shares, room)
    evidence = start.evidence._replace(products=law.widen_products(start.evidence.products, known))
    moments = start.moments.widen(law.variances)
    return chains._replace(
        window=window._replace(departures=departures, shares=shares),
        start=start._replace(moments=moments, evidence=evidence),
        parameters=law.widen(chains.parameters, rng),
        states=moments.means[:, None].copy(),
    )


def extend(chains: Chains, law: WeightLaw, periods: Periods, cloud: Cloud, length: int) -> Chains:
    """Add some periods, with first guesses at them, and keep the last `length` that were learned.

    Regimes are numbered differently in each chain, so each guesses that its own goes on.
    """
    few = np.linspace(0, len(cloud.logs) - 1, CHAINS).astype(int)
    count = len(periods.powers)
    chains = chains._replace(
        window=join([chains.window, periods]),
        regimes=np.hstack([chains.regimes, *[chains.regimes[:, -1:]] * count]),
        logs=np.hstack([chains.logs, *[cloud.logs[few, None]] * count]),
    )
    while is_overfull(chains.window.powers, length):
        chains = _retire(chains, law)
    return chains


def run(
    chains: Chains, law: WeightLaw, settings: CointegratedSettings, rng: Generator
) -> tuple[Chains, Cloud, Paths, Info]:
    """Sweep in rounds until the chains agree, and make particles of evenly spaced draws.

    The first sweeps tune the volatility's move, and are discarded.
    """
    sweeps = settings.sweeps
    burn = burn_in(settings.sweeps)
    size = 0.5
    wanted = min(law.draws, settings.particles) // CHAINS
    stride = max((sweeps - burn) // max(wanted, _LEAST_KEPT), 1)
    history: list[Chains] = []
    traces, shares = [], []
    for count in range(MOST_ROUNDS * sweeps):
        chains, accepted = sweep(chains, law, settings, size, rng)
        shares += accepted
        if count < burn:
            size = min(size * np.exp((accepted[-1] - WANTED_ACCEPTANCE) / 2), 1.0)
            continue
        traces.append(_trace(chains))
        if (count - burn) % stride == 0:
            history.append(chains)
        if (count + 1) % sweeps == 0:
            ess, rhat = convergence(np.array(traces))
            if is_enough(sweeps, rhat):
                break
    kept = np.linspace(len(history) - 1, 0, min(wanted, len(history))).round().astype(int)
    draws = [history[place] for place in kept]
    ends = [
        kalman.advance(start.moments, parameters, window, regimes[:, 1:], logs[:, 1:])[0]
        for window, start, parameters, regimes, logs, _ in draws
    ]
    cloud = populate(
        join([each.parameters for each in draws]),
        join(ends),
        np.concatenate([each.regimes[:, -1] for each in draws]),
        np.concatenate([each.logs[:, -1] for each in draws]),
        settings.particles,
    )
    paths = join([Paths(_coefficients(each), each.regimes) for each in history])
    return chains, cloud, paths, Info(ess, 1.0, float(np.mean(shares)), rhat)


def sweep(
    chains: Chains, law: WeightLaw, settings: CointegratedSettings, size: float, rng: Generator
) -> tuple[Chains, list[float]]:
    """Draw each unknown given the rest. Also gives the share accepted of each Metropolis step.

    The last of those is the volatility's, whose `size` is given.
    """
    (window, start, parameters, regimes, logs, _), accepted = collapsed_moves(
        chains, law, settings, rng
    )
    states, noise = kalman.draw_states(
        start.moments, parameters, window, regimes[:, 1:], logs[:, 1:], rng
    )
    prior = start.log, start.evidence.volatility, float(settings.volatility_variance)
    process, logs, share = draw_volatility(
        parameters.volatility, logs, noise, window.powers, prior, size, rng
    )
    parameters = parameters._replace(volatility=process)
    if law.regimes > 1:
        fits = law.fits(parameters, law.rows(window, states, logs[:, 1:]))
        regimes = draw_regimes(start.regime, parameters.transitions, fits, rng)
    evidence = start.evidence.plus(gather(law, window, regimes, logs, states))
    parameters = draw_parameters(law, settings, parameters, evidence, rng)
    return Chains(window, start, parameters, regimes, logs, states), [*accepted, share]


def collapsed_moves(
    chains: Chains, law: WeightLaw, settings: CointegratedSettings, rng: Generator
) -> tuple[Chains, list[float]]:
    """Run Metropolis steps with the state integrated out. Also return their acceptances.

    A path of the state pins down its parameters and regimes far more than the outcomes do, so
    Gibbs steps only creep. These steps propose from the window's prior: afresh, or near the old
    value.
    """
    window, start, old, regimes, logs, _ = chains

    def fit(parameters: Parameters, paths: Ints) -> Floats:
        _, errors, variances = kalman.advance(
            start.moments, parameters, window, regimes=paths[:, 1:], logs=logs[:, 1:]
        )
        return kalman.log_density(errors, variances, logs[:, 1:], window.powers).sum(axis=1)

    height, accepted = fit(old, regimes), []

    def accept(proposed: Floats) -> NDArray[np.bool_]:
        taken = rng.exponential(size=len(height)) > height - proposed
        height[taken] = proposed[taken]
        accepted.append(float(taken.mean()))
        return taken

    steps: list[ParameterMove] = [partial(draw_intercept_drift, settings)]
    steps += [pair[rng.integers(2)] for pair in zip(law.drift_steps, law.nudges, strict=True)]
    for step in steps:
        new = step(old, start.evidence, rng)
        taken = accept(fit(new, regimes))
        old = old._replace(
            shocks=np.where(taken[:, None, None], new.shocks, old.shocks),
            pulls=np.where(taken[:, None, None], new.pulls, old.pulls),
            aim=np.where(taken, new.aim, old.aim),
        )
    if law.pulls_switch:
        # A path and its transitions hold each other in place, so both are drawn afresh.
        new = law.draw(old, start.evidence, rng)
        paths = draw_regimes(start.regime, new.transitions, np.zeros((*logs[:, 1:].shape, 2)), rng)
        taken = accept(fit(old, paths))[:, None]
        old = old._replace(transitions=np.where(taken[..., None], new.transitions, old.transitions))
        regimes = np.where(taken, paths, regimes)
    if law.regimes > 1:
        paths = redraw_stretch(regimes, start.regime, old.transitions, rng)
        regimes = np.where(accept(fit(old, paths))[:, None], paths, regimes)
    return chains._replace(parameters=old, regimes=regimes), accepted


def share_start(chains: Chains, law: WeightLaw) -> Chains:
    """Give all chains one prior, with the moments of the mixture of their own.

    Chains that each kept a past of their own would each have another target, and never agree.
    """
    (means, covariances), regime, _, evidence = chains.start
    apart, first = means - pooled(means), chains.logs[:, 0]
    moments = Moments(pooled(means), pooled(covariances + apart[:, :, None] * apart[:, None]))
    log = np.tile([first.mean(), first.var() + _LEAST_VARIANCE], (len(first), 1))
    regime, evidence = law.pool(regime, evidence)
    return chains._replace(start=Start(moments, regime, log, evidence))


def _retire(chains: Chains, law: WeightLaw) -> Chains:
    """Move the window's oldest period into the prior, with the chains' regime and volatility."""
    window, start, parameters, regimes, logs, states = chains
    oldest, evidence = take(window, slice(1)), start.evidence
    moments, _, _ = kalman.advance(start.moments, parameters, oldest, regimes[:, 1:2], logs[:, 1:2])
    if states.shape[1] > 1:
        last = gather(law, oldest, regimes[:, :2], logs[:, :2], states[:, :2])
        evidence, states = evidence.plus(last, _MEMORY), states[:, 1:]
    start = Start(moments, np.eye(law.regimes)[regimes[:, 1]], start.log, evidence)
    window = take(window, slice(1, None))
    return share_start(Chains(window, start, parameters, regimes[:, 1:], logs[:, 1:], states), law)


def _coefficients(chains: Chains) -> Floats:
    """Return the weights' paths: each regime's blend for `ims`, or else the drifting state."""
    blends = by_regime(chains.parameters.blends, chains.regimes[:, 1:])
    return blends if blends.size else chains.states[:, :-1, 1:]


def _trace(chains: Chains) -> Floats:
    """Return the quantities that R-hat watches: last weights, their sum, intercept, volatility."""
    last = take(chains.window, [-1]).weights(_coefficients(chains)[:, -1])
    return np.column_stack([last, last.sum(axis=1), chains.states[:, -2, 0], chains.logs[:, -1]])


def gather(
    law: WeightLaw, periods: Periods, regimes: Ints, logs: Floats, states: Floats
) -> Statistics:
    """Compute the sufficient statistics of each chain's paths."""
    rows = np.ascontiguousarray(law.rows(periods, states, logs[:, 1:]))
    counted = tally(np.ascontiguousarray(regimes), rows, law.regimes)
    changes = np.diff(states[:, :, 0], axis=1)
    return Statistics(volatility.products(logs), changes**2 @ periods.steps, *counted)


def draw_parameters(
    law: WeightLaw,
    settings: CointegratedSettings,
    old: Parameters,
    evidence: Statistics,
    rng: Generator,
) -> Parameters:
    """Draw each parameter in turn from its conditional distribution."""
    new = draw_intercept_drift(settings, old, evidence, rng)
    for step in law.drift_steps:
        new = step(new, evidence, rng)
    process = volatility.draw_parameters(
        old.volatility, evidence.volatility, settings.volatility_variance, rng
    )
    return law.draw(new._replace(volatility=process), evidence, rng)


def draw_intercept_drift(
    settings: CointegratedSettings, old: Parameters, evidence: Statistics, rng: Generator
) -> Parameters:
    """Draw the variance of the intercept's shocks."""
    shocks, count = old.shocks.copy(), evidence.volatility[:, 0, 0]
    shocks[:, 0, 0] = volatility.draw_variance(
        settings.intercept_drift, count, evidence.intercept, rng
    )
    return old._replace(shocks=shocks)
