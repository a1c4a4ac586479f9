"""y[t] = y[t - season] + noise, with a discounted estimate of the noise's variance."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...config.methods.agents import SeasonalNaiveSettings
from ..arrays import Floats
from ..densities import Density
from ..methods import Info
from .protocol import Agent, Edge, Reading
from .random_walk import idle, walk
from .spread import spread, typical
from .window import Window, lagged, record

_LEAST_CHANGES = 3


class State(NamedTuple):
    window: Window = Window()
    season: int = 1


class SeasonalNaive(Agent[State]):
    settings: SeasonalNaiveSettings = SeasonalNaiveSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        season = self.settings.season or datum.season or 1
        size = max(self.settings.window, 2 * season)
        state = State(record(state.window, Reading(datum.value, datum.gap), size), season)
        remark = idle(state.window)
        if not remark and season == 1:
            remark = "a random walk, since no season is known; set `season`"
        elif not remark and len(_changes(state)) < _LEAST_CHANGES:
            remark = "a random walk until it has seen more than a season"
        return state, Info(remark=remark)

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        window, discount = state.window, self.settings.variance_discount
        if state.season > 1 and len(changes := _changes(state)) >= _LEAST_CHANGES:
            seasons, rest = np.divmod(window.times[-1] + steps - window.times, state.season)
            if len(alike := np.flatnonzero(rest == 0)):
                noise = spread(changes, typical(changes), discount)
                return noise.around(window.values[alike[-1], 0], np.sqrt(seasons[alike[-1]]))
        return walk(window, steps, discount)


def _changes(state: State) -> Floats:
    before, known = lagged(state.window, np.array([state.season]))
    return (state.window.values - before[:, 0])[known[:, 0, 0]]
