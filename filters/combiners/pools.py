"""Combinations that learn nothing."""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ...config.settings import HUB_LEVELS
from ..densities import Mixture, Quantiles
from ..methods import Info
from .protocol import Case, Combiner, Panel, Prediction

_TAIL_LEVELS = ndtr(np.array([-4.0, -3.5, -3.0, -2.65]))
_LEVELS = np.concatenate([_TAIL_LEVELS, HUB_LEVELS, 1 - _TAIL_LEVELS[::-1]])


class _Pool(Combiner[tuple[()]]):
    def start(self) -> tuple[()]:
        return ()

    def update(self, state: tuple[()], datum: Case, rng: Generator) -> tuple[tuple[()], Info]:
        return state, Info()


class EqualPool(_Pool):
    """The mean of the agents' densities."""

    def predict(self, state: tuple[()], panel: Panel, rng: Generator) -> Prediction:
        return Prediction(Mixture(list(panel.values())), np.full((len(panel), 3), 1 / len(panel)))


class Median(_Pool):
    """At each level, the median of the agents' quantiles.

    An agent's weight is its share of the levels at which it is in the middle.
    """

    def predict(self, state: tuple[()], panel: Panel, rng: Generator) -> Prediction:
        quantiles = np.array([density.quantile(_LEVELS) for density in panel.values()])
        low, high = np.sort(quantiles, axis=0)[[(len(panel) - 1) // 2, len(panel) // 2]]
        middle = (quantiles == low) | (quantiles == high)
        shares = (middle / middle.sum(axis=0)).mean(axis=1)
        return Prediction(Quantiles(_LEVELS, (low + high) / 2), np.repeat(shares[:, None], 3, 1))
