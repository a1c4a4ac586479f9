"""`bma` and `optimal_pool`: linear pools whose weights are learned from past log scores.

    p(y) = sum over the agents present of w[j] p[j](y) / sum over the same agents of w[j]

The weights average 1, which is what a newcomer gets.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ...config.methods.combiners import BmaSettings, OptimalPoolSettings, PoolSettings
from ..arrays import Floats, Ints, long_kernel
from ..densities import Mixture
from ..methods import Info
from ..particles import normalise
from .leads import spreads
from .panels import PanelTable
from .pools import LEVELS
from .protocol import Case, Combiner, Panel, Prediction
from .standard import Roster, Seen
from .standard.dressing import Dressed, dress

_LOWEST = -1e300  # a log weight stays finite
_LEAST_LIKELIHOOD = 1e-200  # since 0 marks an absent agent
_LEAST_PRIOR = 1e-9  # a weight of exactly 0 could never grow again
_TOLERANCE, _MOST_STEPS = 1e-9, 2_000


class State(NamedTuple):
    roster: Roster = Roster()
    log_weights: Floats = np.zeros(0)  # (agents,)
    likelihoods: Floats = np.zeros((0, 0))  # (periods, agents), if they are kept; 0 when absent


class LearnedPool(Combiner[State]):
    """The part that both pools share. A subclass says how scores change the weights."""

    settings: PoolSettings

    def learns_by_lead(self, panel: Panel) -> bool:
        """The only spread that a pool learns is the one it gives to a point forecast."""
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
        """Admit new agents, and give every forecast in the panel a spread."""
        roster = state.roster.admit(panel)
        added = (0, len(roster.names) - len(state.log_weights))
        state = State(
            roster, np.pad(state.log_weights, added), np.pad(state.likelihoods, [(0, 0), added])
        )
        seen = roster.see(panel, 1, observed, debiased=False)
        return state, seen, dress(panel, roster, seen, guarded=self.settings.priors == "scaled")


class Bma(LearnedPool):
    """Bayesian model averaging, with the forgetting of Raftery, Karny and Ettler (2010).

    After each outcome y, a weight w[j] becomes (w[j] p[j](y)) ^ discount.
    """

    settings: BmaSettings = BmaSettings()

    def _learn(self, state: State, agents: Ints, log_scores: Floats) -> State:
        """Apply Bayes' rule among the agents present. Absent agents keep their weights."""
        log_weights, total = state.log_weights.copy(), np.logaddexp.reduce
        posterior = log_weights[agents] + log_scores
        log_weights[agents] = posterior - total(posterior) + total(log_weights[agents])
        log_weights = self.settings.discount * np.maximum(log_weights, _LOWEST)
        log_weights += np.log(len(log_weights)) - total(log_weights)
        return state._replace(log_weights=log_weights)


class OptimalPool(LearnedPool):
    """The pool that would have had the best log score in the window (Geweke and Amisano, 2011)."""

    settings: OptimalPoolSettings = OptimalPoolSettings()

    def _learn(self, state: State, agents: Ints, log_scores: Floats) -> State:
        row = np.zeros((1, len(state.log_weights)))
        row[0, agents] = np.maximum(np.exp(log_scores), _LEAST_LIKELIHOOD)
        likelihoods = np.concatenate([state.likelihoods, row])[-self.settings.window :]
        recent = likelihoods.any(axis=0)
        log_weights = np.zeros_like(state.log_weights)
        prior = max(self.settings.prior_periods / recent.sum(), _LEAST_PRIOR)
        by_agent = np.ascontiguousarray(likelihoods.T[recent])
        log_weights[recent] = np.log(maximise(by_agent, np.exp(state.log_weights[recent]), prior))
        return State(state.roster, log_weights, likelihoods)


@long_kernel
def maximise(likelihoods: Floats, start: Floats, prior: float) -> Floats:
    """Find the weights that maximise the log score plus `prior` times the sum of log w - w.

    `likelihoods` is (agents, periods). Each step maximises a lower bound that touches the
    objective: Jensen's for a period's numerator, and the tangent for its denominator.
    """
    weights, (agents, periods) = start.copy(), likelihoods.shape
    pooled, present = np.empty(periods), np.empty(periods)
    for _ in range(_MOST_STEPS):
        pooled[:], present[:] = 0.0, 0.0
        for j in range(agents):
            for t in range(periods):
                pooled[t] += weights[j] * likelihoods[j, t]
                present[t] += weights[j] * (likelihoods[j, t] > 0)
        for t in range(periods):
            pooled[t], present[t] = 1 / pooled[t], 1 / present[t]
        change = 0.0
        for j in range(agents):
            earned = expected = prior
            for t in range(periods):
                earned += weights[j] * likelihoods[j, t] * pooled[t]
                expected += (likelihoods[j, t] > 0) * present[t]
            change = max(change, abs(earned / expected / weights[j] - 1))
            weights[j] = earned / expected
        weights *= agents / weights.sum()  # the best scale, which only the prior depends on
        if change < _TOLERANCE:
            break
    return weights


COMBINERS: dict[str, type[Combiner[Any]]] = {"bma": Bma, "optimal_pool": OptimalPool}
