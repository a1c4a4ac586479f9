"""`equal_pool` and `median`, the combiners that learn nothing."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ...config.methods import MethodSettings
from ...config.settings import HUB_LEVELS
from ..densities import Density, Mixture, Quantiles
from ..joint import Copula, Joint, JointMixture, Product
from ..methods import Info
from .panels import PanelTable
from .protocol import (
    Case,
    Combiner,
    JointCase,
    JointCombiner,
    JointPanel,
    JointPrediction,
    Panel,
    Prediction,
)

_TAIL_LEVELS = ndtr(np.array([-4.0, -3.5, -3.0, -2.65]))
LEVELS = np.concatenate([_TAIL_LEVELS, HUB_LEVELS, 1 - _TAIL_LEVELS[::-1]])
"""The levels of a forecast that is published as quantiles: the hubs', and four in each tail."""


class _Pool(Combiner[tuple[()]]):
    settings = MethodSettings()

    def start(self) -> tuple[()]:
        return ()

    def update(self, state: tuple[()], datum: Case, rng: Generator) -> tuple[tuple[()], Info]:
        return state, Info()

    def predict(self, state: tuple[()], panel: Panel, rng: Generator) -> Prediction:
        return self._combine(panel)

    def predict_many(
        self, states: Sequence[tuple[()]], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        """Combine each panel without asking for a generator, which is slow to make."""
        if type(self).predict is not _Pool.predict:  # a subclass's own may draw
            return super().predict_many(states, panels, rngs)
        return [self._combine(panel) for panel in panels]

    @abstractmethod
    def _combine(self, panel: Panel) -> Prediction: ...


class EqualPool(_Pool):
    """The mean of the agents' densities."""

    def _combine(self, panel: Panel) -> Prediction:
        pool = Mixture(list(PanelTable.of(panel).densities))
        return Prediction(pool, np.full((len(panel), 3), 1 / len(panel)))


class JointEqualPool(JointCombiner[tuple[()]]):
    """The mean of the agents' joint densities.

    A variable that an agent lacks is filled in, independently, by the pool of those that have it.
    So each marginal is the equal pool of the agents that cover it.
    """

    settings = MethodSettings()

    def start(self) -> tuple[()]:
        return ()

    def update(self, state: tuple[()], datum: JointCase, rng: Generator) -> tuple[tuple[()], Info]:
        return state, Info()

    def predict(self, state: tuple[()], panel: JointPanel, rng: Generator) -> JointPrediction:
        marginals: dict[str, list[Density]] = {}
        alike: dict[frozenset[str], list[Joint]] = {}  # these share one copy of what they lack
        for agent in panel.values():
            alike.setdefault(frozenset(agent.variables), []).append(agent)
            for name in agent.variables:
                marginals.setdefault(name, []).append(agent.marginal(name))
        pools = {name: Mixture(marginals[name]) for name in sorted(marginals)}
        parts: list[Joint] = []
        for covered, agents in alike.items():
            own = JointMixture(agents, variables=sorted(covered))
            lacking = [name for name in pools if name not in covered]
            filling = [pools[name] for name in lacking]
            parts.append(Product([own, Copula(lacking, filling)]) if lacking else own)
        counts = [len(agents) for agents in alike.values()]
        weights = {name: np.repeat(pool.weights[:, None], 3, 1) for name, pool in pools.items()}
        return JointPrediction(JointMixture(parts, counts) if parts[1:] else parts[0], weights)


class Median(_Pool):
    """At each level, the median of the agents' quantiles.

    An agent's weight is its share of the levels at which it is in the middle.
    """

    def _combine(self, panel: Panel) -> Prediction:
        quantiles = PanelTable.of(panel).quantiles(LEVELS)
        ordered = np.sort(quantiles, axis=0)
        low, high = ordered[(len(panel) - 1) // 2], ordered[len(panel) // 2]
        middle = (quantiles == low) | (quantiles == high)
        shares = (middle / middle.sum(axis=0)).sum(axis=1) / len(LEVELS)
        return Prediction.certain(Quantiles(LEVELS, (low + high) / 2), shares)
