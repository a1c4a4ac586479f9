"""Metropolis chains on the standard normals behind a window, side by side.

The data say little about each step of the weights, so a path is best moved whole. A
Crank-Nicolson proposal keeps the normals' prior, which leaves the likelihood alone to decide,
and needs no transition density: the same moves serve every variant. The size and the span of a
move are random, so nothing is tuned.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats
from .model import Model
from .parts import RESIDUAL, STEP, TURBULENCE, Draws, Particles, each, take
from .window import Window

_SMALLEST_MOVE = 0.08  # against 1 for a fresh draw from the prior


class Run(NamedTuple):
    window: Window  # with the chains where they stopped
    ends: Particles  # (sweeps, chains, ...): at the start of the window's last period
    acceptance: float


def run(model: Model, window: Window, sweeps: int, rng: Generator) -> Run:
    chains, ends = Chains(model, window, rng), []
    for _ in range(sweeps):
        chains.sweep()
        ends.append(each(np.copy, chains.path.at(-2, chains.start)))
    moved = window._replace(start=chains.start, draws=chains.draws)
    return Run(moved, each(lambda *parts: np.stack(parts), *ends), float(np.mean(chains.accepted)))


class Chains:
    def __init__(self, model: Model, window: Window, rng: Generator) -> None:
        self.model, self.periods, self.rng = model, window.periods, rng
        self.means, self.sds = take(window.means, 0), each(np.sqrt, take(window.variances, 0))
        self.start, self.draws = each(np.copy, window.start), each(np.copy, window.draws)
        self.path = model.walk(self.start, self.draws, self.periods)
        self.fits = model.fit(self.start, self.path, self.draws, self.periods)[0]
        self.accepted: list[Floats] = []

    def sweep(self) -> None:
        s, length = self.model.settings, len(self.fits)
        unknown = {RESIDUAL: s.errors != "experts", STEP: True, TURBULENCE: self.model.turbulent}
        for which, used in unknown.items():
            if used and s.variance_uncertainty:
                self.move_variances(which)
        self.move_path()
        for _ in range(2):  # mostly short: the newest periods are unfitted, and matter most
            self.move_steps(length - int((length + 1) ** self.rng.random()))
        self.move_bridge(*self._span())
        if s.switching != "off":
            self.move_switches(*self._span())
            self.move_regimes()
        if s.errors != "experts":
            self.move_scores()

    def move_variances(self, which: int) -> None:
        """A random walk, since the data can take these far from their prior."""
        old, new = self.start.variances, self.start.variances.copy()
        new[:, :, which] += 2 * self._sizes()[:, None] * self.rng.standard_normal(old.shape[:2])
        before, after = ((each - self.means.variances) / self.sds.variances for each in (old, new))
        prior = (before**2 - after**2).sum(axis=(1, 2)) / 2
        self._propose(0, self.start._replace(variances=new), self.draws, prior)

    def move_path(self) -> None:
        sizes = self._sizes()
        logits = self._stir(self.start.logits, sizes, self.means.logits, self.sds.logits)
        steps = self._stir_in_time(self.draws.steps, sizes)
        self._propose(0, self.start._replace(logits=logits), self.draws._replace(steps=steps))

    def move_regimes(self) -> None:
        """The first regimes, and the drifts."""
        sizes, start = self._sizes(), self.start
        regimes = self._stir(start.regimes, sizes, self.means.regimes, self.sds.regimes)
        drifts = self._stir(start.drifts, sizes, self.means.drifts, self.sds.drifts)
        self._propose(0, start._replace(regimes=regimes, drifts=drifts), self.draws)

    def move_steps(self, first: int) -> None:
        draws = take(self.draws, slice(first, None))
        steps = self._stir_in_time(draws.steps, np.sqrt(self._sizes()))
        self._propose(first, self.path.at(first, self.start), draws._replace(steps=steps))

    def move_bridge(self, first: int, count: int) -> None:
        """Move some steps but not their sum, which leaves the later path much as it was."""
        draws = take(self.draws, slice(first, None))
        old, steps = draws.steps[:count], draws.steps.copy()
        new = self._stir_in_time(old, np.sqrt(self._sizes()))
        steps[:count] = new - new.mean(axis=0) + old.mean(axis=0)
        self._propose(first, self.path.at(first, self.start), draws._replace(steps=steps))

    def move_switches(self, first: int, count: int) -> None:
        draws = take(self.draws, slice(first, None))
        switches = draws.switches.copy()
        switches[:count] = self._stir_in_time(switches[:count], np.sqrt(self._sizes()))
        self._propose(first, self.path.at(first, self.start), draws._replace(switches=switches))

    def move_scores(self) -> None:
        """Fresh draws, judged period by period. A chain of a bank keeps its draws of the agents."""
        old, normal = self.draws, self.rng.standard_normal
        scores = old.scores if self.model.settings.bank else normal(old.scores.shape)
        new = old._replace(scores=scores, tails=normal(old.tails.shape))
        fits = self.model.fit(self.start, self.path, new, self.periods)[0]
        accepted = self._accept(fits - self.fits)
        for kept, proposed in (old.scores, new.scores), (old.tails, new.tails), (self.fits, fits):
            kept[accepted] = proposed[accepted]

    def _propose(self, first: int, start: Particles, draws: Draws, prior: Floats | int = 0) -> None:
        """`start` and `draws` are from period `first` on. `prior` is a log ratio."""
        periods = take(self.periods, slice(first, None))
        path = self.model.walk(start, draws, periods)
        fits = self.model.fit(start, path, draws, periods)[0]
        accepted = self._accept((fits - self.fits[first:]).sum(axis=0) + prior)
        self.accepted.append(accepted)
        olds, news = (self.fits, *self.path, *self.draws[:2]), (fits, *path, *draws[:2])
        for old, new in zip(olds, news, strict=True):
            old[first:, accepted] = new[:, accepted]
        if not first:
            for old, new in zip(self.start, start, strict=True):
                old[accepted] = new[accepted]

    def _accept(self, log_ratios: Floats) -> np.ndarray:
        return log_ratios > -self.rng.standard_exponential(log_ratios.shape)

    def _sizes(self) -> Floats:
        return _SMALLEST_MOVE ** self.rng.random(self.fits.shape[1])

    def _span(self) -> tuple[int, int]:
        """A first period and a number of them, which may run past the end."""
        length = len(self.fits)
        return int(self.rng.integers(length)), int(2 * length ** self.rng.random())

    def _stir(self, values: Floats, sizes: Floats, means: Floats, sds: Floats) -> Floats:
        return means + self._stir_in_time((values - means)[None], sizes, sds)[0]

    def _stir_in_time(self, values: Floats, sizes: Floats, sds: Floats | int = 1) -> Floats:
        """A Crank-Nicolson proposal for (periods, chains, ...), with a size for each chain."""
        sizes = sizes.reshape(-1, *[1] * (values.ndim - 2))
        return np.sqrt(1 - sizes**2) * values + sizes * sds * self.rng.standard_normal(values.shape)
