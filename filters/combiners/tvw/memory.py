"""The part of the state that needs no particles: the agents' past losses and errors.

It also chooses the losses' decay and window, under `tune_learning`. The paper searches a grid on
the sample that it then reports. Here each point of the grid keeps a record of the errors that it
would have made, and the best so far is used. A point's forecast is the agents' means, weighted by
its learning term alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....config.methods.combiners import TvwSettings
from ...arrays import Floats, overlay
from ..overlaps import LONGEST_GAP, NEVER, Pace
from ..protocol import Panel
from ..standard import Rosters
from .dynamics import FARTHEST_LOGIT

_PRODUCT_DISCOUNT = 0.98
DECAYS = np.arange(2, 20) / 20
_DISCOUNT = 0.99  # of the records, for each outcome
_LARGEST_ERROR = 6.0  # in usual errors


class Memory(NamedTuple):
    rosters: Rosters = Rosters()
    losses: Floats = np.zeros((0, 0, 0))  # (periods, L, K), newest first; 0 is the panel's mean
    products: Floats = np.zeros((0, 0))  # (L, L): discounted, of the consensus's errors
    records: Floats = np.zeros((0, 0))  # of each decay and window: see `add_to_records`
    last: int = NEVER  # the number of the last period learned

    def admit(self, panels: Mapping[str, Panel], settings: TvwSettings) -> "Memory":
        rosters = self.rosters.admit(panels, {name for panel in panels.values() for name in panel})
        if rosters is self.rosters:
            return self
        size = len(rosters.variables)
        slots = min(len(rosters.names), settings.max_regressors)
        length = settings.learning_window + LONGEST_GAP  # enough for a panel that lies far ahead
        losses = overlay(np.zeros((length, size, slots)), self.losses)
        products = overlay(np.zeros((size, size)), self.products)
        return self._replace(rosters=rosters, losses=losses, products=products)

    def known_losses(self, pace: Pace, settings: TvwSettings) -> Floats:
        """Return the losses that were known when a panel was made, (periods, L, K)."""
        known = self.losses[pace.overlap : pace.overlap + settings.learning_window]
        return overlay(np.zeros((settings.learning_window, *known.shape[1:])), known)

    def recent_losses(self, pace: Pace, settings: TvwSettings) -> Floats:
        """Return the paper's equation 11 times the learning rate, (L, K)."""
        decay, window = tuned_learning(self.records, settings)
        weights = settings.learning_rate * (1 - decay) * decay ** np.arange(window)
        return np.einsum("t,tvk->vk", weights, self.known_losses(pace, settings)[:window])

    def remember(self, losses: Floats, errors: Floats, pace: Pace, window: int) -> "Memory":
        """Add one period's losses and errors. A period that was skipped has no losses."""
        passed = np.zeros((pace.gap - 1, *losses.shape))
        longer = np.concatenate([pace.power * losses[None], passed, self.losses])
        products = _PRODUCT_DISCOUNT**pace.power * self.products
        return self._replace(
            losses=longer[: window + LONGEST_GAP],
            products=products + pace.power * np.outer(errors, errors),
            last=pace.period,
        )


def no_records(settings: TvwSettings) -> Floats:
    """Return zero squared errors, (decays, windows). It is empty without `tune_learning`."""
    return np.zeros((len(DECAYS), settings.learning_window * settings.tune_learning))


def tuned_learning(records: Floats, settings: TvwSettings) -> tuple[float, int]:
    """Return the best decay and window so far, or the settings' own while all tie."""
    if not records.size or np.ptp(records) <= 1e-9 * records.max():
        return settings.learning_decay, settings.learning_window
    # Windows longer than the past have equal records, and the longest is taken.
    decay, window = np.argwhere(records <= records.min() * (1 + 1e-9))[-1]
    return float(DECAYS[decay]), int(window) + 1


def add_to_records(
    records: Floats, losses: Floats, shares: Floats, errors: Floats, rate: float, power: float
) -> Floats:
    """Add one period's squared error to the record of each decay and window.

    `losses` (periods, L, K) are those known when it was forecast, newest first. `shares` and
    `errors` are each slot's, (L, K), in usual errors and 0 if it was not observed.
    """
    steps = rate * (1 - DECAYS[:, None]) * DECAYS[:, None] ** np.arange(len(losses))
    totals = np.cumsum(steps[:, :, None, None] * losses, axis=1)
    least = np.where(shares > 0, totals, np.inf).min(axis=3, keepdims=True)
    odds = shares * np.exp((least - totals).clip(-FARTHEST_LOGIT, 0))
    misses = (odds * errors).sum(axis=3) / (odds.sum(axis=3) + 1e-300)
    return _DISCOUNT * records + power * np.minimum(misses**2, _LARGEST_ERROR**2).sum(axis=2)
