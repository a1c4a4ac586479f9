"""`tvw` for several variables, and for one as a special case. `model` sets out the equations."""

from collections.abc import Mapping
from typing import Generic, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.tvw import TvwSettings
from ...arrays import each, overlay, take
from ...convergence import convergence
from ...joint import Copula
from ...methods import Datum, Info, Method
from ...particles import diversity
from ..protocol import (
    Case,
    Combiner,
    JointCase,
    JointCombiner,
    JointPanel,
    JointPrediction,
    Panel,
    Prediction,
)
from . import cloud, reports, sampler, window
from .memory import Memory
from .model import Model
from .parts import Particles, Periods
from .reading import Forecasts, Reading

_CHAINS = 8
_ONLY = ""  # the name of a stream's one variable


class State(NamedTuple):
    memory: Memory
    cloud: cloud.Cloud
    window: window.Window


class _Tvw(Method[State, Datum], Generic[Datum]):
    settings: TvwSettings = TvwSettings()

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        model, rng = Model(self.settings), np.random.default_rng(0)
        particles = cloud.Cloud(model.prior(self._size, 0, 0, rng), np.arange(self._size))
        chains = window.empty(model, model.prior(self._chains, 0, 0, rng), rng)
        return State(Memory(), particles, chains)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        s, model = self.settings, Model(self.settings)
        if not len(state.window.draws.tails):
            return state, Info()
        run = sampler.run(model, state.window, s.sweeps, rng)
        kept, last = run.ends, take(run.window.periods, [-1])
        # Chain by chain, so that each filter of a bank is renewed by its own chain.
        count = len(kept.logits)
        chain, sweep = np.divmod(np.arange(self._size) * count * self._chains // self._size, count)
        drawn = take(kept, (sweep, chain))
        moved = model.walk(drawn, model.draw(1, drawn, rng), last).at(1, drawn)
        ess, rhat = self._convergence(kept, last)
        renewed = State(state.memory, cloud.Cloud(moved, np.arange(self._size)), run.window)
        return renewed, Info(ess, 1.0, run.acceptance, rhat)

    @property
    def _chains(self) -> int:
        return self.settings.bank or _CHAINS

    @property
    def _size(self) -> int:
        filters = self.settings.bank or 1
        return -(-self.settings.particles // filters) * filters

    def _predict(self, state: State, forecasts: Forecasts, rng: Generator) -> reports.Outlook:
        state, reading = self._read(state, forecasts, {}, rng)
        return reports.predict(Model(self.settings), state.cloud.particles, reading, rng)

    def _update(
        self, state: State, forecasts: Forecasts, observed: Mapping[str, float], rng: Generator
    ) -> tuple[State, Info]:
        model = Model(self.settings)
        state, reading = self._read(state, forecasts, observed, rng)
        moved, step = cloud.update(model, state.cloud, reading.period, rng)
        longer = window.extend(model, state.window, reading.period, state.cloud.particles, rng)
        figures = reports.figures(model, step, reading)
        info = Info(step.ess, diversity(moved.lineage), figures=figures)
        return State(reading.remember(), moved, longer), info

    def _read(
        self, state: State, forecasts: Forecasts, observed: Mapping[str, float], rng: Generator
    ) -> tuple[State, Reading]:
        """Give each new agent and variable its prior, and no part in the past."""
        model, memory = Model(self.settings), state.memory.admit(forecasts.panels, self.settings)
        reading = Reading(memory, forecasts, observed, self.settings)
        if memory.losses.shape == state.memory.losses.shape:
            return state._replace(memory=memory), reading
        fresh, chains = (
            model.prior(size, reading.size, reading.slots, rng)
            for size in (self._size, self._chains)
        )
        wider = state.cloud._replace(particles=each(overlay, fresh, state.cloud.particles))
        return State(memory, wider, window.widen(model, state.window, chains, rng)), reading

    def _convergence(self, kept: Particles, last: Periods) -> tuple[float | None, float | None]:
        """Of the last weights and the variances. A bank's chains each have their own target."""
        model, (sweeps, chains) = Model(self.settings), kept.logits.shape[:2]
        flat = each(lambda part: part.reshape(sweeps * chains, *part.shape[2:]), kept)
        parts = [model.weights(flat.logits[None], last), np.log(model.step_sds(flat))]
        if self.settings.errors != "experts":
            parts.append(np.log(model.residual_sds(flat, flat.regimes[None])))
        draws = np.concatenate([part.reshape(sweeps, chains, -1) for part in parts], axis=2)
        return convergence(draws.reshape(sweeps, 1, -1) if self.settings.bank else draws)


class Tvw(_Tvw[Case], Combiner[State]):
    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        outlook = self._predict(state, Forecasts({_ONLY: panel}, {}), rng)
        return Prediction(outlook.marginals[0], outlook.weights[_ONLY])

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        forecasts = Forecasts({_ONLY: datum.panel}, {})
        return self._update(state, forecasts, {_ONLY: datum.observed}, rng)


class JointTvw(_Tvw[JointCase], JointCombiner[State]):
    def predict(self, state: State, panel: JointPanel, rng: Generator) -> JointPrediction:
        marginals, weights, correlation = self._predict(state, _by_variable(panel), rng)
        df = self.settings.df if self.settings.errors == "student_t" else None
        density = Copula(list(weights), marginals, correlation, df)
        return JointPrediction(density, weights)

    def update(self, state: State, datum: JointCase, rng: Generator) -> tuple[State, Info]:
        return self._update(state, _by_variable(datum.panel), datum.observed, rng)


def _by_variable(panel: JointPanel) -> Forecasts:
    variables = {name for joint in panel.values() for name in joint.variables}
    panels = {
        name: {
            agent: each.marginal(name) for agent, each in panel.items() if name in each.variables
        }
        for name in variables
    }
    return Forecasts(panels, panel)
