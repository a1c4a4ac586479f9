"""Weights that drift, while errors in their sum are corrected (Fan's equation 2.12).

    w[t + 1] = w[t] + pull[s[t]] (aim - sum(w[t])) + shock

They are held as departures from an equal share, so a sum of one is an aim of 0. A pull is a
vector, and its own sum is the speed: the share of a gap that one period closes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.combiners import VecmSettings
from ... import volatility
from ...arrays import Floats, Ints
from ...methods import Figure
from ...volatility import PRIOR_DF
from .model import Parameters, Periods, Statistics, WeightLaw, dirichlet

STAYS, LEAVES = 9.0, 1.0  # prior counts of a regime's transitions
AIM_VARIANCE = {"scaled": 0.05, "paper": 1.0}
_KEPT = 0.8  # the correlation of a parameter with its nudged self


class Pull(NamedTuple):
    """A normal prior for one regime's pull, cut to speeds between 0 and 2, which are stable."""

    speed: float  # its mean
    speed_sd: float
    tilt_sd: float  # of the differences among the agents, in equal shares
    shrinkage: float  # with the paper's priors, its nu; 0 stands for the prior N(0, I)


STEADY = Pull(0.3, 0.15, 0.3, shrinkage=0.5)
SLOW = Pull(0.1, 0.05, 0.3, shrinkage=0.5)
FAST = Pull(0.8, 0.25, 3.0, shrinkage=0.0)


class ErrorCorrection(WeightLaw):
    """The law of drifting weights. No `pulls` is a random walk, and two make it switch."""

    draws = 128

    def __init__(
        self, settings: VecmSettings, slots: int, pulls: tuple[Pull, ...], free_aim: bool
    ) -> None:
        self.slots = slots
        self.pulls = pulls
        self.paper = settings.priors == "paper"
        self.variances = np.full(slots, settings.weight_variance / slots**2)
        self.drift = settings.weight_drift / slots**2 * np.eye(slots)  # prior mean of the shocks'
        self.aim_variance = AIM_VARIANCE[settings.priors] * free_aim
        self.regimes, self.pulls_switch = max(len(pulls), 1), len(pulls) > 1
        self.counts = LEAVES + (STAYS - LEAVES) * np.eye(self.regimes)
        steps = [self._draw_shocks, self._draw_pulls, self._draw_aim]
        self.drift_steps = steps = steps[: 1 + bool(pulls) + free_aim]
        self.nudges = [partial(step, kept=_KEPT) for step in steps]

    def centre(self) -> Parameters:
        regimes = self.regimes
        speeds = [pull.speed for pull in self.pulls] or [0.0]
        return Parameters(
            volatility=volatility.CENTRE,
            shocks=np.pad(self.drift, (1, 0))[None],
            pulls=np.outer(speeds, np.arange(1 + self.slots) > 0)[None] / self.slots,
            aim=np.zeros(1),
            blends=np.zeros((1, regimes, 0)),
            transitions=(self.counts / self.counts.sum(axis=1))[None],
            popularity=np.full((1, regimes), 1 / regimes),
        )

    def rows(self, periods: Periods, states: Floats, logs: Floats) -> Floats:
        """Return the weights' changes, their sum before each change, and a constant."""
        sums = states[:, :-1, 1:] @ np.ones((self.slots, 1))
        return np.concatenate([np.diff(states[:, :, 1:], axis=1), sums, np.ones_like(sums)], axis=2)

    def fits(self, parameters: Parameters, rows: Floats) -> Floats:
        pulls = parameters.pulls[:, :, 1:].mT
        scaled = np.linalg.solve(parameters.shocks[:, 1:, 1:], pulls)
        gaps = parameters.aim[:, None, None] - rows[:, :, -2:-1]
        return gaps * (rows[:, :, :-2] @ scaled - gaps / 2 * (pulls * scaled).sum(axis=1)[:, None])

    def draw(self, old: Parameters, evidence: Statistics, rng: Generator) -> Parameters:
        return old._replace(transitions=dirichlet(self.counts + evidence.moves, rng))

    def widen(self, old: Parameters, rng: Generator) -> Parameters:
        known = old.shocks.shape[1]
        shocks = np.tile(np.pad(self.drift, (1, 0)), (len(old.shocks), 1, 1))
        shocks[:, :known, :known] = old.shocks
        pulls = np.pad(old.pulls, [(0, 0), (0, 0), (0, 1 + self.slots - known)])
        return old._replace(shocks=shocks, pulls=pulls)

    def widen_products(self, products: Floats, known: int) -> Floats:
        """Add new weights, as if each had drifted as its prior says."""
        places, new = [known] * (self.slots - known), slice(known, self.slots)
        wider = np.insert(np.insert(products, places, 0, axis=2), places, 0, axis=3)
        wider[:, :, new, new] = wider[:, :, -1:, -1:] * self.drift[new, new]
        return wider

    def figures(self, draws: Parameters, owners: Ints, regimes: Ints, gain: float) -> list[Figure]:
        figures = []
        if self.pulls:
            speed = draws.pulls[owners, regimes].sum(axis=1).mean()
            figures.append(Figure("half_life", half_life(speed)))
        if len(self.pulls) > 1:
            figures.append(Figure("regime_probability", float(regimes.mean())))
        if self.aim_variance:
            figures.append(Figure("long_run_sum", 1 + gain * float(draws.aim[owners].mean())))
        return figures

    def smoothed(self, regimes: Ints) -> dict[str, Floats]:
        fast = regimes[:, :-1].mean(axis=0)
        return {"smoothed_regime_probability": fast} if self.regimes > 1 else {}

    def _tie(self, prior: Pull) -> float:
        """Return the multiple of the shocks' precision that equation 3.2 gives a pull, or 0."""
        return self.slots / prior.shrinkage if self.paper and prior.shrinkage else 0.0

    def _draw_shocks(
        self, old: Parameters, evidence: Statistics, rng: Generator, kept: float = 0.0
    ) -> Parameters:
        """Draw the shocks' covariance from its inverse Wishart, by Bartlett's decomposition.

        Each part of the decomposition has the correlation `kept` with its old value.
        """
        size = self.slots
        pulls = old.pulls[:, :, 1:, None]
        products = evidence.products
        identity = np.broadcast_to(np.eye(size), (*pulls.shape[:3], size))
        to_shock = np.concatenate([identity, pulls, -old.aim[:, None, None, None] * pulls], axis=3)
        scale = (PRIOR_DF - 2) * self.drift + (to_shock @ products @ to_shock.mT).sum(axis=1)
        df = PRIOR_DF + size - 1 + products[:, :, -1, -1].sum(axis=1)
        for regime, prior in enumerate(self.pulls):
            if tie := self._tie(prior):
                scale, df = scale + tie * pulls[:, regime] @ pulls[:, regime].mT, df + 1
        diagonal, lower = np.arange(size), np.linalg.cholesky(scale)
        root = np.tril(rng.standard_normal(scale.shape), -1)
        dfs = df[:, None] - diagonal
        squares = rng.chisquare((1 - kept) * dfs)
        if kept:  # a beta share of a chi-square is one with that share of its degrees of freedom
            before = np.linalg.cholesky(lower.mT @ np.linalg.solve(old.shocks[:, 1:, 1:], lower))
            root = kept * before + np.sqrt(1 - kept**2) * root
            squares += (
                rng.beta(kept * dfs / 2, (1 - kept) * dfs / 2) * before[:, diagonal, diagonal] ** 2
            )
        root[:, diagonal, diagonal] = np.sqrt(squares)
        root, shocks = np.linalg.solve(root, lower.mT), old.shocks.copy()
        shocks[:, 1:, 1:] = root.mT @ root
        return old._replace(shocks=shocks)

    def _draw_pulls(
        self, old: Parameters, evidence: Statistics, rng: Generator, kept: float = 0.0
    ) -> Parameters:
        """Draw each regime's pull, and keep the old one where the new is unstable."""
        pulls = old.pulls.copy()
        precision = np.linalg.inv(old.shocks[:, 1:, 1:]).astype(float)
        for regime, prior in enumerate(self.pulls):
            mean, noise = self._draw_pull(
                prior, old.aim, precision, evidence.products[:, regime], rng
            )
            pull = _stir(pulls[:, regime, 1:], mean, noise, kept)
            stable = np.abs(pull.sum(axis=1) - 1) < 1
            pulls[stable, regime, 1:] = pull[stable]
        return old._replace(pulls=pulls)

    def _draw_pull(
        self, prior: Pull, aim: Floats, shocks: Floats, products: Floats, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Return a pull's conditional mean and a draw of its error. `shocks` is a precision."""
        size, aim = self.slots, aim[:, None]
        with_gap = aim * products[:, :, -1] - products[:, :, -2]
        gaps = aim * with_gap[:, -1:] - with_gap[:, -2:-1]  # their sum of squares
        precision = (gaps[:, :, None] + self._tie(prior)) * shocks
        shift = shocks @ with_gap[:, :-2, None]
        if not self.paper:
            precision += prior.speed_sd**-2 + (size / prior.tilt_sd) ** 2 * (
                np.eye(size) - 1 / size
            )
            shift += prior.speed / prior.speed_sd**2
        elif not prior.shrinkage:
            precision += np.eye(size)
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(shift.shape)
        solved = np.linalg.solve(precision, np.concatenate([shift, noise], axis=2)).astype(float)
        return solved[:, :, 0], solved[:, :, 1]

    def _draw_aim(
        self, old: Parameters, evidence: Statistics, rng: Generator, kept: float = 0.0
    ) -> Parameters:
        """Draw the long-run sum, from the regression of change + pull sum on the pull."""
        totals, pulls = evidence.products[:, :, -1], old.pulls[:, :, 1:]
        scaled = pulls @ np.linalg.inv(old.shocks[:, 1:, 1:])
        strength = (scaled * pulls).sum(axis=2)
        precision = 1 / self.aim_variance + (strength * totals[:, :, -1]).sum(axis=1)
        shift = ((scaled * totals[:, :, :-2]).sum(axis=2) + strength * totals[:, :, -2]).sum(axis=1)
        noise = rng.normal(0, precision**-0.5)
        return old._replace(aim=_stir(old.aim, shift / precision, noise, kept))


def _stir(old: Floats, mean: Floats, noise: Floats, kept: float) -> Floats:
    """Return a draw like `mean + noise` that has the correlation `kept` with the old value."""
    return mean + kept * (old - mean) + np.sqrt(1 - kept**2) * noise


def half_life(speed: float) -> float:
    """Return the number of periods in which a gap halves, at this speed."""
    return float(np.log(0.5) / np.log(np.clip(abs(1 - speed), 1e-300, 1 - 1e-12)))
