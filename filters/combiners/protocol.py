"""The shape of every combiner: start, predict, update, refit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..densities import Density
from ..joint import Joint
from ..methods import Method, State

Panel = Mapping[str, Density]
"""Each agent's forecast of one period. It holds at least one."""


class Case(NamedTuple):
    """A panel, and what then happened."""

    panel: Panel
    observed: float


class Prediction(NamedTuple):
    density: Density
    weights: Floats  # (agents, 3) in the panel's order: mean, 5% and 95% quantiles

    @classmethod
    def certain(cls, density: Density, weights: Floats) -> "Prediction":
        """With one weight for each agent, which has no interval."""
        return cls(density, np.column_stack([weights] * 3))


class Combiner(Method[State, Case]):
    @abstractmethod
    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        """Combine one period's forecasts. The state is left as it was."""

    def predict_many(
        self, states: Sequence[State], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        """All the forecasts of a round. No result may depend on the others."""
        return [self.predict(*task) for task in zip(states, panels, rngs, strict=True)]

    def learns_by_lead(self, panel: Panel) -> bool:
        """Whether the spread that it gives such a panel is one that it has learned.

        If so, the engine widens its early forecasts by as much as they have lacked (`leads.py`).
        """
        return False


JointPanel = Mapping[str, Joint]
"""Each agent's forecast of several variables. Agents need not cover the same ones."""


class JointCase(NamedTuple):
    """Some agent covers each observed variable. Any other variable is missing."""

    panel: JointPanel
    observed: Mapping[str, float]


class JointPrediction(NamedTuple):
    density: Joint  # of every variable that some agent covers, in order of name
    weights: Mapping[str, Floats]  # by variable: as in `Prediction`, for the agents that cover it


class JointCombiner(Method[State, JointCase]):
    """The form that a combiner takes on a multivariate stream, if it has one."""

    @abstractmethod
    def predict(self, state: State, panel: JointPanel, rng: Generator) -> JointPrediction: ...

    def learns_by_lead(self, panel: Panel) -> bool:
        """As for a `Combiner`, given one variable's panel."""
        return False
