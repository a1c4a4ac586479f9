"""Dynamic BPS for one variable (McAlinn and West, 2019).

    y[t] = intercept[t] + weights[t] . x[t] + noise,   x[t, j] ~ agent j's density

The coefficients and the noise's variance drift, by discounting. The weights are held as
departures from an equal share, so that agents can come and go.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.bps import BpsSettings
from ...arrays import Floats
from ...densities.base import SCORES
from ...densities.student import student_quantile
from ...lanes import LANES
from ...methods import FigureColumns, Info, require_finite
from ...particles import diversity
from ...sharing import shared_map
from ..protocol import Case, Combiner, Panel, Prediction
from ..standard import Roster, Seen
from . import chains, cloud, dlm, figures, summaries
from .dlm import Periods

_BAND = np.array([0.5, 0.05, 0.95])  # the levels at which a weight is published


class State(NamedTuple):
    roster: Roster
    cloud: cloud.Cloud
    chains: chains.Chains
    frames: Floats  # (periods, 1, 3): the units of the window's periods


class _Move(NamedTuple):
    """What a step of the filter gives."""

    cloud: cloud.Cloud
    scores: Floats  # (agents, LANES): the latent scores of a few particles
    ess: float
    diversity: float


class Bps(Combiner[State]):
    settings: BpsSettings = BpsSettings()

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        df, particles = self.settings.prior_df, np.arange(self._particles)
        squares = np.full((1, LANES), df * self.settings.residual_variance)
        base = dlm.widen(squares, 0, self._prior_precision(0))
        shapes = (0, 0, len(SCORES)), (0, 0), (0, 1), (0,)
        window = Periods(*(np.zeros(shape) for shape in shapes))
        return State(
            roster=Roster(),
            cloud=cloud.Cloud(base[None], np.zeros_like(particles), particles, df),
            chains=chains.Chains(base, df, window, np.zeros((0, 0, LANES))),
            frames=np.zeros((0, 1, 3)),
        )

    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        return self._predict([state], [panel], [rng])[0]

    def predict_many(
        self, states: Sequence[State], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        if type(self).predict is not Bps.predict:  # a subclass's own
            return super().predict_many(states, panels, rngs)
        return self._predict(states, panels, [*rngs])

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return self._update([state], [datum], [rng])[0]

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        if type(self).update is not Bps.update or any(len(run) != 1 for run in runs):
            return super().update_many(states, runs, rngs)
        steps = self._update(states, [run[0] for run in runs], [own[0] for own in rngs])
        for state, _ in steps:
            require_finite((state.roster, state.chains, state.frames))
        return [(state, [info]) for state, info in steps]

    # The next two take each stage for all their streams at once. A cloud is large enough to push
    # everything else out of the processor's cache, and the stages around it are then much slower.

    def _predict(
        self, states: Sequence[State], panels: Sequence[Panel], rngs: Sequence[Generator]
    ) -> list[Prediction]:
        states = [*map(self._admit, states, panels, rngs)]
        seens = [*map(self._see, states, panels)]
        draws, shares = [seen.draws for seen in seens], [seen.shares for seen in seens]
        standard = shared_map(cloud.predict, [state.cloud for state in states], draws, shares, rngs)
        predictions = []
        for state, seen, z in zip(states, seens, standard, strict=True):
            blocks, parents, _, df = state.cloud
            band = student_quantile(df, _BAND)
            weights = summaries.weights(blocks, parents, df, seen.shares, seen.members, band)
            predictions.append(Prediction(z.rescaled(seen.frame.centre, seen.frame.unit), weights))
        return predictions

    def _update(
        self, states: Sequence[State], cases: Sequence[Case], rngs: Sequence[Generator]
    ) -> list[tuple[State, Info]]:
        panels, outcomes = [case.panel for case in cases], [case.observed for case in cases]
        states = [*map(self._admit, states, panels, rngs)]
        seens = [*map(self._see, states, panels, outcomes)]
        periods = [*map(self._period, seens, outcomes)]
        moves = shared_map(self._move, states, periods, rngs)
        states = [*map(self._extend, states, seens, outcomes, periods, moves)]
        reports = map(self._figures, states, periods, rngs)
        return [
            (state, Info(move.ess, move.diversity, figures=report))
            for state, move, report in zip(states, moves, reports, strict=True)
        ]

    def _move(self, state: State, period: Periods, rng: Generator) -> _Move:
        moved, scores, ess = cloud.update(state.cloud, period, self._discounts, rng)
        require_finite(ess)
        return _Move(moved, scores, ess, diversity(moved.lineage))

    def _extend(
        self, state: State, seen: Seen, observed: float, period: Periods, move: _Move
    ) -> State:
        window = self.settings.window
        longer = chains.extend(state.chains, period, move.scores, window, self._discounts)
        frames = np.concatenate([state.frames, [[figures.units(seen)]]])[-window:]
        return State(state.roster.remember(seen, observed), move.cloud, longer, frames)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.frames):
            return state, Info()
        run = chains.run(state.chains, self.settings.sweeps, self._particles, self._discounts, rng)
        theta, shares = run.theta[:, None], state.chains.window.shares[:, None]
        rows = figures.coefficients("retrospective_", _labels(state), theta, shares, state.frames)
        ess, rhat = figures.mixing(run.trace, state.chains.window.tables[-1:])
        info = Info(ess, diversity(run.cloud.lineage), run.acceptance, rhat, list(rows))
        return state._replace(cloud=run.cloud, chains=run.chains), info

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
        roster, old = state.roster.admit(panel), state.chains
        if roster is state.roster:
            return state
        length, known = old.window.floors.shape
        prior = self._prior_precision(min(len(roster.names), self.settings.max_regressors))
        added = len(prior) - known
        floors = np.tile((1 - self.settings.state_discount) * prior[known:], (length, 1))
        window = old.window._replace(
            tables=np.hstack([old.window.tables, np.zeros((length, added, len(SCORES)))]),
            shares=np.hstack([old.window.shares, np.zeros((length, added))]),
            floors=np.hstack([old.window.floors, floors]),
        )
        scores = np.hstack([old.scores, rng.standard_normal((length, added, LANES))])
        return State(
            roster,
            state.cloud._replace(blocks=dlm.widen(state.cloud.blocks, known, prior)),
            chains.Chains(dlm.widen(old.base, known, prior), old.df, window, scores),
            state.frames,
        )

    def _see(self, state: State, panel: Panel, observed: float | None = None) -> Seen:
        slots, scaled = state.chains.scores.shape[1], self.settings.priors == "scaled"
        return state.roster.see(panel, slots, observed, scaled=scaled)

    def _period(self, seen: Seen, observed: float) -> Periods:
        """An absent agent's weight drifts back to its prior, and gets no vaguer than that."""
        s, shares = self.settings, seen.shares
        lost, kept = 1 - s.state_discount, dlm.PRIOR_KEPT[s.priors]
        intercept = lost * (s.residual_variance / s.intercept_variance)
        weight = lost * (s.residual_variance / s.weight_variance)
        floors = [intercept * kept, *[weight * kept if own else weight for own in shares.tolist()]]
        outcomes = np.array([seen.outcome(observed)], float)
        return Periods(seen.draws[None], shares[None], np.array([floors]), outcomes)

    def _figures(self, state: State, period: Periods, rng: Generator) -> FigureColumns:
        (blocks, parents, _, df), labels, discounts = state.cloud, _labels(state), self._discounts
        tables, shares, floors, outcomes = period
        before = rng.bit_generator.state
        draws = rng.chisquare(df / discounts[1], LANES), rng.standard_normal((floors.size, LANES))
        rng.bit_generator.state = before  # which leaves the caller's stream to the forecasts
        regression, posterior = summaries.last_period(
            blocks, parents, discounts, *draws, tables, shares, outcomes, state.frames[-1:]
        )
        return figures.name_step(labels.slots, shares[0], regression, posterior)


def _labels(state: State) -> figures.Labels:
    slots = figures.name_slots(state.roster.names.tolist(), state.chains.scores.shape[1])
    return figures.Labels([None], slots)
