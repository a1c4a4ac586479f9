"""The protocol of every combiner: `start`, `predict`, `update` and `refit`."""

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
    """What a combiner learns from: one period's forecasts by agent, and its outcome."""

    panel: Panel
    observed: float


class Prediction(NamedTuple):
    """A combined forecast, and each agent's weight in it."""

    density: Density
    weights: Floats  # (agents, 3) in the panel's order: mean, 5% and 95% quantiles

    @classmethod
    def certain(cls, density: Density, weights: Floats) -> "Prediction":
        """Make a prediction from one weight for each agent, with no interval."""
        return cls(density, np.column_stack([weights] * 3))


class Combiner(Method[State, Case]):
    """A method that turns the agents' forecasts of one variable into one density.

    A subclass writes `start`, `update` and `predict`, and perhaps `refit`. None of them may change
    its arguments.
    """

    @abstractmethod
    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        """Combine one period's forecasts.

        Args:
            state: What has been learned so far. It is not changed.
            panel: Each agent's density, by name.
            rng: The only source of random numbers that the forecast may use.

        Returns:
            The combined density, and the agents' weights in the panel's order.
        """

    def predict_many(
        self, states: Sequence[State], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        """Run `predict` on many streams. No result may depend on the others."""
        return [self.predict(*task) for task in zip(states, panels, rngs, strict=True)]

    def learns_by_lead(self, panel: Panel) -> bool:
        """Return whether the spread that it gives such a panel is one that it has learned.

        If so, the engine widens its early forecasts by as much as they have lacked (`leads.py`).
        """
        return False


JointPanel = Mapping[str, Joint]
"""Each agent's forecast of several variables. Agents need not cover the same ones."""


class JointCase(NamedTuple):
    """One period's joint forecasts, and the outcomes of some variables that they cover."""

    panel: JointPanel
    observed: Mapping[str, float]


class JointPrediction(NamedTuple):
    """A combined joint forecast, and each agent's weight for each variable."""

    density: Joint  # of every variable that some agent covers, in order of name
    weights: Mapping[str, Floats]  # by variable: as in `Prediction`, for the agents that cover it


class JointCombiner(Method[State, JointCase]):
    """The form that a combiner takes on a multivariate stream, if it has one."""

    @abstractmethod
    def predict(self, state: State, panel: JointPanel, rng: Generator) -> JointPrediction:
        """Combine one period's joint forecasts. The state is not changed."""

    def learns_by_lead(self, panel: Panel) -> bool:
        """Answer as `Combiner.learns_by_lead` does, given one variable's panel."""
        return False
