"""Fan's models simulated forward from their priors, with none of the samplers' code."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from densecast.filters import volatility
from densecast.filters.arrays import take
from densecast.filters.combiners.cointegrated import chains, error_correction, simplex
from densecast.filters.combiners.cointegrated.model import Parameters, Periods

DF = volatility.PRIOR_DF


class World(NamedTuple):
    """Draws of everything but the outcomes, laid out as the sampler holds them."""

    parameters: Parameters
    regimes: np.ndarray
    logs: np.ndarray
    states: np.ndarray


def draw_periods(length, slots, rng):
    return Periods.blank(length, slots)._replace(
        usual=rng.uniform(1, 2, length),
        departures=rng.normal(size=(length, slots)),
        levels=rng.normal(size=length),
        powers=np.ones(length),
        shares=np.full((length, slots), 1 / slots),
        gains=np.ones(length),
    )


def draw_world(law, settings, count, length, rng):
    draw = _draw_simplex if isinstance(law, simplex.Simplex) else _draw_correction
    p, each = draw(law, settings, count, rng), np.arange(count)
    p.shocks[:, 0, 0] = _inverse_gamma(settings.intercept_drift, count, rng)
    mean = rng.normal(0, settings.volatility_variance**0.5, count)
    centre, sd = volatility.PERSISTENCE, volatility.PERSISTENCE_SD
    ends = (-1 - centre) / sd, (1 - centre) / sd
    persistence = stats.truncnorm.rvs(*ends, centre, sd, size=count, random_state=rng)
    variance = _inverse_gamma(volatility.SHOCK_VARIANCE, count, rng)

    first = np.sqrt([settings.intercept_variance, *law.variances])
    regimes = [rng.integers(law.regimes, size=count)]
    logs = [rng.normal(0, settings.volatility_variance**0.5, count)]
    states = [rng.normal(0, first, (count, len(first)))]
    for _ in range(length):
        regimes.append(rng.multinomial(1, p.transitions[each, regimes[-1]]).argmax(axis=1))
        logs.append(rng.normal(mean + persistence * (logs[-1] - mean), variance**0.5))
        gap = p.aim - states[-1][:, 1:].sum(axis=1)
        pulled = states[-1] + p.pulls[each, regimes[-1]] * gap[:, None]
        states.append(pulled + _normal(p.shocks, rng))
    p = p._replace(volatility=np.column_stack([mean, persistence, variance]))
    return World(p, *(np.stack(path, axis=1) for path in (regimes, logs, states)))


def signal(world, periods):
    """The outcomes' means, (draws, periods). `world` may also be the sampler's chains."""
    blends = world.parameters.blends[np.arange(len(world.logs))[:, None], world.regimes[:, 1:]]
    return (np.dstack([world.states[:, :-1], blends]) * periods.regressors).sum(axis=2)


def observe(world, periods, rng):
    noise = np.exp(world.logs[:, 1:] / 2)
    return periods._replace(outcomes=rng.normal(signal(world, periods), noise))


def as_chains(world, law, settings, periods):
    return chains.Chains(periods, chains.begin(law, settings, len(world.logs)).start, *world)


def _inverse_gamma(mean, count, rng):
    return stats.invgamma.rvs(DF / 2, scale=(DF / 2 - 1) * mean, size=count, random_state=rng)


def _normal(covariances, rng):
    normals = rng.normal(size=covariances.shape[:2])
    return np.einsum("dij,dj->di", np.linalg.cholesky(covariances), normals)


def _dirichlet(counts, rng):
    gammas = rng.gamma(counts)
    return gammas / gammas.sum(axis=-1, keepdims=True)


def _draw_correction(law, settings, count, rng):
    """Unstable draws are thrown away whole."""
    size, many = law.slots, 12 * count
    p = take(law.centre(), np.zeros(many, int))
    scale = (DF - 2) * settings.weight_drift / size**2 * np.eye(size)
    p.shocks[:, 1:, 1:] = shocks = stats.invwishart.rvs(DF + size - 1, scale, many, rng)
    for regime, prior in enumerate(law.pulls):
        z = rng.normal(size=(many, size))
        if settings.priors == "scaled":
            tilt = prior.tilt_sd * (z - z.mean(axis=1, keepdims=True))
            z = (rng.normal(prior.speed, prior.speed_sd, (many, 1)) + tilt) / size
        elif prior.shrinkage:
            z = _normal(prior.shrinkage / size * shocks, rng)
        p.pulls[:, regime, 1:] = z
    speeds = p.pulls.sum(axis=2)[:, : len(law.pulls)]
    p = take(p, np.flatnonzero(((speeds > 0) & (speeds < 2)).all(axis=1))[:count])
    counts = np.where(np.eye(law.regimes), error_correction.STAYS, error_correction.LEAVES)
    return p._replace(
        aim=rng.normal(0, law.aim_variance**0.5, count),
        transitions=_dirichlet(np.tile(counts, (count, 1, 1)), rng),
    )


def _draw_simplex(law, settings, count, rng):
    regimes = settings.regimes
    popularity = rng.dirichlet(np.full(regimes, simplex.VARIETY / regimes), count)
    counts = simplex.LIKENESS * popularity[:, None] + settings.stickiness * np.eye(regimes)
    return take(law.centre(), np.zeros(count, int))._replace(
        blends=rng.dirichlet(np.full(law.slots, settings.concentration), (count, regimes)),
        transitions=_dirichlet(counts, rng),
        popularity=popularity,
    )
