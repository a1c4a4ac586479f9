"""The weights and figures that the five combiners report, from the particles and from refits."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ...arrays import Floats
from ...methods import Figure
from .chains import Paths
from .cloud import Cloud
from .model import Periods, WeightLaw

_ENDS = "", "_low", "_high"


def current(particles: Cloud, law: WeightLaw, gain: float, rng: Generator) -> list[Figure]:
    """Report the weights' sum and the law's figures, for the period after the last outcome."""
    means, covariances = particles.moments
    sds = np.sqrt(np.maximum(covariances[:, 1:, 1:].sum(axis=(1, 2)), 0))
    centres = 1 + gain * means[:, 1:].sum(axis=1)
    low, high = band(centres + gain * sds * rng.standard_normal(len(sds)))
    return [
        Figure("weights_sum", float(centres.mean())),
        Figure("weights_sum_low", float(low)),
        Figure("weights_sum_high", float(high)),
        *law.figures(particles.draws, particles.owners, particles.regimes, gain),
    ]


def smoothed(
    paths: Paths, window: Periods, law: WeightLaw, agents: Sequence[str]
) -> Iterator[Figure]:
    """Report the weights and regimes of each learned period, given the whole window."""
    learned = np.flatnonzero(window.powers)[::-1]
    shares = window.shares[learned]
    weights = window.weights(paths.coefficients)[:, learned]
    names = [
        f"group {n + 1}" if n + law.slots < len(agents) else agents[n] for n in range(law.slots)
    ]
    held, totals = np.argwhere(shares).tolist(), weights.sum(axis=2)
    for end, table in zip(_ENDS, (weights.mean(axis=0), *band(weights)), strict=True):
        name, rows = f"smoothed_weight{end}", table.tolist()
        yield from (
            Figure(
                name=name, value=rows[back][n], agent=names[n], other=None, variable=None, back=back
            )
            for back, n in held
        )
    for end, column in zip(_ENDS, (totals.mean(axis=0), *band(totals)), strict=True):
        for back, total in enumerate(column.tolist()):
            yield Figure(f"smoothed_weights_sum{end}", total, back=back)
    for name, chances in law.smoothed(paths.regimes[:, np.append(learned + 1, 0)]).items():
        for back, chance in enumerate(chances.tolist()):
            yield Figure(name, chance, back=back)


def band(draws: Floats) -> tuple[Floats, Floats]:
    """Return the 5% and 95% quantiles along the first axis."""
    ordered, tail = np.sort(draws, axis=0), len(draws) // 20
    return ordered[tail], ordered[-1 - tail]


def slot_weights(particles: Cloud, period: Periods, rng: Generator) -> Floats:
    """Return each slot's mean weight, and its 5% and 95% quantiles."""
    (means, covariances), (shares,) = particles.moments, period.shares
    loadings = period.weights(np.eye(len(shares))) - shares
    blends = particles.draws.blends[particles.owners, particles.regimes]
    centres = shares + np.hstack([means[:, 1:], blends]) @ loadings
    drifting = loadings.T[:, : means.shape[1] - 1]
    variances = np.maximum((drifting @ covariances[:, 1:, 1:] * drifting).sum(axis=2), 0)
    draws = centres + np.sqrt(variances) * rng.standard_normal(centres.shape)
    return np.column_stack([centres.mean(axis=0), *band(draws)])
