"""Metropolis chains on the standard normals behind a window, side by side.

The data say little about each step of the weights, so a path is best moved whole. A
Crank-Nicolson proposal keeps the normals' prior, which leaves the likelihood alone to decide,
and needs no transition density: the same moves serve every variant.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...arrays import Floats, each, take
from .model import Model
from .parts import RESIDUAL, STEP, TURBULENCE, Draws, Particles
from .window import Window

_WANTED_ACCEPTANCE = 0.3
_RECENT = 16  # periods: the newest have not been fitted yet, and matter most

Accepted = NDArray[np.bool_]


class Run(NamedTuple):
    window: Window  # with the chains where they stopped
    ends: Particles  # (kept sweeps, chains, ...): at the start of the window's last period
    acceptance: float


def run(model: Model, window: Window, sweeps: int, rng: Generator) -> Run:
    """The first fifth of the sweeps tunes the size of each kind of move, and is discarded."""
    chains = Chains(model, window, rng)
    moves, ends, shares = chains.moves(), [], []
    sizes = np.full(len(moves), 0.5)
    for sweep in range(sweeps):
        accepted = np.array([move(size).mean() for move, size in zip(moves, sizes, strict=True)])
        if model.settings.errors != "experts":
            chains.move_scores()
        if sweep < sweeps // 5:
            sizes = np.minimum(sizes * np.exp(accepted - _WANTED_ACCEPTANCE), 1.0)
        else:
            ends.append(each(np.copy, chains.path.at(-2, chains.start)))
            shares.append(accepted)
    moved = window._replace(start=chains.start, draws=chains.draws)
    return Run(moved, each(lambda *parts: np.stack(parts), *ends), float(np.mean(shares)))


class Chains:
    """A move takes its size, of which 1 is a fresh draw from the prior, and works in place."""

    def __init__(self, model: Model, window: Window, rng: Generator) -> None:
        self.model, self.periods, self.rng = model, window.periods, rng
        self.means, self.sds = take(window.means, 0), each(np.sqrt, take(window.variances, 0))
        self.start, self.draws = each(np.copy, window.start), each(np.copy, window.draws)
        self.path = model.walk(self.start, self.draws, self.periods)
        self.fits = model.fit(self.start, self.path, self.draws, self.periods)[0]

    def moves(self) -> list[Callable[[float], Accepted]]:
        s = self.model.settings
        used = {RESIDUAL: s.errors != "experts", STEP: True, TURBULENCE: self.model.turbulent}
        unknown = [which for which in used if used[which] and s.variance_uncertainty]
        return [
            *(partial(self.move_variances, which) for which in unknown),
            *[self.move_path, self.move_recent] * 2,
            self.move_bridge,
            *[self.move_switches, self.move_regimes] * (s.switching != "off"),
        ]

    def move_variances(self, which: int, size: float) -> Accepted:
        """A random walk, since the data can take these far from their prior."""
        old, new = self.start.variances, self.start.variances.copy()
        new[:, :, which] += 2 * size * self.rng.standard_normal(old.shape[:2])
        before, after = ((part - self.means.variances) / self.sds.variances for part in (old, new))
        prior = (before**2 - after**2).sum(axis=(1, 2)) / 2
        return self._propose(0, self.start._replace(variances=new), self.draws, prior)

    def move_path(self, size: float) -> Accepted:
        logits = self._stir(self.start.logits, size, self.means.logits, self.sds.logits)
        draws = self.draws._replace(steps=self._stir(self.draws.steps, size))
        return self._propose(0, self.start._replace(logits=logits), draws)

    def move_recent(self, size: float) -> Accepted:
        first = max(len(self.fits) - _RECENT, 0)
        start, draws = self._from(first)
        return self._propose(first, start, draws._replace(steps=self._stir(draws.steps, size)))

    def move_bridge(self, size: float) -> Accepted:
        """Move some steps but not their sum, which leaves the later path much as it was."""
        first, count = self._span()
        start, draws = self._from(first)
        old, steps = draws.steps[:count], draws.steps.copy()
        new = self._stir(old, size)
        steps[:count] = new - new.mean(axis=0) + old.mean(axis=0)
        return self._propose(first, start, draws._replace(steps=steps))

    def move_switches(self, size: float) -> Accepted:
        first, count = self._span()
        start, draws = self._from(first)
        switches = draws.switches.copy()
        switches[:count] = self._stir(switches[:count], size)
        return self._propose(first, start, draws._replace(switches=switches))

    def move_regimes(self, size: float) -> Accepted:
        """The first regimes, and the drifts."""
        regimes = self._stir(self.start.regimes, size, self.means.regimes, self.sds.regimes)
        drifts = self._stir(self.start.drifts, size, self.means.drifts, self.sds.drifts)
        return self._propose(0, self.start._replace(regimes=regimes, drifts=drifts), self.draws)

    def move_scores(self) -> None:
        """Fresh draws, judged period by period. A chain of a bank keeps its draws of the agents."""
        old, normal = self.draws, self.rng.standard_normal
        scores = old.scores if self.model.settings.bank else normal(old.scores.shape)
        new = old._replace(scores=scores, tails=normal(old.tails.shape))
        fits = self.model.fit(self.start, self.path, new, self.periods)[0]
        accepted = self._accept(fits - self.fits)
        for kept, proposed in (old.scores, new.scores), (old.tails, new.tails), (self.fits, fits):
            kept[accepted] = proposed[accepted]

    def _propose(
        self, first: int, start: Particles, draws: Draws, prior: Floats | float = 0.0
    ) -> Accepted:
        """`start` and `draws` are from period `first` on. `prior` is a log ratio."""
        periods = take(self.periods, slice(first, None))
        path = self.model.walk(start, draws, periods)
        fits = self.model.fit(start, path, draws, periods)[0]
        accepted = self._accept((fits - self.fits[first:]).sum(axis=0) + prior)
        olds = self.fits, *self.path, self.draws.steps, self.draws.switches
        for old, new in zip(olds, (fits, *path, draws.steps, draws.switches), strict=True):
            old[first:, accepted] = new[:, accepted]
        if not first:
            for old, new in zip(self.start, start, strict=True):
                old[accepted] = new[accepted]
        return accepted

    def _accept(self, log_ratios: Floats) -> Accepted:
        return log_ratios > -self.rng.standard_exponential(log_ratios.shape)

    def _from(self, first: int) -> tuple[Particles, Draws]:
        return self.path.at(first, self.start), take(self.draws, slice(first, None))

    def _span(self) -> tuple[int, int]:
        """A first period and a number of them, which may run past the end."""
        length = len(self.fits)
        return int(self.rng.integers(length)), int(2 * length ** self.rng.random())

    def _stir(
        self, values: Floats, size: float, means: Floats | float = 0.0, sds: Floats | float = 1.0
    ) -> Floats:
        """A Crank-Nicolson proposal."""
        noise = size * sds * self.rng.standard_normal(values.shape)
        return means + np.sqrt(1 - size**2) * (values - means) + noise
