"""`tvw` for several variables, and for one as a special case. `model` sets out the equations."""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.combiners import TvwSettings
from ...arrays import each, overlay, take
from ...joint import Copula
from ...methods import Datum, Info, Method
from ...particles import diversity
from ..overlaps import NEVER, pace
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
from .inputs import PeriodForecasts, PeriodInputs
from .memory import Memory, no_records
from .model import TvwModel

_CHAINS = 8
_ONLY = ""  # the name of a stream's one variable


class State(NamedTuple):
    memory: Memory
    cloud: cloud.Cloud
    window: window.RefitWindow


class _Tvw(Method[State, Datum], Generic[Datum]):
    """The filter and the refit, which are the same for one variable and for several."""

    settings: TvwSettings = TvwSettings()
    revision = 2

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def start(self) -> State:
        model, rng = TvwModel(self.settings), np.random.default_rng(0)
        particles = cloud.Cloud(model.prior(self._size, 0, 0, rng), np.arange(self._size))
        chains = window.empty(model, model.prior(self._chains, 0, 0, rng), rng)
        return State(Memory(records=no_records(self.settings)), particles, chains)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        s, model = self.settings, TvwModel(self.settings)
        if not len(state.window.draws.tails):
            return state, Info()
        run = sampler.run(model, state.window, s.sweeps, rng)
        kept, last = run.ends, take(run.window.periods, [-1])
        # Chain by chain, so that each filter of a bank is renewed by its own chain.
        count = len(kept.logits)
        chain, sweep = np.divmod(np.arange(self._size) * count * self._chains // self._size, count)
        drawn = take(kept, (sweep, chain))
        moved = model.walk(drawn, model.draw(1, drawn, rng), last).at(1, drawn)
        renewed = State(state.memory, cloud.Cloud(moved, np.arange(self._size)), run.window)
        return renewed, run.info

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state. In store format 1, periods had no numbers and counted in full."""
        powers = np.ones(len(arrays[f"{prefix}.window.periods.observed"]))
        added = {
            f"{prefix}.window.periods.powers": powers,
            f"{prefix}.memory.records": no_records(self.settings),
            f"{prefix}.memory.last": np.array(NEVER),
        }
        return super().restore({**added, **arrays}, prefix)

    @property
    def _chains(self) -> int:
        return self.settings.bank or _CHAINS

    @property
    def _size(self) -> int:
        filters = self.settings.bank or 1
        return -(-self.settings.particles // filters) * filters

    def _predict(
        self, state: State, forecasts: PeriodForecasts, rng: Generator
    ) -> reports.Combined:
        state, inputs = self._read(state, forecasts, {}, rng)
        model, due = TvwModel(self.settings), state.cloud
        for _ in range(forecasts.pace.gap - 1):
            due = cloud.wait(model, due, inputs.period, rng)
        return reports.predict(model, due.particles, inputs, rng)

    def _update(
        self,
        state: State,
        forecasts: PeriodForecasts,
        observed: Mapping[str, float],
        rng: Generator,
    ) -> tuple[State, Info]:
        model = TvwModel(self.settings)
        state, inputs = self._read(state, forecasts, observed, rng)
        due, longer, period = state.cloud, state.window, inputs.period
        for _ in range(forecasts.pace.gap - 1):
            blank = period._replace(observed=0 * period.observed, powers=np.zeros(1))
            longer = window.extend(model, longer, blank, due.particles, rng)
            due = cloud.wait(model, due, period, rng)
        moved, step = cloud.update(model, due, period, rng)
        longer = window.extend(model, longer, period, due.particles, rng)
        figures = reports.figures(model, step, inputs)
        info = Info(step.ess, diversity(moved.lineage), figures=figures)
        return State(inputs.remember(), moved, longer), info

    def _read(
        self,
        state: State,
        forecasts: PeriodForecasts,
        observed: Mapping[str, float],
        rng: Generator,
    ) -> tuple[State, PeriodInputs]:
        """Give each new agent and variable its prior, and no part in the past."""
        model = TvwModel(self.settings)
        memory = state.memory.admit(forecasts.panels, self.settings)
        inputs = PeriodInputs(memory, forecasts, observed, self.settings)
        if memory.losses.shape == state.memory.losses.shape:
            return state._replace(memory=memory), inputs
        fresh, chains = (
            model.prior(size, inputs.size, inputs.slots, rng) for size in (self._size, self._chains)
        )
        wider = state.cloud._replace(particles=each(overlay, fresh, state.cloud.particles))
        return State(memory, wider, window.widen(model, state.window, chains, rng)), inputs


class Tvw(_Tvw[Case], Combiner[State]):
    def predict(self, state: State, panel: Panel, rng: Generator) -> Prediction:
        combined = self._predict(state, _alone(state, panel), rng)
        return Prediction(combined.marginals[0], combined.weights[_ONLY])

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return self._update(state, _alone(state, datum.panel), {_ONLY: datum.observed}, rng)


class JointTvw(_Tvw[JointCase], JointCombiner[State]):
    def predict(self, state: State, panel: JointPanel, rng: Generator) -> JointPrediction:
        marginals, weights, correlation = self._predict(state, _by_variable(state, panel), rng)
        df = self.settings.df if self.settings.errors == "student_t" else None
        density = Copula(list(weights), marginals, correlation, df)
        return JointPrediction(density, weights)

    def update(self, state: State, datum: JointCase, rng: Generator) -> tuple[State, Info]:
        return self._update(state, _by_variable(state, datum.panel), datum.observed, rng)


def _alone(state: State, panel: Panel) -> PeriodForecasts:
    return PeriodForecasts({_ONLY: panel}, {}, pace(state.memory.last, panel))


def _by_variable(state: State, panel: JointPanel) -> PeriodForecasts:
    variables = {name for joint in panel.values() for name in joint.variables}
    panels = {
        name: {
            agent: each.marginal(name) for agent, each in panel.items() if name in each.variables
        }
        for name in variables
    }
    return PeriodForecasts(panels, panel, pace(state.memory.last, panel))
