"""What is known without particles: the agents' records, their losses, and how errors correlate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....config.methods.tvw import TvwSettings
from ...arrays import Floats, overlay
from ..protocol import Panel
from ..standard import Rosters

_PRODUCT_DISCOUNT = 0.98


class Memory(NamedTuple):
    rosters: Rosters = Rosters()
    losses: Floats = np.zeros((0, 0, 0))  # (periods, L, K), newest first; 0 is the panel's mean
    products: Floats = np.zeros((0, 0))  # (L, L): discounted, of the consensus's errors

    def admit(self, panels: Mapping[str, Panel], settings: TvwSettings) -> "Memory":
        rosters = self.rosters.admit(panels, {name for panel in panels.values() for name in panel})
        if rosters is self.rosters:
            return self
        size, slots = len(rosters.variables), min(len(rosters.names), settings.max_regressors)
        losses = overlay(np.zeros((settings.learning_window, size, slots)), self.losses)
        return Memory(rosters, losses, overlay(np.zeros((size, size)), self.products))

    def recent_losses(self, settings: TvwSettings) -> Floats:
        """The paper's equation 11, times the learning rate: (L, K)."""
        decay = settings.learning_decay
        weights = settings.learning_rate * (1 - decay) * decay ** np.arange(len(self.losses))
        return np.einsum("t,tvk->vk", weights, self.losses)

    def remember(self, rosters: Rosters, losses: Floats, errors: Floats) -> "Memory":
        return Memory(
            rosters,
            np.concatenate([losses[None], self.losses[:-1]]),
            _PRODUCT_DISCOUNT * self.products + np.outer(errors, errors),
        )
