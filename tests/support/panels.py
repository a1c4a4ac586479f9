"""Simulated panels of agents, and a loop that runs a combiner over them."""

import numpy as np
from scipy.special import ndtri

from densecast.filters import Case, Histogram, Mixture, Normal, Point, Quantiles, Samples, StudentT
from densecast.filters.randomness import keyed_generator

_LEVELS = (np.arange(19) + 1) / 20
_SCORES = ndtri((np.arange(200) + 0.5) / 200)

KINDS = {
    "normal": Normal,
    "student_t": lambda mean, sd: StudentT(mean, sd * 0.6**0.5, 5),
    "samples": lambda mean, sd: Samples(mean + sd * _SCORES),
    "quantiles": lambda mean, sd: Quantiles(_LEVELS, mean + sd * ndtri(_LEVELS)),
    "histogram": lambda mean, sd: Histogram(
        [None, *(mean + sd * ndtri(_LEVELS)), None], np.full(20, 0.05)
    ),
    "mixture": lambda mean, sd: Mixture([Normal(mean + s * sd, 0.8 * sd) for s in (-0.6, 0.6)]),
    "point": lambda mean, sd: Point(mean),
}
"""Each kind of density, from about this mean and standard deviation."""


def simulate(periods, noise=(0.3,) * 3, kinds=("normal",), bias=0.0, confidence=1.0, seed=0):
    """Outcomes that are a signal near 10 plus N(0, 1). Each agent sees the signal with its noise.

    Agents are named "0", "1" and so on, and are calibrated unless biased or over-confident.
    """
    rng, signal, cases = np.random.default_rng(seed), 0.0, []
    for _ in range(periods):
        signal = 0.8 * signal + 2 * rng.normal()
        panel = {
            str(j): KINDS[kinds[j % len(kinds)]](
                10 + signal + bias + sd * rng.normal(), float(np.hypot(1, sd)) / confidence
            )
            for j, sd in enumerate(noise)
        }
        cases.append(Case(panel, 10 + signal + rng.normal()))
    return cases


def rescale(density, factor, shift=0.0):
    """A normal or point forecast, in other units."""
    if isinstance(density, Point):
        return Point(density.mean * factor + shift)
    return Normal(density.loc * factor + shift, density.scale * factor)


def run(combiner, cases, state=None, first=0, refit_every=10, seed=0):
    """The prediction made before each case, and the last state. `first` is the first's period."""
    state, predictions = combiner.start() if state is None else state, []
    for t, case in enumerate(cases, first):
        predictions.append(combiner.predict(state, case.panel, keyed_generator(seed, "predict", t)))
        state, _ = combiner.update(state, case, keyed_generator(seed, "update", t))
        if refit_every and (t + 1) % refit_every == 0:
            state, _ = combiner.refit(state, keyed_generator(seed, "refit", t))
    return predictions, state


def bands(predictions):
    """The 5%, 50% and 95% quantiles of each prediction, as (periods, 3)."""
    return np.array([each.density.quantile([0.05, 0.5, 0.95]) for each in predictions])


def outcomes(cases):
    return np.array([case.observed for case in cases])
