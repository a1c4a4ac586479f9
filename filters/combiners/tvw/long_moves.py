"""Long moves of a window's logits, for the variants in which they are a plain autoregression.

A Hamiltonian move takes their paths and the variances a long way. But the outcomes often ask only
that some one agent should lead, and no smooth path goes from one leader to another. So two agents
also swap their logits, over whichever stretches of the window a draw from the posterior picks.

A position holds the scores of the L residual variances and of the G step variances. Then, for each
of the G K logits, come T + 1 standard normals: its start and its steps.
"""

from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ... import hamiltonian
from ...arrays import Floats, Ints, each, long_kernel
from ...densities.base import SCORES
from ...regimes import choose
from . import gradients
from .dynamics import FARTHEST_LOGIT
from .model import Path, TvwModel
from .shapes import RESIDUAL, STEP, Draws, Particles, Periods

_MOST_LEAPS = 28
_SWAPS = 2  # for each group of weights, after each Hamiltonian move
_NEWS = 0.04  # about the precision that a period adds to the log of its residual's variance


def suits(model: TvwModel) -> bool:
    """Return whether the long moves apply to this variant of the model."""
    s = model.settings
    is_plain = s.dynamics == "logistic" and s.switching in ("off", "variances")
    return is_plain and s.errors != "experts" and s.sharing != "across" and not s.bank


class LongMoves:
    """The moves over one window. `means` and `sds` are the prior at its start."""

    def __init__(self, model: TvwModel, periods: Periods, means: Particles, sds: Particles) -> None:
        self.model, self.terms = model, _terms(periods)
        self.roots, self.variables = periods.roots, periods.observed.shape[1]
        _, self.groups, _, self.slots = periods.moving.shape
        self.moving = _time_last(periods.moving.reshape(len(periods.moving), -1))
        self.first = np.array([means.logits.ravel(), sds.logits.ravel()])
        self.centres, self.spreads = self._scores(means), self._scores(sds)
        news = np.append(_NEWS * periods.powers @ periods.observed, np.zeros(self.groups))
        # A position's unit for each score is about its posterior sd.
        self.units = (self.spreads**-2 + model.settings.variance_uncertainty**2 * news) ** -0.5

    def move(
        self, start: Particles, path: Path, draws: Draws, size: float, rng: Generator
    ) -> tuple[Particles, Draws, Floats, NDArray[np.bool_]]:
        """Return the new unknowns, their log likelihoods, and which proposals were accepted."""
        variances = start.variances.copy()
        variances[:, :, RESIDUAL] = 0.0
        noises = _time_last(self.model.noises(start._replace(variances=variances), path, draws))
        correlated = self.roots @ draws.scores.transpose(0, 2, 3, 1)
        given = noises, correlated.transpose(3, 1, 2, 0).copy()

        old = self._position(start, draws, rng)
        slope = partial(self.slope, *given)
        new, gains = hamiltonian.propose(old, slope, size, _MOST_LEAPS, rng)
        fits, proposed = self.fits(*given, old), self.fits(*given, new)
        gains += (proposed - fits).sum(axis=1) + self.log_prior(new) - self.log_prior(old)
        accepted = gains > -rng.standard_exponential(len(old))
        old[accepted], fits[accepted] = new[accepted], proposed[accepted]

        logits, normals, sds, factors = self._unpack(old)
        for group in [*range(self.groups)] * _SWAPS * (self.slots > 1):
            self._swap(group, logits, normals, sds, fits, (factors * noises, given[1]), rng)
        scores = old[:, : len(self.units)] * self.units
        variances[:, :, RESIDUAL] = scores[:, : self.variables]
        variances[:, : self.groups, STEP] = scores[:, self.variables :]
        first = logits[:, :, 0].reshape(start.logits.shape).copy()
        steps = np.moveaxis(normals[:, :, 1:], 2, 0).reshape(draws.steps.shape).copy()
        moved = start._replace(logits=first, variances=variances)
        return moved, draws._replace(steps=steps), fits.T.copy(), accepted

    def log_prior(self, position: Floats) -> Floats:
        head, rest = np.hsplit(position, [len(self.units)])
        far = (head * self.units - self.centres) / self.spreads
        return -((far**2).sum(axis=1) + np.einsum("nd,nd->n", rest, rest)) / 2

    def fits(self, noises: Floats, draws: Floats, position: Floats) -> Floats:
        """Return each period's log likelihood at a position.

        `noises` are the residuals' sds at a score of 0, and `draws` are as in `gradients.fit`.
        """
        logits, _, _, factors = self._unpack(position)
        return gradients.fit(logits, factors * noises, draws, self.terms, False)[0]

    def slope(self, noises: Floats, draws: Floats, position: Floats) -> Floats:
        """Return the gradient of the sum of `fits` and `log_prior`."""
        s = self.model.settings
        head = len(self.units)
        count = len(position)
        logits, normals, sds, factors = self._unpack(position)
        _, by_logit, by_noise = gradients.fit(logits, factors * noises, draws, self.terms, True)
        by_normal, by_sd = gradients.walk_back(by_logit, normals, sds, self.moving, s.persistence)
        by_normal[:, :, 0] *= self.first[1]
        by_sds = np.concatenate([by_noise, by_sd.reshape(count, self.groups, -1).sum(axis=2)], 1)
        prior = (self.centres - position[:, :head] * self.units) / self.spreads**2
        by_score = self.units * (prior + by_sds * s.variance_uncertainty / 2)
        by_normal -= normals
        return np.concatenate([by_score, by_normal.reshape(count, -1)], axis=1)

    def _scores(self, unknowns: Particles) -> Floats:
        parts = unknowns.variances[..., RESIDUAL], unknowns.variances[..., : self.groups, STEP]
        return np.concatenate(parts, axis=-1)

    def _position(self, start: Particles, draws: Draws, rng: Generator) -> Floats:
        """Pack the unknowns into a position. A start that is known gets any normal."""
        mean, sd = self.first
        logits = start.logits.reshape(len(start.logits), -1)
        firsts = np.divide(logits - mean, sd, rng.normal(size=logits.shape), where=sd > 0)
        normals = _time_last(np.vstack([firsts[None], draws.steps.reshape(-1, *logits.shape)]))
        return np.hstack([self._scores(start) / self.units, normals.reshape(len(logits), -1)])

    def _unpack(self, position: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the logits, their normals, the steps' sds and the residuals' factors."""
        s, head = self.model.settings, len(self.units)
        factors = np.sqrt(self.model.factors(position[:, :head] * self.units))
        sds = s.step_variance**0.5 * factors[:, self.variables :].repeat(self.slots, axis=1)
        normals = position[:, head:].reshape(*sds.shape, -1).copy()
        first = self.first[0] + self.first[1] * normals[:, :, 0]
        logits = gradients.walk(first, normals, sds, self.moving, s.persistence)
        return logits, normals, sds, factors[:, : self.variables, None]

    def _swap(
        self,
        group: int,
        logits: Floats,
        normals: Floats,
        sds: Floats,
        fits: Floats,
        given: tuple[Floats, Floats],
        rng: Generator,
    ) -> None:
        """Swap two agents' logits over some stretches of the window, in place.

        A pair is picked by its share of the last period's odds, which swapping it cannot change.
        """
        count, offset = len(logits), group * self.slots
        one = choose(np.exp(logits[:, offset : offset + self.slots, -2]), rng.random(count))
        other = (one + rng.integers(1, self.slots, count)) % self.slots
        pairs = offset + np.column_stack([one, other])
        chains = np.arange(count)[:, None]
        swapped = logits.copy()
        swapped[chains, pairs] = logits[chains, pairs[:, ::-1]]
        rivals = gradients.fit(swapped, *given, self.terms, False)[0]
        _draw_swaps(
            logits,
            normals,
            fits,
            rivals,
            pairs,
            sds,
            first=self.first,
            moving=self.moving,
            persistence=self.model.settings.persistence,
            uniforms=rng.random((count, logits.shape[2])),
        )


def _time_last(array: Floats) -> Floats:
    return np.moveaxis(array, 0, -1).copy()


def _terms(periods: Periods) -> gradients.WindowTerms:
    seen = periods.observed[:, :, None]
    means, sds = periods.lines.swapaxes(0, 1)
    ties = periods.roots @ periods.roots.mT
    terms = gradients.WindowTerms(
        tilts=periods.tilts[:, :, 0],
        means=seen * (means - periods.outcomes[:, :, None]),
        sds=seen * sds,
        excess=seen[..., None] * (periods.tables - means[..., None] - sds[..., None] * SCORES),
        correlations=ties,
        precision=np.linalg.inv(np.where(seen * seen.mT, ties[:, 0], np.eye(seen.shape[1]))) * seen,
        observed=periods.observed,
        powers=periods.powers,
    )
    return each(_time_last, terms)


@long_kernel
def _draw_swaps(
    logits: Floats,
    normals: Floats,
    fits: Floats,
    rivals: Floats,
    pairs: Ints,
    sds: Floats,
    first: Floats,
    moving: Floats,
    persistence: float,
    uniforms: Floats,
) -> None:
    """Draw the periods in which a pair is swapped, as the path of a hidden Markov chain.

    Two logits that move alike can be swapped, and their steps are then as likely as they were. Only
    where a stretch begins or ends must a step cross from one path to the other.
    """
    length = fits.shape[1]
    odds, crossing = np.empty(length + 1), np.empty(length)  # of a swap, and of a change
    is_swapped = np.empty(length + 1, np.bool_)
    for n in range(len(logits)):
        j, k, sd = pairs[n, 0], pairs[n, 1], sds[n, pairs[n, 0]]
        a, b, reach = logits[n, j], logits[n, k], 0.0
        for t in range(length + 1):
            reach = max(reach, abs(a[t]), abs(b[t]))
        if reach >= FARTHEST_LOGIT:  # a path that is held back no longer shows its steps
            continue
        log, is_free = 0.0, first[1, j] > 0 and first[1, k] > 0
        for h, own, other in ((j, a[0], b[0]), (k, b[0], a[0])):
            log += ((own - first[0, h]) ** 2 - (other - first[0, h]) ** 2) / first[1, h] ** 2 / 2
        odds[0] = np.exp(min(log, 100.0)) if is_free else 0.0
        for t in range(length):
            gain = np.exp(min(max(rivals[n, t] - fits[n, t], -100.0), 100.0))
            is_alike = moving[j, t] == moving[k, t]
            odds[t] = min(odds[t] * gain, 1e100) if is_alike else 0.0
            log = -persistence * (a[t] - b[t]) * (a[t + 1] - b[t + 1]) / sd**2
            crossing[t] = np.exp(min(log, 100.0)) if is_alike and moving[j, t] else 0.0
            odds[t + 1] = (odds[t] + crossing[t]) / (1 + odds[t] * crossing[t])
        is_swapped[length] = uniforms[n, length] * (1 + odds[length]) < odds[length]
        for t in range(length - 1, -1, -1):
            stay, swap = (
                (crossing[t], odds[t]) if is_swapped[t + 1] else (1.0, odds[t] * crossing[t])
            )
            is_swapped[t] = uniforms[n, t] * (stay + swap) < swap
        for t in range(length + 1):
            if is_swapped[t]:
                a[t], b[t] = b[t], a[t]
        for t in range(length):
            fits[n, t] = rivals[n, t] if is_swapped[t] else fits[n, t]
            if moving[j, t] and (is_swapped[t] or is_swapped[t + 1]):
                normals[n, j, t + 1] = (a[t + 1] - persistence * a[t]) / sd
                normals[n, k, t + 1] = (b[t + 1] - persistence * b[t]) / sd
