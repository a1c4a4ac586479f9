"""Dynamic synthesis of point forecasts (Fan, 2025).

    y[t] = intercept[t] + weights[t] . forecasts[t] + noise

The intercept is a random walk, and the noise has stochastic volatility. The five combiners differ
only in the law that moves the weights.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.combiners import CointegratedSettings, ImsSettings, VecmSettings
from ...arrays import join
from ...densities import StudentMixture
from ...methods import Info
from ...particles import diversity
from ..overlaps import NEVER, Pace, pace
from ..protocol import Case, Combiner, Panel, Prediction
from ..standard import Roster
from . import chains, cloud, figures
from .error_correction import FAST, SLOW, STEADY, ErrorCorrection, Pull
from .model import Periods, WeightLaw
from .origin import Origin, PointPanel, read
from .simplex import Simplex

_DF = 30.0  # of the published components: about the tails that merging the particles' normals loses


class State(NamedTuple):
    roster: Roster
    origin: Origin
    chains: chains.Chains
    cloud: cloud.Cloud
    last: int = NEVER  # the number of the last period learned


class PointRegression(Combiner[State]):
    """The filter and refit of all five combiners. A subclass gives the weights' law."""

    settings: CointegratedSettings
    revision = 2

    @abstractmethod
    def law(self, agents: int) -> WeightLaw:
        """Return the law of the weights, for a roster of this many agents."""

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        one = chains.begin(self.law(1), self.settings, 1)
        first = cloud.populate(
            one.parameters, one.start.moments, regimes=one.regimes[0], logs=one.logs[0], particles=1
        )
        return State(roster=Roster(), origin=Origin(), chains=one, cloud=first)

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        state, law = self._admit(state, panel, rng)
        points = self._read(state, law, panel)
        due = cloud.wait(state.cloud, self._pace(state, panel), law.slots, rng)
        moved, errors, variances = cloud.propose(due, points.ahead, rng)
        z = StudentMixture.condense(-errors, np.sqrt(variances * (1 - 2 / _DF)), _DF)
        weights = figures.slot_weights(due._replace(regimes=moved.regimes), points.ahead, rng)
        if not len(state.chains.window.levels):
            weights[:, 0] = points.seen.shares  # the prior's mean, free of Monte Carlo error
        return Prediction(z.rescaled(points.average, points.unit), points.seen.by_agent(weights))

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state, law = self._admit(state, datum.panel, rng)
        points = self._read(state, law, datum.panel, datum.observed)
        roster = state.roster.remember(points.seen, datum.observed)
        if points.guessed and not state.origin.periods:  # this outcome is spent on the unit
            return state._replace(roster=roster, origin=points.origin), Info()
        now = self._pace(state, datum.panel)
        periods = period = points.period(datum.observed, now)
        moved, ess = cloud.update(cloud.wait(state.cloud, now, law.slots, rng), period, rng)
        if now.gap > 1:
            periods = join([Periods.blank(now.gap - 1, law.slots, now.steps), period])
        longer = chains.extend(state.chains, law, periods, moved, self.settings.window)
        found = figures.current(moved, law, points.origin.gain, rng)
        info = Info(ess, diversity(moved.lineage), figures=found)
        return State(
            roster=roster, origin=points.origin, chains=longer, cloud=moved, last=now.period
        ), info

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.chains.window.levels):
            return state, Info()
        law = self.law(len(state.roster.names))
        moved, renewed, paths, info = chains.run(state.chains, law, self.settings, rng)
        found = figures.current(renewed, law, state.origin.gain, rng)
        found += figures.smoothed(paths, moved.window, law, state.roster.names.tolist())
        return state._replace(chains=moved, cloud=renewed), info._replace(figures=found)

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state. In store format 1, each chain had a prior of its own."""
        if f"{prefix}.last" in arrays:
            return super().restore(arrays, prefix)
        window = f"{prefix}.chains.window"
        length, slots = arrays[f"{window}.departures"].shape
        added = {
            f"{window}.powers": np.ones(length),
            f"{window}.steps": np.ones(length),
            f"{window}.shares": np.full((length, slots), 1 / slots),
            f"{window}.gains": np.full(length, arrays[f"{prefix}.origin.gain"]),
            f"{prefix}.last": np.array(NEVER),
        }
        state = super().restore({**arrays, **added}, prefix)
        if state.chains.start.log[:, 1].all():  # no period has left the window
            return state
        law = self.law(len(state.roster.names))
        return state._replace(chains=chains.share_start(state.chains, law))

    def _pace(self, state: State, panel: Panel) -> Pace:
        return pace(state.last, None if self.settings.ignore_overlaps else panel)

    def _admit(self, state: State, panel: Panel, rng: Generator) -> tuple[State, WeightLaw]:
        """Give each new agent a weight at its prior, and no part in the past."""
        roster = state.roster.admit(panel)
        law = self.law(len(roster.names))
        length, slots = state.chains.window.departures.shape
        if not length:
            return State(roster, state.origin, *chains.draw_prior(law, self.settings, rng)), law
        if slots == law.slots:
            return state._replace(roster=roster), law
        old = state.cloud
        wider = old._replace(
            draws=law.widen(old.draws, rng), moments=old.moments.widen(law.variances)
        )
        widened = chains.widen(state.chains, law, rng)
        return state._replace(roster=roster, chains=widened, cloud=wider), law

    def _read(
        self, state: State, law: WeightLaw, panel: Panel, observed: float | None = None
    ) -> PointPanel:
        scaled = self.settings.priors == "scaled"
        seen = state.roster.see(panel, law.slots, observed, scaled=scaled, debiased=False)
        return read(state.origin, seen, panel, free_sum=len(law.variances) > 0)


class Ssm(PointRegression):
    """`ssm`, whose weights are a random walk."""

    settings: VecmSettings = VecmSettings()
    pulls: ClassVar[tuple[Pull, ...]] = ()
    free_aim: ClassVar[bool] = False

    def law(self, agents: int) -> WeightLaw:
        slots = min(agents, self.settings.max_regressors)
        return ErrorCorrection(self.settings, slots, self.pulls, self.free_aim)


class Vecm(Ssm):
    """`vecm`, which pulls the weights' sum toward one."""

    pulls = (STEADY,)


class VecmMs(Ssm):
    """`vecm_ms`, which pulls the weights' sum toward one at a speed that switches."""

    pulls = (SLOW, FAST)


class VecmMsMu(VecmMs):
    """`vecm_ms_mu`, which pulls the weights' sum toward an estimated value."""

    free_aim = True


class Ims(PointRegression):
    """`ims`, whose weights jump among fixed points of the simplex."""

    settings: ImsSettings = ImsSettings()

    def law(self, agents: int) -> WeightLaw:
        sizes = np.bincount(np.arange(agents) % self.settings.max_regressors)
        return Simplex(self.settings, sizes.astype(float))
