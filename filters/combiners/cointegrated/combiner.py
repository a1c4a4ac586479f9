"""Dynamic synthesis of point forecasts (Fan, 2025).

    y[t] = intercept[t] + weights[t] . forecasts[t] + noise

The intercept is a random walk, and the noise has stochastic volatility. The five combiners differ
only in the law that moves the weights.
"""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.cointegrated import ImsSettings, RegressionSettings, VecmSettings
from ...arrays import Floats
from ...densities import StudentMixture
from ...methods import Figure, Info
from ...particles import diversity
from ..protocol import Case, Combiner, Panel, Prediction
from ..standard import Roster
from . import chains, cloud
from .correction import FAST, SLOW, STEADY, Correction, Pull
from .model import Law
from .origin import Origin, Reading, read
from .simplex import Simplex

_DF = 30.0  # of the published components: about the tails that merging the particles' normals loses


class State(NamedTuple):
    roster: Roster
    origin: Origin
    chains: chains.Chains
    cloud: cloud.Cloud


class Regression(Combiner[State]):
    settings: RegressionSettings

    @abstractmethod
    def law(self, agents: int) -> Law:
        """For a roster of this many agents."""

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        one = chains.begin(self.law(1), self.settings, 1)
        first = one.start.moments, one.regimes[0], one.logs[0]
        return State(Roster(), Origin(), one, cloud.populate(one.parameters, *first, 1))

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        state, law = self._admit(state, panel, rng)
        reading = self._read(state, law, panel)
        moved, errors, variances = cloud.propose(state.cloud, reading.ahead, rng)
        z = StudentMixture.condense(-errors, np.sqrt(variances * (1 - 2 / _DF)), _DF)
        weights = _weights(state.cloud._replace(regimes=moved.regimes), reading, rng)
        if not len(state.chains.window.levels):
            weights[:, 0] = reading.seen.shares  # the prior's mean, free of Monte Carlo error
        return Prediction(z.rescaled(reading.average, reading.unit), reading.seen.by_agent(weights))

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state, law = self._admit(state, datum.panel, rng)
        reading = self._read(state, law, datum.panel, datum.observed)
        roster = state.roster.remember(reading.seen, datum.observed)
        if reading.guessed and not state.origin.periods:  # this outcome is spent on the unit
            return state._replace(roster=roster, origin=reading.origin), Info()
        period = reading.period(datum.observed)
        moved, ess = cloud.update(state.cloud, period, rng)
        longer = chains.extend(state.chains, law, period, moved, self.settings.window)
        state = State(roster, reading.origin, longer, moved)
        return state, Info(ess, diversity(moved.lineage), figures=_figures(state, law))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.chains.window.levels):
            return state, Info()
        law = self.law(len(state.roster.names))
        moved, renewed, info = chains.run(state.chains, law, self.settings, rng)
        state = state._replace(chains=moved, cloud=renewed)
        return state, info._replace(figures=_figures(state, law))

    def _admit(self, state: State, panel: Panel, rng: Generator) -> tuple[State, Law]:
        """Give each new agent a weight at its prior, and no part in the past."""
        roster = state.roster.admit(panel)
        law, (length, slots) = self.law(len(roster.names)), state.chains.window.departures.shape
        if not length:
            return State(roster, state.origin, *chains.draw_prior(law, self.settings, rng)), law
        if slots == law.slots:
            return state._replace(roster=roster), law
        old = state.cloud
        wider = old._replace(
            draws=law.widen(old.draws, rng), moments=old.moments.widen(law.variances)
        )
        return State(roster, state.origin, chains.widen(state.chains, law, rng), wider), law

    def _read(self, state: State, law: Law, panel: Panel, observed: float | None = None) -> Reading:
        scaled = self.settings.priors == "scaled"
        seen = state.roster.see(panel, law.slots, observed, scaled=scaled, debiased=False)
        return read(state.origin, seen, panel, free_sum=len(law.variances) > 0)


class Ssm(Regression):
    """The weights are a random walk."""

    settings: VecmSettings = VecmSettings()
    pulls: ClassVar[tuple[Pull, ...]] = ()
    free_aim: ClassVar[bool] = False

    def law(self, agents: int) -> Law:
        slots = min(agents, self.settings.max_regressors)
        return Correction(self.settings, slots, self.pulls, self.free_aim)


class Vecm(Ssm):
    """Their sum is pulled toward one."""

    pulls = (STEADY,)


class VecmMs(Ssm):
    """Their sum is pulled toward one, at a speed that switches."""

    pulls = (SLOW, FAST)


class VecmMsMu(VecmMs):
    """Their sum is pulled toward an estimated value, at a speed that switches."""

    free_aim = True


class Ims(Regression):
    """The weights jump among fixed points of the simplex."""

    settings: ImsSettings = ImsSettings()

    def law(self, agents: int) -> Law:
        sizes = np.bincount(np.arange(agents) % self.settings.max_regressors)
        return Simplex(self.settings, sizes.astype(float))


def _weights(particles: cloud.Cloud, reading: Reading, rng: Generator) -> Floats:
    """Each slot's mean weight, and its 5% and 95% quantiles."""
    (means, covariances), loadings = particles.moments, reading.loadings
    blends = particles.draws.blends[particles.owners, particles.regimes]
    centres = reading.seen.shares + np.hstack([means[:, 1:], blends]) @ loadings.T
    drifting = loadings[:, : means.shape[1] - 1]
    variances = np.maximum((drifting @ covariances[:, 1:, 1:] * drifting).sum(axis=2), 0)
    draws = np.sort(centres + np.sqrt(variances) * rng.standard_normal(centres.shape), axis=0)
    tail = len(draws) // 20
    return np.column_stack([centres.mean(axis=0), draws[tail], draws[-1 - tail]])


def _figures(state: State, law: Law) -> list[Figure]:
    particles, gain = state.cloud, state.origin.gain
    total = 1 + gain * float(particles.moments.means[:, 1:].sum(axis=1).mean())
    own = law.figures(particles.draws, particles.owners, particles.regimes, gain)
    return [Figure("weights_sum", total), *own]
