"""What is known without particles: the agents' records, their losses, and how errors correlate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....config.methods.tvw import TvwSettings
from ...arrays import Floats, overlay
from ..pace import LONGEST_GAP, NEVER, Pace
from ..protocol import Panel
from ..standard import Rosters
from . import tuning

_PRODUCT_DISCOUNT = 0.98


class Memory(NamedTuple):
    rosters: Rosters = Rosters()
    losses: Floats = np.zeros((0, 0, 0))  # (periods, L, K), newest first; 0 is the panel's mean
    products: Floats = np.zeros((0, 0))  # (L, L): discounted, of the consensus's errors
    records: Floats = np.zeros((0, 0))  # of each decay and window: see `tuning`
    last: int = NEVER  # the number of the last period learned

    def admit(self, panels: Mapping[str, Panel], settings: TvwSettings) -> "Memory":
        rosters = self.rosters.admit(panels, {name for panel in panels.values() for name in panel})
        if rosters is self.rosters:
            return self
        size, slots = len(rosters.variables), min(len(rosters.names), settings.max_regressors)
        length = settings.learning_window + LONGEST_GAP  # enough for a panel that lies far ahead
        losses = overlay(np.zeros((length, size, slots)), self.losses)
        products = overlay(np.zeros((size, size)), self.products)
        return self._replace(rosters=rosters, losses=losses, products=products)

    def known_losses(self, pace: Pace, settings: TvwSettings) -> Floats:
        """Of the `learning_window` periods before a panel was made: (periods, L, K)."""
        known = self.losses[pace.overlap : pace.overlap + settings.learning_window]
        return overlay(np.zeros((settings.learning_window, *known.shape[1:])), known)

    def recent_losses(self, pace: Pace, settings: TvwSettings) -> Floats:
        """The paper's equation 11, times the learning rate: (L, K)."""
        decay, window = tuning.choose(self.records, settings)
        weights = settings.learning_rate * (1 - decay) * decay ** np.arange(window)
        return np.einsum("t,tvk->vk", weights, self.known_losses(pace, settings)[:window])

    def remember(self, losses: Floats, errors: Floats, pace: Pace, window: int) -> "Memory":
        """A period that was passed over has no losses."""
        passed = np.zeros((pace.gap - 1, *losses.shape))
        longer = np.concatenate([pace.power * losses[None], passed, self.losses])
        products = _PRODUCT_DISCOUNT**pace.power * self.products
        return self._replace(
            losses=longer[: window + LONGEST_GAP],
            products=products + pace.power * np.outer(errors, errors),
            last=pace.period,
        )
