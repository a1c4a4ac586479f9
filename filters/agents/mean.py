"""y[t] = mean + noise: the mean of all history, with the spread about it in the window."""

from math import sqrt
from typing import NamedTuple

from numpy.random import Generator

from ...config.methods.agents import MeanSettings
from ..densities import Density, Point
from ..methods import Info
from .protocol import Agent, Edge, Reading
from .random_walk import idle
from .spread import spread, typical
from .window import Window, record


class State(NamedTuple):
    window: Window = Window()
    mean: float = 0.0
    readings: int = 0


class Mean(Agent[State]):
    settings: MeanSettings = MeanSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        window = record(state.window, Reading(datum.value, datum.gap), self.settings.window)
        mean = state.mean + (datum.value - state.mean) / (state.readings + 1)
        return State(window, mean, state.readings + 1), Info(remark=idle(window))

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        if (n := state.readings) < 2:
            return None
        if idle(state.window):
            return Point(float(state.window.values[-1, 0]))
        errors = state.window.values - state.mean
        return spread(errors, typical(errors), 1.0).around(state.mean, sqrt((n + 1) / (n - 1)))
