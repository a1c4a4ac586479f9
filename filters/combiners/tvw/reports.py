"""The forecasts, weights and figures that `tvw` computes from its particles."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats
from ...densities import Density, Mixture, StudentMixture
from ...joint.correlation import Correlation
from ...methods import Figure
from ..standard import Seen
from . import likelihood
from .cloud import Posterior
from .inputs import PeriodInputs
from .memory import tuned_learning
from .model import TvwModel
from .shapes import Particles

_NORMAL_DF = 1e6


class Combined(NamedTuple):
    """Each variable's forecast and weights, in order of name, and their correlation."""

    marginals: list[Density]
    weights: dict[str, Floats]
    correlation: Floats


def predict(
    model: TvwModel, particles: Particles, inputs: PeriodInputs, rng: Generator
) -> Combined:
    s, period = model.settings, inputs.period
    weights = model.weights(particles.logits[None], period)[0]
    roots = period.roots[0]
    order = sorted(inputs.views, key=inputs.names.__getitem__)
    bands = {v: inputs.views[v].seen.by_agent(_band(weights[:, v].sum(axis=1))) for v in order}
    covariance = roots[0] @ roots[0].T
    marginals: list[Density]
    if s.errors == "experts":
        marginals = [Mixture(inputs.views[v].dressed.densities, bands[v][:, 0]) for v in order]
    else:
        # Opposite pairs of draws take most of the noise out of the mean.
        scores = model.draw(1, particles, rng).scores[0]
        tables = period.tables[0]
        sums = np.hstack([likelihood.combine(weights, z, tables, roots) for z in (scores, -scores)])
        sds = np.tile(model.residual_sds(particles, particles.regimes[None])[0].T, 2)
        df = s.df if s.errors == "student_t" else _NORMAL_DF
        marginals = [_condense(sums[v], sds[v], df, inputs.views[v].seen) for v in order]
        sums -= sums.mean(axis=1, keepdims=True)
        covariance = sums @ sums.T + df / (df - 2) * (sds @ sds.T) * covariance
    by_variable = {inputs.names[v]: bands[v] for v in order}
    return Combined(marginals, by_variable, Correlation(covariance).block(order))


def _band(weights: Floats) -> Floats:
    return np.column_stack([weights.mean(axis=0), *np.quantile(weights, [0.05, 0.95], axis=0)])


def _condense(locations: Floats, scales: Floats, df: float, seen: Seen) -> Density:
    return StudentMixture.condense(locations, scales, df).rescaled(
        seen.frame.centre, seen.frame.unit
    )


def figures(model: TvwModel, step: Posterior, inputs: PeriodInputs) -> list[Figure]:
    """Report the residual and variances of each variable observed in the period just learned."""
    s, particles, period = model.settings, step.particles, inputs.period
    weights = model.weights(particles.logits[None], period)[0]
    sds = model.residual_sds(particles, particles.regimes[None])[0]
    variances = (sds**2).mean(axis=0) * (s.df / (s.df - 2) if s.errors == "student_t" else 1)
    steps = model.step_sds(particles).mean(axis=0)
    regimes = (particles.regimes > 0).mean(axis=0)
    found = []
    for v, observed in inputs.observed.items():
        frame = inputs.views[v].seen.frame
        values = {"step_sd": steps[v % len(steps)]}
        if s.errors != "experts":
            residuals = frame.unit * step.residuals[:, v] + (observed - frame.clip(observed))
            low, high = np.quantile(residuals, [0.025, 0.975])
            values |= {
                "residual": residuals.mean(),
                "residual_low": low,
                "residual_high": high,
                "residual_sd": frame.unit * np.sqrt(variances[v]),
            }
        if model.turbulent:
            values["turbulent_probability"] = regimes[0]
        if weights.shape[2] > 1:
            values["borrowed_weight"] = 1 - weights[:, v, v].sum(axis=1).mean()
        if s.tune_learning:
            decay, window = tuned_learning(inputs.memory.records, s)
            values |= {"learning_decay": decay, "learning_window": window}
        variable = inputs.names[v] or None
        found += [Figure(name, float(value), variable=variable) for name, value in values.items()]
    return found
