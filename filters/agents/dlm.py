"""An autoregression whose coefficients and variance drift, by discounting.

    y[t] - y[t - 1] = theta[t] . (1, y[t - 1], ..., y[t - lags]) + noise

Values are centred on their recent mean. The prior, which is never discounted away, is a random
walk, with a scale taken from the series' own changes.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...config.methods.agents import DlmSettings
from ..arrays import Floats
from ..densities import Density, Point, StudentT
from ..methods import Info
from .protocol import Agent, Edge, Reading

_PRIOR_DF = 3.0
_PRIOR_SD = 0.5  # of the first lag's coefficient; that of lag k is this over k


class State(NamedTuple):
    recent: Floats  # (up to lags,): the latest values, newest first
    origin: float  # the latest value, which is subtracted from all others to keep precision
    moments: Floats  # (lags + 2, lags + 2): discounted products of (1, lags, change)
    squares: float  # discounted sum of squared standardised errors
    errors: float  # their discounted count


class Dlm(Agent[State]):
    settings: DlmSettings = DlmSettings()

    def start(self) -> State:
        return State(np.zeros(0), 0.0, np.zeros((self.settings.lags + 2,) * 2), 0.0, 0.0)

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        lags, beta = self.settings.lags, self.settings.variance_discount
        if not len(state.recent):
            return state._replace(recent=np.zeros(lags), origin=datum.value), Info()
        change, (moments, squares, errors) = datum.value - state.origin, state[2:]
        if datum.gap == 1:  # nothing is learned across a gap, and a line fills it
            regressors, (theta, covariance) = np.append(1.0, state.recent), self._posterior(state)
            error = (change - theta @ regressors) ** 2 / (1 + regressors @ covariance @ regressors)
            row = np.append(regressors, change)
            moments = self.settings.state_discount * moments + np.outer(row, row)
            squares, errors = float(beta * squares + error), beta * errors + 1
        line = -change * np.arange(min(datum.gap, lags)) / datum.gap
        recent = np.append(line, state.recent - change)[:lags]
        shift = np.eye(lags + 2)
        shift[1:-1, 0] = -change
        return State(recent, datum.value, shift @ moments @ shift.T, squares, errors), Info()

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        """Iterate the mean, carrying the noise and the coefficients' uncertainty to first order."""
        if state.errors == 0:
            return None
        if state.squares == 0:
            return Point(state.origin)
        theta, covariance = self._posterior(state)
        lags, path = self.settings.lags, state.recent
        slopes = theta[1:] + np.eye(lags)[0]
        root = np.abs(np.roots(np.append(1.0, -slopes))).max()
        if root > 1 and steps > 1:  # damp an explosive estimate, keeping the first step as it is
            damped = slopes / root ** np.arange(1, lags + 1)
            theta[0], slopes = theta[0] + (slopes - damped) @ path, damped
        response, gradient, noise = np.eye(lags)[0], np.zeros((lags, lags + 1)), 0.0
        for _ in range(steps):
            noise += response[0] ** 2
            gradient = np.vstack([np.append(1.0, path) + slopes @ gradient, gradient[:-1]])
            response = np.append(slopes @ response, response[:-1])
            path = np.append(theta[0] + slopes @ path, path[:-1])
        variance = (noise + gradient[0] @ covariance @ gradient[0]) * state.squares / state.errors
        df = _PRIOR_DF + state.errors
        return StudentT(float(state.origin + path[0]), float(np.sqrt(variance)), df)

    def _posterior(self, state: State) -> tuple[Floats, Floats]:
        """The coefficients' mean, and their covariance over the noise's variance."""
        moments, size = state.moments, self.settings.lags + 1
        if moments[-1, -1] < 1e-250:
            return np.zeros(size), np.zeros((size, size))
        sd = np.sqrt(moments[-1, -1] / moments[0, 0])
        to_standard = np.diag([1.0, *[1 / sd] * (size - 1)])
        to_standard[1:, 0] = -moments[0, 1:-1] / moments[0, 0] / sd
        precision = to_standard @ moments[:-1, :-1] @ to_standard.T
        precision += np.diag(np.maximum(np.arange(size), 1) ** 2 / _PRIOR_SD**2)
        covariance = to_standard.T @ np.linalg.solve(precision, to_standard)
        return covariance @ moments[:-1, -1], covariance
