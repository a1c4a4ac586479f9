"""Dynamic BPS for one variable (McAlinn and West, 2019).

    y[t] = intercept[t] + weights[t] . x[t] + noise,   x[t, j] ~ agent j's density

The coefficients and the noise's variance drift, by discounting. The weights are held as
departures from an equal share, so that agents can come and go.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import stdtrit

from ....config.methods import BpsSettings
from ...arrays import Floats, Ints
from ...densities import StudentMixture
from ...densities.base import SCORES
from ...lanes import LANES
from ...methods import Info
from ...particles import diversity
from ..protocol import Case, Combiner, Panel, Prediction
from . import chains, cloud, dlm, units
from .dlm import Periods

_PRIOR_KEPT = {"scaled": 0.1, "paper": 1e-12}
"""The share of a coefficient's prior precision that discounting never takes away."""


class State(NamedTuple):
    agents: NDArray[np.str_]  # in order of first appearance
    record: units.Record
    cloud: cloud.Cloud
    chains: chains.Chains


class _Seen(NamedTuple):
    """A panel, as the model sees it."""

    agents: Ints  # places in `State.agents`
    tables: Floats  # (agents, scores), in the panel's own units
    frame: units.Frame
    members: Floats  # (regressors, agents): each agent's part in each regressor


class Bps(Combiner[State]):
    settings: BpsSettings = BpsSettings()

    def start(self) -> State:
        df, particles = self.settings.prior_df, np.arange(self._particles)
        squares = np.full((1, LANES), df * self.settings.residual_variance)
        base = dlm.widen(squares, 0, self._prior_precision(0))
        shapes = (0, 0, len(SCORES)), (0, 0), (0, 1), (0,)
        window = Periods(*(np.zeros(shape) for shape in shapes))
        return State(
            agents=np.array([], str),
            record=units.Record(),
            cloud=cloud.Cloud(base[None], np.zeros_like(particles), particles, df),
            chains=chains.Chains(base, df, window, np.zeros((0, 0, LANES))),
        )

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        state = self._admit(state, panel, rng)
        seen = self._see(state, panel)
        period, centre, unit = self._period(seen, 0.0), seen.frame.centre, seen.frame.unit
        z = cloud.predict(state.cloud, period, rng)
        density = StudentMixture(z.weights, centre + unit * z.locs, unit * z.scales, z.df)
        means, squares = dlm.coefficients(cloud.sample(state.cloud), period.floors.shape[1])
        scale = np.sqrt(squares.mean(axis=0) / z.df + means.var(axis=0))[1:, None]
        band = scale * stdtrit(z.df, [0.5, 0.05, 0.95])
        weights = (period.shares[0] + means.mean(axis=0)[1:])[:, None] + band
        return Prediction(density, (seen.members[:, :, None] * weights[:, None]).sum(axis=0))

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state = self._admit(state, datum.panel, rng)
        seen = self._see(state, datum.panel, datum.observed)
        period = self._period(seen, datum.observed)
        moved, scores, ess = cloud.update(state.cloud, period, self._discounts, rng)
        longer = chains.extend(state.chains, period, scores, self.settings.window, self._discounts)
        record = units.remember(state.record, seen.frame, seen.tables, seen.agents, datum.observed)
        return State(state.agents, record, moved, longer), Info(ess, diversity(moved.lineage))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        moved, renewed, acceptance = chains.run(
            state.chains, self.settings.sweeps, self._particles, self._discounts, rng
        )
        info = Info(diversity=diversity(renewed.lineage), acceptance=acceptance)
        return state._replace(cloud=renewed, chains=moved), info

    @property
    def _discounts(self) -> tuple[float, float]:
        return self.settings.state_discount, self.settings.variance_discount

    @property
    def _particles(self) -> int:
        return -(-self.settings.particles // LANES) * LANES

    def _prior_precision(self, regressors: int) -> Floats:
        s = self.settings
        variances = [s.intercept_variance, *[s.weight_variance] * regressors]
        return s.residual_variance / np.array(variances)

    def _admit(self, state: State, panel: Panel, rng: Generator) -> State:
        """Give each new agent a weight at its prior, and no part in the past."""
        newcomers = sorted(panel.keys() - set(state.agents.tolist()))
        if not newcomers:
            return state
        agents = np.append(state.agents, newcomers)
        past, old = state.record, state.chains
        errors, counts = (np.pad(each, (0, len(newcomers))) for each in (past.errors, past.counts))
        length, known = old.window.floors.shape
        prior = self._prior_precision(min(len(agents), self.settings.max_regressors))
        added = len(prior) - known
        floors = np.tile((1 - self.settings.state_discount) * prior[known:], (length, 1))
        window = old.window._replace(
            tables=np.pad(old.window.tables, [(0, 0), (0, added), (0, 0)]),
            shares=np.pad(old.window.shares, [(0, 0), (0, added)]),
            floors=np.hstack([old.window.floors, floors]),
        )
        scores = np.hstack([old.scores, rng.standard_normal((length, added, LANES))])
        return State(
            agents,
            past._replace(errors=errors, counts=counts),
            state.cloud._replace(blocks=dlm.widen(state.cloud.blocks, known, prior)),
            chains.Chains(dlm.widen(old.base, known, prior), old.df, window, scores),
        )

    def _see(self, state: State, panel: Panel, observed: float | None = None) -> _Seen:
        """Past `max_regressors`, agents share a regressor: the mean of their quantiles."""
        places = {name: place for place, name in enumerate(state.agents.tolist())}
        agents = np.array([places[name] for name in panel])
        tables = np.array([density.table for density in panel.values()])
        if self.settings.priors == "paper":
            frame = units.Frame(np.ones(len(panel), bool))
        elif observed is not None and not len(state.record.last):
            frame = units.frame(units.prime(state.record, tables, agents, observed), tables, agents)
        else:
            frame = units.frame(state.record, tables, agents)
        regressors = state.chains.scores.shape[1]
        belongs = (agents % regressors == np.arange(regressors)[:, None]) & frame.usable
        return _Seen(agents, tables, frame, belongs / np.maximum(belongs.sum(axis=1), 1)[:, None])

    def _period(self, seen: _Seen, observed: float) -> Periods:
        """An absent agent's weight drifts back to its prior, and gets no vaguer than that."""
        frame, counts = seen.frame, (seen.members > 0).sum(axis=1)
        tables = np.einsum("ra,as->rs", seen.members, frame.draws(seen.tables))
        kept = np.where(np.append(1, counts), _PRIOR_KEPT[self.settings.priors], 1.0)
        floors = (1 - self.settings.state_discount) * kept * self._prior_precision(len(counts))
        outcome = (frame.clip(observed) - frame.centre) / frame.unit
        parts = tables, counts / counts.sum(), floors, outcome
        return Periods(*(np.array([part], float) for part in parts))
