"""The rolling window: its periods, what was known before each, and the chains that run over it."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...arrays import Floats, each, join, overlay, take
from ..overlaps import is_overfull
from .model import TvwModel
from .shapes import Draws, Particles, Periods

_KEPT = 0.95  # the correlation of a constant with itself a window earlier
_FARTHEST = 4.0  # in sds: of a constant's mean from its prior, and of a chain from the filter


class RefitWindow(NamedTuple):
    periods: Periods
    means: Particles  # of the unknowns at the start of each period, with time in place of n
    variances: Particles
    start: Particles  # each chain's unknowns at the start of the first period
    draws: Draws


def empty(model: TvwModel, start: Particles, rng: Generator) -> RefitWindow:
    """Return a window without periods, shaped for these chains."""
    none = take(start, slice(0))
    periods = Periods(*(np.zeros((0,) * axes) for axes in (4, 4, 4, 4, 4, 3, 2, 2, 1)))
    return RefitWindow(
        periods=periods, means=none, variances=none, start=start, draws=model.draw(0, start, rng)
    )


def widen(model: TvwModel, window: RefitWindow, fresh: Particles, rng: Generator) -> RefitWindow:
    """Make room for new agents and variables, which `fresh` has at their priors."""
    length = len(window.draws.tails)
    zeros = each(lambda part: np.zeros((length, *part.shape[1:])), fresh)
    ones = each(np.ones_like, zeros)._replace(logits=zeros.logits.copy())
    return RefitWindow(
        periods=window.periods,
        means=each(overlay, zeros, window.means),
        variances=each(overlay, ones, window.variances),
        start=each(overlay, fresh, window.start),
        draws=each(overlay, model.draw(length, fresh, rng), window.draws),
    )


def conform(periods: Periods, like: Periods) -> Periods:
    """Pad past periods for the agents and variables that are new in `like`, as absent."""
    return each(
        lambda old, new: (
            overlay(np.zeros((len(old), *new.shape[1:])), old)
            if old.shape[1:] != new.shape[1:]
            else old
        ),
        periods,
        like,
    )


def extend(
    model: TvwModel, window: RefitWindow, period: Periods, known: Particles, rng: Generator
) -> RefitWindow:
    """Add a period, before which the filter had the particles `known`. The oldest may go."""
    means, variances = _summarise(known)
    longer = RefitWindow(
        periods=join([conform(window.periods, period), period]),
        means=join([window.means, means]),
        variances=join([window.variances, variances]),
        start=window.start,
        draws=join([window.draws, model.draw(1, window.start, rng)]),
    )
    while is_overfull(longer.periods.powers, model.settings.window):
        longer = _drop_oldest(model, longer)
    return longer


def _summarise(known: Particles) -> tuple[Particles, Particles]:
    """Summarise the particles as independent normals, moved a little toward the prior.

    That lets the constants change in the long run, and heals a cloud that has collapsed.
    """
    means = each(lambda part: _KEPT * part.mean(axis=0)[None].clip(-_FARTHEST, _FARTHEST), known)
    variances = each(lambda part: 1 + _KEPT**2 * (part.var(axis=0, keepdims=True) - 1), known)
    # Only the logits' differences matter, and centring takes a share from each one's variance.
    logits, width = _centre(known.logits), known.logits[0, 0].size
    spread = logits.var(axis=0, keepdims=True) * width / max(width - 1, 1)
    centre = logits.mean(axis=0, keepdims=True)
    return means._replace(logits=centre), variances._replace(logits=spread)


def _drop_oldest(model: TvwModel, window: RefitWindow) -> RefitWindow:
    first, rest = slice(1), slice(1, None)
    path = model.walk(window.start, take(window.draws, first), take(window.periods, first))
    start = path.at(1, window.start)
    means = window.means
    variances = window.variances
    centre = means.logits[1]
    reach = _FARTHEST * np.sqrt(variances.logits[1])
    return RefitWindow(
        periods=take(window.periods, rest),
        means=take(means, rest),
        variances=take(variances, rest),
        start=start._replace(logits=np.clip(_centre(start.logits), centre - reach, centre + reach)),
        draws=take(window.draws, rest),
    )


def _centre(logits: Floats) -> Floats:
    return logits - logits.mean(axis=(2, 3), keepdims=True)
