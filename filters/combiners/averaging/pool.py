"""A linear pool with learned weights.

    p(y) = sum over the agents present of w[j] p[j](y) / sum over the same agents of w[j]

The weights average 1, which is what a newcomer gets.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.averaging import PoolSettings
from ...arrays import Floats, Ints
from ...densities import Mixture
from ...methods import Info
from ...particles import normalise
from ..leads import spreads
from ..panels import PanelTable
from ..pools import LEVELS
from ..protocol import Case, Combiner, Panel, Prediction
from ..standard import Roster, Seen
from ..standard.dressing import Dressed, dress


class State(NamedTuple):
    roster: Roster = Roster()
    log_weights: Floats = np.zeros(0)  # (agents,)
    likelihoods: Floats = np.zeros((0, 0))  # (periods, agents), if they are kept; 0 when absent


class LearnedPool(Combiner[State]):
    settings: PoolSettings

    def learns_by_lead(self, panel: Panel) -> bool:
        """It supplies only the spread of a point."""
        return not spreads(PanelTable.of(panel).quantiles(LEVELS)).all()

    def start(self) -> State:
        return State()

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        state, seen, dressed = self._see(state, panel)
        weights = normalise(np.where(dressed.usable, state.log_weights[seen.agents], -np.inf))
        return Prediction.certain(Mixture(dressed.densities, weights), weights)

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state, seen, dressed = self._see(state, datum.panel, datum.observed)
        state = self._learn(state, seen.agents, dressed.log_scores(datum.observed))
        return state._replace(roster=state.roster.remember(seen, datum.observed)), Info()

    @abstractmethod
    def _learn(self, state: State, agents: Ints, log_scores: Floats) -> State:
        """Take in one period's scores. `agents` are their places in the roster."""

    def _see(
        self, state: State, panel: Panel, observed: float | None = None
    ) -> tuple[State, Seen, Dressed]:
        roster = state.roster.admit(panel)
        added = (0, len(roster.names) - len(state.log_weights))
        state = State(
            roster, np.pad(state.log_weights, added), np.pad(state.likelihoods, [(0, 0), added])
        )
        seen = roster.see(panel, 1, observed, debiased=False)
        return state, seen, dress(panel, roster, seen, guarded=self.settings.priors == "scaled")
