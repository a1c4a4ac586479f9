"""The MCMC sampler over the window. A path begins one period before the first row.

The dynamic shrinkage is that of Kowal, Matteson and Ruppert (2019). Metropolis steps on its exact
densities stand in for that paper's Polya-gamma variables.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ... import volatility
from ...arrays import Floats, Ints, take
from ...regimes import draw_regimes
from ..window import Flags
from . import kalman, model
from .cloud import Cloud, draw_stretches
from .kalman import Moments
from .model import Parameters, Path, Rows, Variant

_ROWS, _LAST = np.s_[:, 1:], np.s_[:, -1:]
_PERSISTENCE_STEP = 1.5  # over the root of the periods, which is about two posterior sds


class Chains(NamedTuple):
    parameters: Parameters
    path: Path


def sweep(
    chains: Chains, variant: Variant, rows: Rows, rng: Generator
) -> tuple[Chains, Floats, float]:
    """Run one sweep. Return the chains, the coefficients drawn, and the volatility's acceptance."""
    parameters, path = chains
    if variant.drift:
        parameters = parameters._replace(levels=draw_levels(chains, variant.drift, rows, rng))
    given = kalman.system(parameters.levels, take(path, _ROWS), rows)
    coefficients = kalman.draw_coefficients(given, rows.targets, rng)
    if variant.shrinks:
        deviations = draw_deviations(parameters, path.deviations, coefficients, rng)
        persistence = draw_persistence(parameters.persistence, deviations, rng)
        path = path._replace(deviations=deviations)
        parameters = parameters._replace(persistence=persistence)
    effects = rows.regressors * coefficients[:, 1:]
    if variant.switches:
        on = draw_switches(parameters.staying, path.on, effects, rows.targets, given.noises, rng)
        path = path._replace(on=on)
        parameters = parameters._replace(staying=draw_staying(on, rng))
    errors = rows.targets - model.switched(effects, path.on[:, 1:]).sum(axis=2)
    chains, accepted = draw_noise(Chains(parameters, path), variant, errors, rows.floors, rng)
    return chains, coefficients, accepted


def ends(chains: Chains, rows: Rows) -> Cloud:
    """Turn each chain into a particle that stands after the last row."""
    moments, _ = _condition(chains.parameters.levels, chains.path, rows)
    return Cloud(chains.parameters, take(chains.path, _LAST), moments)


def draw_levels(chains: Chains, prior: tuple[float, float], rows: Rows, rng: Generator) -> Floats:
    """Draw the drifts' log variances by a Metropolis step with the coefficients integrated out.

    The proposal turns each level toward a fresh draw by a random angle, which keeps the prior.
    """
    centre, sd = prior
    old = chains.parameters.levels
    angles = np.pi / 2 * rng.random(old.shape) ** 2
    new = centre + np.cos(angles) * (old - centre) + np.sin(angles) * rng.normal(0, sd, old.shape)
    before, after = (_condition(levels, chains.path, rows)[1] for levels in (old, new))
    return np.where((rng.exponential(size=len(old)) > before - after)[:, None], new, old)


def draw_switches(
    staying: Floats, on: Flags, effects: Floats, targets: Floats, noises: Floats, rng: Generator
) -> Flags:
    """Draw each term's on/off path in turn. `effects` is what a term adds when it is on."""
    on, start = on.copy(), np.full((len(on), 2), 0.5)
    errors = targets - np.vecdot(effects, on[:, 1:])
    for i in range(on.shape[2]):
        without = errors + effects[..., i] * on[:, 1:, i]
        fits = np.stack([without, without - effects[..., i]], axis=2) ** 2 / (
            -2 * noises[..., None]
        )
        transitions = np.where(np.eye(2), staying[:, i, :, None], 1 - staying[:, i, :, None])
        on[..., i] = draw_regimes(start, transitions, fits, rng)
        errors = without - effects[..., i] * on[:, 1:, i]
    return on


def draw_staying(on: Flags, rng: Generator) -> Floats:
    """Draw each switch's probabilities of staying off and of staying on."""
    was = np.stack([~on[:, :-1], on[:, :-1]], axis=3)
    stays = (was & (on[:, 1:] == on[:, :-1])[..., None]).sum(axis=1)
    return rng.beta(model.STAYING[0] + stays, model.STAYING[1] + was.sum(axis=1) - stays)


def draw_noise(
    chains: Chains, variant: Variant, errors: Floats, floors: Floats, rng: Generator
) -> tuple[Chains, float]:
    """Draw the outliers, then the noise without its floor, and then its volatility."""
    parameters, path = chains
    stretches, _ = draw_stretches(variant, errors, path.logs[:, 1:], floors, rng)
    variances = np.exp(path.logs[:, 1:]) * stretches
    share = variances / (variances + floors)
    noise = share * errors + np.sqrt(share * floors) * rng.standard_normal(errors.shape)
    start = np.tile([0.0, model.LOG_VARIANCE], (len(errors), 1))
    logs, accepted = volatility.draw_logs(
        parameters.volatility, start, path.logs, noise / np.sqrt(stretches), rng
    )
    process = volatility.draw_parameters(
        parameters.volatility, volatility.products(logs), model.LOG_VARIANCE, rng
    )
    path = path._replace(logs=logs, stretches=np.hstack([path.stretches[:, :1], stretches]))
    return Chains(parameters._replace(volatility=process), path), accepted


def _condition(levels: Floats, path: Path, rows: Rows) -> tuple[Moments, Floats]:
    return kalman.condition(kalman.system(levels, take(path, _ROWS), rows), rows.targets)


def draw_deviations(
    parameters: Parameters, old: Floats, coefficients: Floats, rng: Generator
) -> Floats:
    """Draw the shrinkage process, even periods then odd, each proposed from its prior."""
    deviations, persistence = old.copy(), parameters.persistence[:, None]
    changes, length = np.diff(coefficients, axis=1, prepend=0), old.shape[1]

    def fit(times: Ints, values: Floats) -> Floats:
        variances = model.drift_variances(parameters.levels, values, values.shape[2])
        own = model.log_density(changes[:, times], variances)
        following = model.shock_log_density(
            deviations[:, (times + 1) % length] - persistence * values
        )
        return own * (times > 0)[:, None] + following * (times < length - 1)[:, None]

    for times in (np.arange(0, length, 2), np.arange(1, length, 2)):
        current = deviations[:, times]
        expected = persistence * deviations[:, times - 1] * (times > 0)[:, None]
        proposed = expected + model.draw_shocks(current.shape, rng)
        accepted = rng.exponential(size=current.shape) > fit(times, current) - fit(times, proposed)
        deviations[:, times] = np.where(accepted, proposed, current)
    return deviations


def draw_persistence(old: Floats, deviations: Floats, rng: Generator) -> Floats:
    """Draw the shrinkage's persistence by a random-walk Metropolis step."""

    def fit(values: Floats) -> Floats:
        shocks = deviations[:, 1:] - values[:, None] * deviations[:, :-1]
        a, b = model.PERSISTENCE
        prior = (a - 1) * np.log1p(values) + (b - 1) * np.log1p(-values)
        return prior + model.shock_log_density(shocks).sum(axis=1)

    new = old + rng.normal(0, _PERSISTENCE_STEP / np.sqrt(deviations.shape[1]), old.shape)
    new = np.where(np.abs(new) < 1, new, old)
    return np.where(rng.exponential(size=old.shape) > fit(old) - fit(new), new, old)
