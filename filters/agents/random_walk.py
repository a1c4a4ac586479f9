"""y[t] = y[t - 1] + noise, with a discounted estimate of the noise's variance."""

from math import sqrt

import numpy as np
from numpy.random import Generator

from ...config.methods.agents import RandomWalkSettings
from ..densities import Density
from ..methods import Info
from .protocol import Agent, Edge, Reading
from .spread import spread, typical
from .window import Window, record


class RandomWalk(Agent[Window]):
    settings: RandomWalkSettings = RandomWalkSettings()

    def start(self) -> Window:
        return Window()

    def update(self, state: Window, datum: Reading, rng: Generator) -> tuple[Window, Info]:
        state = record(state, Reading(datum.value, datum.gap), self.settings.window)
        return state, Info(remark=idle(state))

    def predict(self, state: Window, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        return walk(state, steps, self.settings.variance_discount)


def walk(window: Window, steps: int, discount: float, column: int = 0) -> Density | None:
    """A column's forecast as a random walk, on which the other agents fall back."""
    if len(window.times) < 2 or (known := window.known[:, column]).sum() < 2:
        return None
    times, values = window.times[known], window.values[known, column]
    changes = (np.diff(values) / np.sqrt(np.diff(times)))[:, None]
    ahead = steps + window.times[-1] - times[-1]
    return spread(changes, typical(changes), discount).around(values[-1], sqrt(ahead))


def idle(window: Window) -> str | None:
    """Why a window has nothing to teach, if it has not."""
    if len(window.times) < 2:
        return "abstains until it has two values"
    if window.values.item(0, 0) != window.values.item(-1, 0):
        return None
    own = window.values[:, : window.variables]
    return "the series has not moved, so the forecast is a point" if (own == own[0]).all() else None
