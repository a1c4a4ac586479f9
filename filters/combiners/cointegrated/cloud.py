"""The particle filter. A particle draws regimes and volatilities, and integrates out the state."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ... import volatility
from ...arrays import Floats, Ints, take
from ...particles import effective_size, normalise, resample
from ...regimes import choose
from ..overlaps import Pace
from . import kalman
from .kalman import Moments
from .model import Parameters, Periods

# A run of perfect forecasts is explained by huge shocks to the log variance, which would then blow
# the next interval up. So their variance counts for at most 1, which is 33 times its prior mean.
_LIMITS = np.array([np.inf, np.inf, 1.0])


class Cloud(NamedTuple):
    """Equally weighted particles, which share the last refit's draws of the parameters."""

    draws: Parameters
    moments: Moments
    regimes: Ints  # (particles,), in the last period
    logs: Floats  # (particles,): the noise's log variance in the last period
    lineage: Ints  # (particles,): which particle of the last refit each descends from

    @property
    def owners(self) -> Ints:
        """The index in `draws` of each particle's parameters."""
        return self.lineage % len(self.draws.aim)


def populate(
    draws: Parameters, moments: Moments, regimes: Ints, logs: Floats, particles: int
) -> Cloud:
    """Make a cloud of `particles` by copying each draw in turn."""
    lineage = np.arange(particles)
    owners = lineage % len(logs)
    return Cloud(
        draws=draws,
        moments=take(moments, owners),
        regimes=regimes[owners],
        logs=logs[owners],
        lineage=lineage,
    )


def propose(cloud: Cloud, period: Periods, rng: Generator) -> tuple[Cloud, Floats, Floats]:
    """Move the particles one period. Also return their forecasts' errors and variances."""
    draws, owners = cloud.draws, cloud.owners
    regimes = choose(draws.transitions[owners, cloud.regimes], rng.random(len(owners)))
    # The transitions are too large to copy for every particle, and are not needed again.
    parameters = take(draws._replace(transitions=draws.transitions[:, :0]), owners)
    logs = volatility.step(np.minimum(parameters.volatility, _LIMITS), cloud.logs, rng)
    moments, errors, variances = kalman.advance(
        cloud.moments, parameters, period, regimes[:, None], logs[:, None]
    )
    return (
        cloud._replace(moments=moments, regimes=regimes, logs=logs),
        errors[:, 0],
        variances[:, 0],
    )


def wait(cloud: Cloud, pace: Pace, slots: int, rng: Generator) -> Cloud:
    """Move the particles over the periods that were skipped since the last outcome."""
    for _ in range(pace.gap - 1):
        cloud = propose(cloud, Periods.blank(1, slots, pace.steps), rng)[0]
    return cloud


def update(cloud: Cloud, period: Periods, rng: Generator) -> tuple[Cloud, float]:
    """Weigh and resample on one period. Return the cloud and its effective sample size."""
    moved, errors, variances = propose(cloud, period, rng)
    weights = normalise(kalman.log_density(errors, variances, moved.logs, period.powers))
    parents = resample(weights, rng.random())
    resampled = moved._replace(
        moments=take(moved.moments, parents),
        regimes=moved.regimes[parents],
        logs=moved.logs[parents],
        lineage=moved.lineage[parents],
    )
    return resampled, effective_size(weights)
