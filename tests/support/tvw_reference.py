"""The tvw model simulated forward in plain NumPy, and small windows on which to check it."""

from typing import NamedTuple

import numpy as np

from densecast.filters import Mixture, Normal
from densecast.filters.combiners.protocol import JointCase
from densecast.filters.combiners.tvw import JointTvw
from densecast.filters.densities.base import SCORES
from densecast.filters.joint import Copula

PLAIN = {
    "priors": "paper",
    "learning": "off",
    "persistence": 0.9,
    "step_variance": 0.5,
    "residual_variance": 0.5,
    "variance_uncertainty": 0.7,
    "stay_probability": 0.8,
}
"""The data's own units, and priors that a few periods can move."""


def skewed(mean, sd):
    return Mixture([Normal(mean - 0.3 * sd, 0.6 * sd), Normal(mean + 0.9 * sd, sd)], [3, 1])


def short_run(kind=skewed, **settings):
    """A combiner and its state after five periods, in which agent "a" does best.

    Agent "c" and variable "y" join in the second period, and "x" is missing in the third.
    """
    combiner, rng = JointTvw(**PLAIN | settings), np.random.default_rng(0)
    state = combiner.start()
    for t, (x, y) in enumerate([(1.0, 0), (1.4, -0.5), (0, -1.5), (0.4, -0.9), (1.6, -1.2)]):
        panel = {
            name: Copula("xy", [kind(mean, sd), kind(-mean, 0.8)], [[1, tie], [tie, 1]])
            for name, mean, sd, tie in [("a", 1, 0.7, 0.6), ("b", -1, 1, 0.3), ("c", 0, 1.5, 0.5)]
        }
        observed = {"y": y} if t == 2 else {"x": x, "y": y}
        if t == 0:
            panel, observed = {name: panel[name].select("x") for name in "ab"}, {"x": x}
        state, _ = combiner.update(state, JointCase(panel, observed), rng)
    return combiner, state


class Simulation(NamedTuple):
    logits: np.ndarray  # (T + 1, n, G, M, K)
    regimes: np.ndarray  # (T + 1, n, 1 + G), as signs
    variances: np.ndarray  # (n, L, 3), as scores
    drifts: np.ndarray  # (n, 2, G, M, K), as scores


def simulate(s, periods, size, rng):
    """The unknowns, from their prior."""
    variables, shape = periods.outcomes.shape[1], periods.moving.shape[1:]
    variances = rng.standard_normal((size, variables, 3))
    drifts = rng.standard_normal((size, 2, *shape))
    step = s.step_variance * np.exp(
        s.variance_uncertainty * variances[:, : shape[0], 1, None, None]
    )
    logits, regimes = [np.zeros((size, *shape))], [rng.choice([-1, 1], (size, 1 + shape[0]))]
    for moving in periods.moving > 0:
        stays = rng.random(regimes[0].shape) < s.stay_probability
        regimes.append(np.where(stays, regimes[-1], -regimes[-1]))
        x = s.persistence * logits[-1]
        if s.switching in ("weights", "both"):
            high = regimes[-1][:, 1:, None, None] > 0
            x = x + 0.5 * np.sqrt(step) * np.where(high, drifts[:, 1], drifts[:, 0])
        if s.dynamics == "logistic":
            x = x + np.sqrt(step) * rng.standard_normal(x.shape)
        else:
            mass, count = _total(np.exp(x) * moving), moving.sum(axis=(1, 2), keepdims=True)
            gammas = rng.gamma(count / step * np.exp(x) / mass + 0.1) + 1e-300
            x = np.log(mass * gammas / _total(gammas * moving) + 1e-300)
        logits.append(np.where(moving, x.clip(-30, 30), logits[-1]))
    return Simulation(np.array(logits), np.array(regimes), variances, drifts)


def _total(values):
    return values.sum(axis=(-2, -1), keepdims=True) + 1e-300


def weights(logits, tilts):
    odds = np.exp(logits) * tilts
    return odds / _total(odds)


def residual_sds(s, variances, regimes):
    factors = np.exp(s.variance_uncertainty * variances)
    turbulent = s.switching in ("variances", "both")
    ratio = (1 + 3 * factors[:, :, 2]) ** (np.sign(regimes[:, :1]) / 2 * turbulent)
    return np.sqrt(s.residual_variance * factors[:, :, 0] * ratio)


def combination(periods, t, logits, rng, sets=None):
    """(n, L): the weighted sums of fresh draws. The particles share `sets` draws, if given."""
    size, (variables, slots) = len(logits), periods.tables.shape[1:3]
    draws = np.empty((sets or size, variables, slots))
    for k in range(slots):
        scores = rng.standard_normal(draws.shape[:2]) @ periods.roots[t, 1 + k].T
        for v in range(variables):
            draws[:, v, k] = np.interp(scores[:, v], SCORES, periods.tables[t, v, k])
    draws, w = np.repeat(draws, size // len(draws), axis=0), weights(logits, periods.tilts[t])
    return _total(w * (draws[:, None] if w.shape[2] > 1 else draws[:, :, None]))[:, :, 0, 0]


def log_likelihood(s, periods, drawn, rng):
    """(n,), given fresh draws of the agents."""
    total = 0.0
    for t, seen in enumerate(periods.observed > 0):
        if s.errors == "experts":
            pooled = weights(drawn.logits[t], periods.tilts[t])[:, :, 0] * periods.likelihoods[t]
            total += np.log(pooled.sum(axis=2)[:, seen]).sum(axis=1)
            continue
        sds = residual_sds(s, drawn.variances, drawn.regimes[t])[:, seen]
        misses = periods.outcomes[t] - combination(periods, t, drawn.logits[t], rng, s.bank)
        root = periods.roots[t, 0][np.ix_(seen, seen)]
        distance = (np.linalg.solve(root, (misses[:, seen] / sds).T) ** 2).sum(axis=0)
        if s.errors == "student_t":
            distance = (s.df + seen.sum()) * np.log1p(distance / s.df)
        total += -distance / 2 - np.log(sds).sum(axis=1)
    return total
