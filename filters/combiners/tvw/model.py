"""Time-varying weights (Billio, Casarin, Ravazzolo and van Dijk, 2012), in every variant.

    y[t] = w[t] . f[t] + residual[t],   f[t, j] ~ agent j's density
    w[t] = softmax(x[t] - recent losses[t])
    x[t + 1] = persistence x[t] + drift of the regime + step

Everything random is a function of standard normals. So one `walk` and one `fit` serve the filter,
which takes many particles through one period, and the sampler, which takes few through many.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ....config.methods.combiners import TvwSettings
from ...arrays import Floats
from . import dynamics, likelihood
from .quantile_tables import gamma_table, unit_gammas
from .shapes import RESIDUAL, STEP, TURBULENCE, Draws, Particles, Periods

FARTHEST_LOG_VARIANCE = 25.0  # from its prior median; a series at rest would take it to -inf
_USUAL_TURBULENCE = 3.0  # by how many times a turbulent variance exceeds a calm one
_DRIFT = 0.5  # the prior sd of a regime's drift, in sds of a step


class Path(NamedTuple):
    """The logits and regimes at the start of each period, and of the one after the last."""

    logits: Floats  # (T + 1, n, G, M, K)
    regimes: Floats  # (T + 1, n, 1 + G)

    def at(self, t: int, start: Particles) -> Particles:
        return Particles(self.logits[t], self.regimes[t], start.variances, start.drifts)


class TvwModel(NamedTuple):
    """The model's equations, for the variant that the settings choose."""

    settings: TvwSettings

    @property
    def turbulent(self) -> bool:
        return self.settings.switching in ("variances", "both")

    def shape(self, variables: int, slots: int) -> tuple[int, int, int]:
        """Return the sizes G, M and K of the logits, as `shapes.py` defines them."""
        sharing = self.settings.sharing
        groups = 1 if sharing == "shared" else variables
        return groups, variables if sharing == "across" else 1, slots

    def prior(self, size: int, variables: int, slots: int, rng: Generator) -> Particles:
        shape, normal = self.shape(variables, slots), rng.standard_normal
        regimes = 2 * (self.settings.switching in ("weights", "both"))
        return Particles(
            logits=np.zeros((size, *shape)),
            regimes=normal((size, 1 + shape[0])),
            variances=normal((size, variables, 3)),
            drifts=normal((size, regimes, *shape)),
        )

    def draw(self, length: int, start: Particles, rng: Generator) -> Draws:
        """Draw the standard normals of `length` periods."""
        size, variables, _ = start.variances.shape
        slots = start.logits.shape[3]
        shapes = start.logits.shape, start.regimes.shape, (size, 1 + slots, variables), (size,)
        return Draws(*(rng.standard_normal((length, *shape)) for shape in shapes))

    def walk(self, start: Particles, draws: Draws, periods: Periods) -> Path:
        """Compute the path that some draws give, from a start."""
        s = self.settings
        # A regime is drawn afresh twice as often as it changes.
        regimes = dynamics.switch(start.regimes, draws.switches, ndtri(s.stay_probability))
        logits = dynamics.walk(
            _by_group(start.logits),
            regimes,
            _DRIFT * _by_group(start.drifts),
            self.step_sds(start),
            _by_group(draws.steps),
            _by_group(periods.moving),
            s.persistence,
            gamma_table() if s.dynamics == "dirichlet" else np.empty((0, 0)),
        )
        return Path(logits.reshape(len(logits), *start.logits.shape), regimes)

    def weights(self, logits: Floats, periods: Periods) -> Floats:
        """Return the weights that some logits give, (T, n, L, M, K)."""
        return dynamics.share_out(np.exp(logits), periods.tilts)

    def fit(
        self, start: Particles, path: Path, draws: Draws, periods: Periods
    ) -> tuple[Floats, Floats]:
        """Return the log likelihoods up to a constant, (T, n), and the residuals, (T, n, L)."""
        weights = self.weights(path.logits[:-1], periods)
        powers = periods.powers[:, None]
        if self.settings.errors == "experts":
            pooled = np.einsum("tnvjk,tvk->tnv", weights, periods.likelihoods)
            fits = np.einsum("tnv,tv->tn", np.log(pooled + 1e-300), periods.observed)
            return powers * fits, np.zeros_like(pooled)
        sds = self.noises(start, path, draws)
        fits, residuals = likelihood.fit(weights, sds, draws.scores, periods)
        return powers * fits, residuals

    def noises(self, start: Particles, path: Path, draws: Draws) -> Floats:
        """Return the residuals' sds, (T, n, L), given the draws that make them Student-t."""
        sds = self.residual_sds(start, path.regimes[:-1])
        if self.settings.errors == "student_t":
            precisions = unit_gammas(gamma_table(), self.settings.df / 2, draws.tails.ravel())
            sds /= np.sqrt(precisions).reshape(*draws.tails.shape, 1)
        return sds

    def residual_sds(self, start: Particles, regimes: Floats) -> Floats:
        """Return the residuals' sds, or their scales if Student-t, (T, n, L)."""
        variances = self.settings.residual_variance * self.factors(start.variances[:, :, RESIDUAL])
        if not self.turbulent:
            return np.repeat(np.sqrt(variances)[None], len(regimes), axis=0)
        ratios = np.sqrt(1 + _USUAL_TURBULENCE * self.factors(start.variances[:, :, TURBULENCE]))
        return np.sqrt(variances * np.where(regimes[:, :, :1] > 0, ratios, 1 / ratios))

    def step_sds(self, start: Particles) -> Floats:
        """Return the sds of the logits' steps, (n, G)."""
        groups = start.logits.shape[1]
        return np.sqrt(
            self.settings.step_variance * self.factors(start.variances[:, :groups, STEP])
        )

    def factors(self, scores: Floats) -> Floats:
        """Turn normal scores into the factors by which variances exceed their prior medians."""
        logs = self.settings.variance_uncertainty * scores
        return np.exp(np.minimum(np.maximum(logs, -FARTHEST_LOG_VARIANCE), FARTHEST_LOG_VARIANCE))


def _by_group(array: Floats) -> Floats:
    """Reshape (..., M, K) to (..., M K)."""
    return array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])
