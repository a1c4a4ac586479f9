"""A weak prior in standard units: a random walk with drift, in regimes that persist.

It keeps EM from a regime of no variance, where the likelihood is unbounded.
"""

from typing import NamedTuple

import numpy as np

from ....config.methods.agents import MsVarSettings
from ...arrays import Floats
from .model import SwitchingModel
from .sample import Sample

_INTERCEPT_SD = 2.0
_OWN_SD, _CROSS_SD = 0.5, 0.2  # of a first lag's slopes; those of lag k are these over k
_NOISE_PERIODS = 2.0  # imagined in each regime, with errors as large as the changes
_STAYS, _LEAVES = 9.0, 1.0  # imagined transitions from each regime


class SwitchingPrior(NamedTuple):
    """The prior. Regime i's coefficients are `layout[i] @ free`, so regimes can share some."""

    layout: Floats  # (regimes, regressors, free), of 0 and 1
    mean: Floats  # (free, columns)
    precision: Floats  # (free, columns)
    periods: float
    noise: Floats  # (columns, columns): the covariance of the errors in those periods
    transitions: Floats  # (regimes, regimes)

    def mode(self) -> SwitchingModel:
        noise = np.tile(self.noise, (len(self.layout), 1, 1))
        transition = self.transitions / self.transitions.sum(axis=1, keepdims=True)
        return SwitchingModel(self.layout @ self.mean, noise, transition)

    def log_density(self, model: SwitchingModel) -> float:
        """Return a model's log prior density, up to a constant."""
        free = _free(self.layout, model.coefficients)
        traces = np.trace(np.linalg.inv(model.covariances) @ self.noise, axis1=1, axis2=2)
        noise = self.periods * (np.linalg.slogdet(model.covariances)[1] + traces).sum()
        squares = (self.precision * (free - self.mean) ** 2).sum()
        return float((self.transitions * np.log(model.transition)).sum() - (noise + squares) / 2)

    def grams(self, grams: Floats) -> Floats:
        """Map each regime's products of regressors onto the free coefficients."""
        return self.layout.mT @ grams @ self.layout


def make_prior(
    drift: Floats, regimes: int, settings: MsVarSettings, sample: Sample | None = None
) -> SwitchingPrior:
    """Build the prior, whose imagined errors are correlated as the sample's changes are.

    Were they independent, a regime with few rows would ignore what one column says of another.
    """
    size = len(drift)
    lags = settings.lags
    weight = settings.shrinkage
    own = np.tile(np.eye(size), (lags, 1))
    lag = np.repeat(np.arange(1, lags + 1), size)[:, None]
    mean = np.vstack([drift, own * (lag == 1)])
    sd = np.vstack([np.full(size, _INTERCEPT_SD), np.where(own, _OWN_SD, _CROSS_SD) / lag])
    switching = len(mean) if settings.switch_slopes else 1
    places = np.tile(np.arange(len(mean)) + (regimes - 1) * switching, (regimes, 1))
    places[:, :switching] = np.arange(regimes * switching).reshape(regimes, -1)
    layout = np.eye(places.max() + 1)[places]
    transitions = np.where(np.eye(regimes), _STAYS, _LEAVES / max(regimes - 1, 1))
    mean, precision = _free(layout, mean), _free(layout, weight / sd**2)
    noise = np.eye(size) if sample is None else _correlation(sample, drift, lags)
    return SwitchingPrior(
        layout, mean, precision, weight * _NOISE_PERIODS, noise, weight * transitions
    )


def _correlation(sample: Sample, drift: Floats, lags: int) -> Floats:
    """Return the changes' correlation matrix, shrunk so that it is never singular."""
    size, rows = len(drift), sample.x[:, 0].sum()
    changes = (sample.y - (sample.x[:, 1 : 1 + size] if lags else 0) - drift) * sample.usable
    changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-150)
    correlation = changes.T @ changes * (1 - (size / (size + rows)) ** 2)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _free(layout: Floats, coefficients: Floats) -> Floats:
    return (layout.mT @ coefficients).sum(axis=0) / layout.sum(axis=(0, 1))[:, None]
