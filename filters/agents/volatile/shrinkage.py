"""Drawing the dynamic shrinkage process of Kowal, Matteson and Ruppert (2019).

Metropolis steps on the exact densities stand in for that paper's Polya-gamma variables.
"""

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, Ints
from . import model
from .model import Parameters, shock_log_density

_PERSISTENCE_STEP = 1.5  # over the root of the periods, which is about two posterior sds


def draw_deviations(
    parameters: Parameters, old: Floats, coefficients: Floats, rng: Generator
) -> Floats:
    """The even periods, then the odd. Each is proposed from the process, given the one before."""
    deviations, persistence = old.copy(), parameters.persistence[:, None]
    changes, length = np.diff(coefficients, axis=1, prepend=0), old.shape[1]

    def fit(times: Ints, values: Floats) -> Floats:
        variances = model.drift_variances(parameters.levels, values, values.shape[2])
        own = model.log_density(changes[:, times], variances)
        following = shock_log_density(deviations[:, (times + 1) % length] - persistence * values)
        return own * (times > 0)[:, None] + following * (times < length - 1)[:, None]

    for times in (np.arange(0, length, 2), np.arange(1, length, 2)):
        current = deviations[:, times]
        expected = persistence * deviations[:, times - 1] * (times > 0)[:, None]
        proposed = expected + model.draw_shocks(current.shape, rng)
        accepted = rng.exponential(size=current.shape) > fit(times, current) - fit(times, proposed)
        deviations[:, times] = np.where(accepted, proposed, current)
    return deviations


def draw_persistence(old: Floats, deviations: Floats, rng: Generator) -> Floats:
    def fit(values: Floats) -> Floats:
        shocks = deviations[:, 1:] - values[:, None] * deviations[:, :-1]
        a, b = model.PERSISTENCE
        prior = (a - 1) * np.log1p(values) + (b - 1) * np.log1p(-values)
        return prior + shock_log_density(shocks).sum(axis=1)

    new = old + rng.normal(0, _PERSISTENCE_STEP / np.sqrt(deviations.shape[1]), old.shape)
    new = np.where(np.abs(new) < 1, new, old)
    return np.where(rng.exponential(size=old.shape) > fit(old) - fit(new), new, old)
