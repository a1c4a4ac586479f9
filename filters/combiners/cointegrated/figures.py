"""What the five combiners report: from the particles, and in retrospect from a refit's draws."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ...arrays import Floats
from ...methods import Figure
from .chains import Paths
from .cloud import Cloud
from .model import Law, Periods


def current(particles: Cloud, law: Law, gain: float, rng: Generator) -> list[Figure]:
    """Of the period after the last one learned."""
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


def smoothed(paths: Paths, window: Periods, law: Law, agents: Sequence[str]) -> Iterator[Figure]:
    """Of each learned period of the window, given all of them."""
    learned = np.flatnonzero(window.powers)[::-1]
    shares, weights = window.shares[learned], window.weights(paths.coefficients)[:, learned]
    for name, draws in ("weight", weights), ("weights_sum", weights.sum(axis=2, keepdims=True)):
        for end, table in zip(
            ("", "_low", "_high"), (draws.mean(axis=0), *band(draws)), strict=True
        ):
            label = f"smoothed_{name}{end}"
            for (back, slot), value in np.ndenumerate(table):
                if name != "weight":
                    yield Figure(label, float(value), back=back)
                elif shares[back, slot]:
                    is_shared = slot + law.slots < len(agents)
                    agent = f"group {slot + 1}" if is_shared else agents[slot]
                    yield Figure(label, float(value), agent, back=back)
    for name, chances in law.smoothed(paths.regimes[:, np.append(learned + 1, 0)]).items():
        for back, chance in enumerate(chances.tolist()):
            yield Figure(name, chance, back=back)


def band(draws: Floats) -> tuple[Floats, Floats]:
    """The 5% and 95% quantiles along the first axis."""
    ordered, tail = np.sort(draws, axis=0), len(draws) // 20
    return ordered[tail], ordered[-1 - tail]
