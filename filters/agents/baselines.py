"""The simplest agents. Each forecasts a Student-t as wide as its own past errors.

random_walk      y[t] = y[t - 1] + noise
mean             y[t] = mean + noise
seasonal_naive   y[t] = y[t - season] + noise
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...config.methods.agents import MeanSettings, RandomWalkSettings, SeasonalNaiveSettings
from ..arrays import Floats
from ..densities import Density, Point
from ..methods import Info
from .protocol import Agent, Edge, Reading
from .spread import Noise, around, noise_of, typical_size
from .window import Window, lagged, record

_LEAST_CHANGES = 3


class RandomWalk(Agent[Window]):
    """Forecasts the last value, with a discounted estimate of the changes' variance."""

    settings: RandomWalkSettings = RandomWalkSettings()

    def start(self) -> Window:
        return Window()

    def update(self, state: Window, datum: Reading, rng: Generator) -> tuple[Window, Info]:
        state = record(state, Reading(datum.value, datum.gap), self.settings.window)
        return state, Info(remark=idle(state))

    def predict(self, state: Window, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        return walk(state, steps, self.settings.variance_discount)


def walk(window: Window, steps: int, discount: float, column: int = 0) -> Density | None:
    """Forecast one column as a random walk. The other agents fall back on this."""
    if len(window.times) < 2 or (known := window.known[:, column]).sum() < 2:
        return None
    times, values = window.times[known], window.values[known, column]
    changes = np.diff(values) / np.sqrt(np.diff(times))
    ahead = steps + window.times[-1] - times[-1]
    return around(values[-1], _noise(changes, discount), sqrt(ahead))


def _noise(errors: Floats, discount: float) -> Noise:
    return noise_of(errors, typical_size(errors), float(discount), 1)


def idle(window: Window) -> str | None:
    """Return the reason why nothing can be learned from a window, or None."""
    if len(window.times) < 2:
        return "abstains until it has two values"
    if window.values.item(0, 0) != window.values.item(-1, 0):
        return None
    own = window.values[:, : window.variables]
    return "the series has not moved, so the forecast is a point" if (own == own[0]).all() else None


class MeanState(NamedTuple):
    window: Window = Window()
    mean: float = 0.0
    readings: int = 0


class Mean(Agent[MeanState]):
    """Forecasts the mean of all history, with the window's spread about that mean."""

    settings: MeanSettings = MeanSettings()

    def start(self) -> MeanState:
        return MeanState()

    def update(self, state: MeanState, datum: Reading, rng: Generator) -> tuple[MeanState, Info]:
        window = record(state.window, Reading(datum.value, datum.gap), self.settings.window)
        mean = state.mean + (datum.value - state.mean) / (state.readings + 1)
        return MeanState(window, mean, state.readings + 1), Info(remark=idle(window))

    def predict(
        self, state: MeanState, steps: int, rng: Generator, edge: Edge = ()
    ) -> Density | None:
        if (n := state.readings) < 2:
            return None
        if idle(state.window):
            return Point(float(state.window.values[-1, 0]))
        errors = state.window.values[:, 0] - state.mean
        return around(state.mean, _noise(errors, 1.0), sqrt((n + 1) / (n - 1)))


class SeasonalState(NamedTuple):
    window: Window = Window()
    season: int = 1


class SeasonalNaive(Agent[SeasonalState]):
    """Forecasts the last value from the same point of the season."""

    settings: SeasonalNaiveSettings = SeasonalNaiveSettings()

    def start(self) -> SeasonalState:
        return SeasonalState()

    def update(
        self, state: SeasonalState, datum: Reading, rng: Generator
    ) -> tuple[SeasonalState, Info]:
        season = self.settings.season or datum.season or 1
        size = max(self.settings.window, 2 * season)
        state = SeasonalState(record(state.window, Reading(datum.value, datum.gap), size), season)
        remark = idle(state.window)
        if not remark and season == 1:
            remark = "a random walk, since no season is known; set `season`"
        elif not remark and len(_seasonal_changes(state)) < _LEAST_CHANGES:
            remark = "a random walk until it has seen more than a season"
        return state, Info(remark=remark)

    def predict(
        self, state: SeasonalState, steps: int, rng: Generator, edge: Edge = ()
    ) -> Density | None:
        window, discount = state.window, self.settings.variance_discount
        if state.season > 1 and len(changes := _seasonal_changes(state)) >= _LEAST_CHANGES:
            seasons, rest = np.divmod(window.times[-1] + steps - window.times, state.season)
            if len(alike := np.flatnonzero(rest == 0)):
                noise = _noise(changes, discount)
                return around(window.values[alike[-1], 0], noise, np.sqrt(seasons[alike[-1]]))
        return walk(window, steps, discount)


def _seasonal_changes(state: SeasonalState) -> Floats:
    before, known = lagged(state.window, np.array([state.season]))
    return (state.window.values - before[:, 0])[known[:, 0, 0], 0]
