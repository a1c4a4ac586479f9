"""y[t] = y[t - 1] + noise, with a discounted estimate of the noise's variance."""

from math import sqrt
from typing import NamedTuple

from numpy.random import Generator

from ...config.methods.agents import RandomWalkSettings
from ..densities import Density, Point, StudentT
from ..methods import Info
from .protocol import Agent, Edge, Reading

_PRIOR_DF = 3.0  # added to the count of changes, so that the first forecasts have a variance


class State(NamedTuple):
    last: float = 0.0
    squares: float = 0.0  # discounted sum of squared changes
    changes: float = -1.0  # their discounted count; below 0 before the first reading


class RandomWalk(Agent[State]):
    settings: RandomWalkSettings = RandomWalkSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        if state.changes < 0:
            return State(datum.value, 0.0, 0.0), Info()
        beta, change = self.settings.variance_discount, datum.value - state.last
        squares = beta * state.squares + change**2 / datum.gap
        return State(datum.value, squares, beta * state.changes + 1), Info()

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        if state.changes <= 0:
            return None
        if state.squares == 0:
            return Point(state.last)
        scale = sqrt(steps * state.squares / state.changes)
        return StudentT(state.last, scale, _PRIOR_DF + state.changes)
