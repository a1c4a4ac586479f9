"""Simulated panels of agents that forecast several variables."""

import numpy as np
from panels import KINDS as MARGINALS
from panels import rescale

from densecast.filters.combiners import JointCase
from densecast.filters.joint import (
    Copula,
    JointMixture,
    JointNormal,
    JointPoint,
    JointSamples,
    JointStudentT,
    Product,
)

_WHITE = np.random.default_rng(0).standard_normal((100, 8))


def _samples(variables, mean, cov):
    half = _WHITE[:, : len(mean)] @ np.linalg.cholesky(cov).T
    return JointSamples(variables, mean + np.vstack([half, -half]))


def _copula(variables, mean, cov):
    sds = np.sqrt(np.diag(cov))
    marginals = list(map(MARGINALS["quantiles"], mean, sds))
    return Copula(variables, marginals, cov / np.outer(sds, sds))


def _mixture(variables, mean, cov):
    step = 0.3 * np.sqrt(np.diag(cov))
    return JointMixture([JointNormal(variables, mean + s * step, 0.9 * cov) for s in (-1, 1)])


KINDS = {
    "normal": JointNormal,
    "student_t": lambda variables, mean, cov: JointStudentT(variables, mean, 0.6 * cov, 5),
    "samples": _samples,
    "copula": _copula,
    "mixture": _mixture,
    "product": lambda *normal: Product([JointNormal(*normal).select([v]) for v in normal[0]]),
    "point": lambda variables, mean, cov: JointPoint(variables, mean),
}
"""Each kind of joint density, from about this mean and covariance."""


def equicorrelation(size, value):
    return value + (1 - value) * np.eye(size)


def simulate(
    periods,
    noise=(0.3,) * 3,
    kinds=("normal",),
    variables="abc",
    correlation=0.5,
    stated=None,
    bias=0.0,
    confidence=1.0,
    seed=0,
):
    """Outcomes that are signals near 10 plus correlated N(0, 1). Agents see the signals with noise.

    `noise` gives each agent's sd, or one for each variable. Agents are named "0", "1" and so on.
    They are calibrated unless biased, over-confident, or given a `stated` correlation.
    """
    rng, size, signal, cases = np.random.default_rng(seed), len(variables), 0.0, []
    root = np.linalg.cholesky(equicorrelation(size, correlation))
    claimed = equicorrelation(size, correlation if stated is None else stated)
    for _ in range(periods):
        signal = 0.8 * signal + 2 * rng.normal(size=size)
        panel = {
            str(j): KINDS[kinds[j % len(kinds)]](
                list(variables),
                10 + signal + bias + sd * rng.normal(size=size),
                (claimed + np.square(sd) * np.eye(size)) / confidence**2,
            )
            for j, sd in enumerate(noise)
        }
        y = 10 + signal + root @ rng.normal(size=size)
        cases.append(JointCase(panel, dict(zip(variables, y.tolist(), strict=True))))
    return cases


def in_units(joint, factors, shifts):
    """A normal or point forecast with each variable in other units."""
    marginals = [rescale(joint.marginal(v), factors[v], shifts[v]) for v in joint.variables]
    means = [each.mean for each in marginals]
    if isinstance(joint, JointPoint):
        return JointPoint(joint.variables, means)
    sds = np.array([each.sd for each in marginals])
    return JointNormal(joint.variables, means, joint.correlation() * np.outer(sds, sds))


def bands(predictions, variable):
    """The 5%, 50% and 95% quantiles of one variable, as (periods, 3)."""
    return np.array([p.density.marginal(variable).quantile([0.05, 0.5, 0.95]) for p in predictions])


def log_scores(predictions, cases):
    pairs = zip(predictions, cases, strict=True)
    return np.array([each.density.log_density(case.observed) for each, case in pairs])
