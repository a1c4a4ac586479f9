"""A regression with a penalty on the size of the predictors' coefficients.

    minimise  mean((y - own @ a - others @ b) ** 2) / 2 + penalty * sum(abs(b))

`others` are scaled to a mean square of 1. The series' own lags are only shrunk as in `dlm`. The
penalty is a multiple of sd * sqrt(2 log(columns) / rows), which a refit finds by cross-validation.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.agents import LassoSettings
from ...arrays import Floats, Ints, long_kernel
from ...densities import Density
from ...methods import Figure, Info
from ..protocol import Agent, Edge, Reading
from ..window import Window, record
from .design import Design, design
from .direct import SPARE_LAGS, explain, fall_back, unready

_MULTIPLES = 2.0 ** np.arange(2, -4.5, -0.5)
_PATIENCE = 3  # multiples that may fail to improve before the search ends
_TOLERANCE, _MOST_SWEEPS = 1e-8, 300


class State(NamedTuple):
    window: Window = Window()
    steps: Ints = np.ones(1, np.int64)  # those of the last refit; others borrow from the nearest
    multiples: Floats = np.ones(1)  # (steps,)
    optimism: Floats = np.ones(1)  # the cross-validated mean squared error, over that in sample


class LassoProblem(NamedTuple):
    """The LASSO that is left once the series' own lags are fitted to some rows of a design."""

    y: Floats  # (rows + 1,): what they leave of y; the last is minus their forecast
    x: Floats  # (rows + 1, columns): what they leave of the others
    gram: Floats
    products: Floats
    unit: float  # the penalty at a multiple of 1
    doubt: float  # the variance of their forecast, over the noise's

    def solve(self, multiple: float, start: Floats | None = None) -> Floats:
        """Return the slopes at a multiple of the unit penalty, searching from `start`."""
        slopes = np.zeros(len(self.products)) if start is None else start.copy()
        gradient = self.products - self.gram @ slopes
        _descend(self.gram, gradient, multiple * self.unit, slopes, _TOLERANCE * self.unit)
        return slopes


class Lasso(Agent[State]):
    """The agent `lasso`. A refit chooses its penalty for each horizon."""

    settings: LassoSettings = LassoSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        window = record(state.window, datum, self.settings.window)
        return state._replace(window=window), Info(remark=explain(window))

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        if unready(state.window, steps):
            return fall_back(state.window, steps, self.settings)
        table = design(state.window, steps, self.settings.lags, edge, SPARE_LAGS)
        nearest = np.argmin(np.abs(state.steps - steps))
        problem = pose(table, table.trusted)
        if table.is_nowcast:  # which is not the regression that the refit has tried
            slopes, tried = _by_bic(problem, table.trusted), 1.0
        else:
            slopes, tried = problem.solve(state.multiples[nearest]), state.optimism[nearest]
        errors = problem.y - problem.x @ slopes
        used = (np.count_nonzero(slopes) + table.own.shape[1]) / len(table.y)
        optimism = max(tried, 1 / max(1 - used, 0.25) ** 2)
        fair = errors[:-1] * np.sqrt(optimism)
        return table.density(-errors[-1], problem.doubt, fair, self.settings.variance_discount)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        window, lags, folds = state.window, self.settings.lags, self.settings.folds
        if not (ready := [steps for steps in self.settings.steps if not unready(window, steps)]):
            return state, Info()
        tables = (design(window, steps, lags, (), SPARE_LAGS) for steps in ready)
        multiples, optimism = np.array([_cross_validate(table, folds) for table in tables]).T
        pairs = zip(ready, multiples.tolist(), strict=True)
        figures = [Figure(f"penalty_{steps}", multiple) for steps, multiple in pairs]
        return State(window, np.array(ready), multiples, optimism), Info(figures=figures)


def pose(table: Design, weights: Floats) -> LassoProblem:
    """Partial the series' own lags out of a design, with these weights on its rows."""
    own, shares = table.own, weights / weights.sum()
    x = table.others / np.maximum(table.others[:-1].std(axis=0), 0.1)
    both, weighted = np.column_stack([np.append(table.y, 0.0), x]), own[:-1].T * weights
    covariance = np.linalg.inv(weighted @ own[:-1] + np.diag(1 / table.prior))
    left = both - own @ (covariance @ (weighted @ both[:-1]))
    moments = both[:-1].T * shares @ left[:-1]
    unit = np.sqrt(max(moments[0, 0], 0) * 2 * np.log(x.shape[1] + 1) / len(table.y))
    gram, doubt = moments[1:, 1:].copy(), own[-1] @ covariance @ own[-1]
    return LassoProblem(left[:, 0], left[:, 1:], gram, moments[0, 1:], float(unit), float(doubt))


def _by_bic(problem: LassoProblem, weights: Floats) -> Floats:
    """Return the slopes with the least BIC, among those with at most one for every four rows."""
    rows, best, slopes = weights.sum(), (np.inf, 0 * problem.products), None
    for multiple in _MULTIPLES:
        slopes = problem.solve(multiple, slopes)
        if (used := np.count_nonzero(slopes)) > rows / 4:
            break
        squares = weights @ (problem.y - problem.x @ slopes)[:-1] ** 2
        found = rows * np.log(squares + 1e-12) + used * np.log(rows), slopes
        best = min(best, found, key=lambda each: each[0])
    return best[1]


def _cross_validate(table: Design, count: int) -> tuple[float, float]:
    """Return the best multiple of the penalty, and its optimism, from `count` folds.

    A fold is a run of rows, which is forecast from the rows that do not overlap it.
    """
    rows = np.arange(len(table.y))
    folds, problems = np.array_split(rows, min(count, len(rows))), []
    for fold in folds:
        apart = (rows <= fold[0] - table.steps) | (rows >= fold[-1] + table.steps)
        problems.append(pose(table, table.trusted * np.maximum(apart, 1e-12)))
    slopes, errors, losses = np.zeros((len(folds), table.others.shape[1])), 0 * table.y, []
    for multiple in _MULTIPLES:
        for k, (fold, problem) in enumerate(zip(folds, problems, strict=True)):
            slopes[k] = problem.solve(multiple, slopes[k])
            errors[fold] = problem.y[fold] - problem.x[fold] @ slopes[k]
        losses.append(table.trusted @ errors**2)
        if len(losses) > _PATIENCE and losses[-1] > losses[-1 - _PATIENCE] * (1 + 1e-6):
            break
    best = int(np.argmax(np.array(losses) <= min(losses) * (1 + 1e-6)))
    whole = pose(table, table.trusted)
    inside = table.trusted @ (whole.y - whole.x @ whole.solve(_MULTIPLES[best]))[:-1] ** 2
    return _MULTIPLES[best], min(float(losses[best] + 1e-12) / float(inside + 1e-12), 16.0)


@long_kernel
def _descend(gram: Floats, gradient: Floats, penalty: float, slopes: Floats, near: float) -> None:
    """Coordinate descent, in place, until no slope moves by more than `near`."""
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for j in range(len(slopes)):
            pull = gradient[j] + gram[j, j] * slopes[j]
            move = np.sign(pull) * max(abs(pull) - penalty, 0.0) / max(gram[j, j], 1e-9) - slopes[j]
            if move != 0:
                slopes[j] += move
                largest = max(largest, abs(move))
                for i in range(len(slopes)):
                    gradient[i] -= move * gram[j, i]
        if largest <= near:
            return
