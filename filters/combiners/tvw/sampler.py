"""The refit: Metropolis chains on the standard normals from which a whole window follows.

The data say little about each step of the weights, so a path is best moved whole. The usual
variants use `long_moves`. The others use Crank-Nicolson proposals, which preserve the normals'
prior, so the likelihood alone decides and no transition density is needed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ... import hamiltonian
from ...arrays import Floats, each, take
from ...convergence import MOST_ROUNDS, burn_in, convergence, is_enough
from ...methods import Info
from ...randomness import normals
from . import long_moves
from .model import TvwModel
from .shapes import RESIDUAL, STEP, TURBULENCE, Draws, Particles, Periods
from .window import RefitWindow

_WANTED_ACCEPTANCE = 0.3
_SETTLING = 8
_RECENT = 16  # periods: the newest have not been fitted yet, and matter most

Accepted = NDArray[np.bool_]


class Run(NamedTuple):
    window: RefitWindow  # with the chains where they stopped
    ends: Particles  # (kept sweeps, chains, ...): at the start of the window's last period
    info: Info


def run(model: TvwModel, window: RefitWindow, sweeps: int, rng: Generator) -> Run:
    """Sweep in rounds until the chains agree.

    The first sweeps tune the size of each kind of move, and are discarded.
    """
    chains = Chains(model, window, rng)
    moves, ends, shares = chains.moves(), [], []
    sizes = np.full(len(moves), 0.5)
    wanted = np.full(len(moves), _WANTED_ACCEPTANCE)
    if long_moves.suits(model):
        sizes[0], wanted[0] = 0.35, hamiltonian.WANTED_ACCEPTANCE
        chains.settle()
    for sweep in range(MOST_ROUNDS * sweeps):
        accepted = np.array([move(size).mean() for move, size in zip(moves, sizes, strict=True)])
        if model.settings.errors != "experts":
            chains.move_scores()
        if sweep < burn_in(sweeps):
            sizes = np.minimum(sizes * np.exp(accepted - wanted), 1.0)
            continue
        ends.append(each(np.copy, chains.path.at(-2, chains.start)))
        shares.append(accepted)
        if (sweep + 1) % sweeps == 0:
            kept = each(lambda *parts: np.stack(parts), *ends)
            ess, rhat = _convergence(model, kept, take(window.periods, [-1]))
            # Without the long moves, another round would seldom be enough either.
            if is_enough(sweeps, rhat) or not long_moves.suits(model):
                break
    moved = window._replace(start=chains.start, draws=chains.draws)
    return Run(moved, kept, Info(ess, 1.0, float(np.mean(shares)), rhat))


def _convergence(
    model: TvwModel, kept: Particles, last: Periods
) -> tuple[float | None, float | None]:
    """Return the ESS and R-hat of the last weights and variances. A bank counts as one chain."""
    s = model.settings
    sweeps, chains = kept.logits.shape[:2]
    flat = each(lambda part: part.reshape(sweeps * chains, *part.shape[2:]), kept)
    parts = [model.weights(flat.logits[None], last), np.log(model.step_sds(flat))]
    if s.errors != "experts":
        parts.append(np.log(model.residual_sds(flat, flat.regimes[None])))
    draws = np.concatenate([part.reshape(sweeps, chains, -1) for part in parts], axis=2)
    return convergence(draws.reshape(sweeps, 1, -1) if s.bank else draws)


class Chains:
    """The chains and their moves. A move works in place, and a size of 1 draws from the prior."""

    def __init__(self, model: TvwModel, window: RefitWindow, rng: Generator) -> None:
        self.model = model
        self.periods = window.periods
        self.rng = rng
        self.means = take(window.means, 0)
        self.sds = each(np.sqrt, take(window.variances, 0))
        self.start, self.draws = each(np.copy, window.start), each(np.copy, window.draws)
        self.path = model.walk(self.start, self.draws, self.periods)
        self.fits = model.fit(self.start, self.path, self.draws, self.periods)[0]

    def moves(self) -> list[Callable[[float], Accepted]]:
        """Return the moves of one sweep, for this variant of the model."""
        s = self.model.settings
        used = {RESIDUAL: s.errors != "experts", STEP: True, TURBULENCE: self.model.turbulent}
        unknown = [which for which in used if used[which] and s.variance_uncertainty]
        paths: list[Callable[[float], Accepted]]
        if long_moves.suits(self.model):
            mover = long_moves.LongMoves(self.model, self.periods, self.means, self.sds)
            paths = [partial(self.move_far, mover)]
            unknown = [which for which in unknown if which == TURBULENCE]
        else:
            paths = [self.move_path, self.move_recent, self.move_bridge] * 3
        return [
            *paths,
            *(partial(self.move_variances, which) for which in unknown),
            *[self.move_switches, self.move_regimes] * (s.switching != "off"),
        ]

    def settle(self) -> None:
        """Take short moves first, since a long move from an unlikely start would overshoot."""
        for _ in range(_SETTLING):
            self.move_scores()
            self.move_variances(RESIDUAL, 0.5)

    def move_far(self, mover: long_moves.LongMoves, size: float) -> Accepted:
        self.start, self.draws, self.fits, accepted = mover.move(
            self.start, self.path, self.draws, size, self.rng
        )
        self.path = self.model.walk(self.start, self.draws, self.periods)
        return accepted

    def move_variances(self, which: int, size: float) -> Accepted:
        """Move one variance by a random walk, since it may lie far from its prior."""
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
        """Move the first regimes and the drifts."""
        regimes = self._stir(self.start.regimes, size, self.means.regimes, self.sds.regimes)
        drifts = self._stir(self.start.drifts, size, self.means.drifts, self.sds.drifts)
        return self._propose(0, self.start._replace(regimes=regimes, drifts=drifts), self.draws)

    def move_scores(self) -> None:
        """Redraw the agents and tails, period by period. A bank keeps its agents' draws."""
        old = self.draws
        scores = old.scores if self.model.settings.bank else normals(old.scores.shape, self.rng)
        new = old._replace(scores=scores, tails=self.rng.standard_normal(old.tails.shape))
        fits = self.model.fit(self.start, self.path, new, self.periods)[0]
        accepted = self._accept(fits - self.fits)
        for kept, proposed in (old.scores, new.scores), (old.tails, new.tails), (self.fits, fits):
            kept[accepted] = proposed[accepted]

    def _propose(
        self, first: int, start: Particles, draws: Draws, prior: Floats | float = 0.0
    ) -> Accepted:
        """Accept or reject new unknowns from period `first` on. `prior` is a log ratio."""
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
        """Draw a first period and a length, which may run past the window's end."""
        length = len(self.fits)
        return int(self.rng.integers(length)), int(2 * length ** self.rng.random())

    def _stir(
        self, values: Floats, size: float, means: Floats | float = 0.0, sds: Floats | float = 1.0
    ) -> Floats:
        """Return a Crank-Nicolson proposal."""
        noise = size * sds * self.rng.standard_normal(values.shape)
        return means + np.sqrt(1 - size**2) * (values - means) + noise
