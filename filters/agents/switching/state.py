"""The state of `ms_var`: how it takes in a period, is estimated again, and chooses its order."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ....config.methods.agents import MsVarSettings
from ...arrays import Floats, Ints
from ..protocol import JointReading, Reading
from ..window import Window, record
from .estimation import convert, estimate, shares
from .model import SwitchingModel, compare, filter_regimes
from .prior import make_prior
from .sample import LONGEST_GAP, ColumnUnits, Sample, measure, select, tabulate

RECENT = 12  # rows in which a predictor must have been known, and that a forecast may go over
MOST_PREDICTORS = 8
_MOST_COEFFICIENTS = 2_000  # since each iteration solves for all of them at once
_ROWS_FOR_A_REGIME = 15
_STALE = 0.25  # new rows, as a share of those last fitted
_SURPRISE = 25.0  # a squared distance for each column, under every regime
_QUICK = 10  # iterations, outside a refit


class State(NamedTuple):
    window: Window = Window()
    frame: ColumnUnits = ColumnUnits()
    model: SwitchingModel = SwitchingModel()
    grams: Floats = np.zeros((0, 0, 0))  # (regimes, regressors, regressors), at the last fit
    filtered: Floats = np.zeros((0, 0))  # (up to RECENT latest rows, regimes)
    outliers: Floats = np.zeros((0, 0))  # (the same rows, columns): see `Sample`
    age: int = 0  # rows since the last fit
    order: Ints = np.zeros(0, np.int64)  # the regimes and lags, once they have been chosen


def moving(window: Window) -> tuple[list[str], list[str]]:
    """Return the variables that have moved, and the predictors that have and are still reported."""
    moved = ((window.values != window.values[-1:]) & window.known).any(axis=0)
    own = np.arange(len(moved)) < window.variables
    current = window.known[-RECENT:].any(axis=0)
    return window.names[moved & own].tolist(), window.names[moved & ~own & current].tolist()


def modelled(window: Window, settings: MsVarSettings) -> list[str]:
    """Return the VAR's columns: none if no variable has moved, or if it would be too large."""
    variables, predictors = moving(window)
    names = variables + predictors[:MOST_PREDICTORS]
    slopes = settings.lags * len(names) * (settings.regimes if settings.switch_slopes else 1)
    fits = len(names) * (settings.regimes + slopes) <= _MOST_COEFFICIENTS
    return names if variables and fits else []


def learn(state: State, datum: Reading | JointReading, settings: MsVarSettings) -> State:
    """Take one step of Hamilton's filter, or make a quick fit if the last one is out of date."""
    window = record(state.window, datum, settings.window)
    state = state._replace(window=window, age=state.age + 1)
    names = modelled(window, settings)
    stale = state.age > _STALE * state.grams[:, :1, :1].sum()
    if names and names == state.frame.names.tolist() and not stale:
        tail = select(window, names, slice(-2 * settings.lags - 2, None))
        sample = tabulate(tail, state.frame, settings.lags)
        errors = compare(state.model, sample)
        transition = state.model.transition
        if errors.distances[-1].min() < _SURPRISE * len(names):
            moves = np.linalg.matrix_power(transition, min(datum.gap, LONGEST_GAP))
            heights = errors.heights[-1:].copy()
            latest, _ = filter_regimes(heights, transition, state.filtered[-1] @ moves)
            return state._replace(
                filtered=np.vstack([state.filtered, latest])[-RECENT:],
                outliers=np.vstack([state.outliers, sample.outliers[-1]])[-RECENT:],
            )
    return fit(state, settings, thorough=False)[0]


def fit(state: State, settings: MsVarSettings, thorough: bool) -> tuple[State, Floats]:
    """Estimate the model on the window. Return the new state and the smoothed regimes."""
    if not (names := modelled(state.window, settings)):
        return State(state.window, order=state.order), np.zeros((0, 0))
    frame = measure(state.window, names, settings)
    sample = tabulate(select(state.window, names), frame, settings.lags)
    regimes = settings.regimes if has_enough(sample, settings) else 1
    warm = None
    if names == state.frame.names.tolist() and regimes == len(state.model.transition) > 1:
        warm = convert(state.model, state.frame, frame) if _near(state.frame, frame) else None
    iterations = settings.iterations if thorough else min(settings.iterations, _QUICK)
    prior = make_prior(frame.drift, regimes, settings, sample)
    found = estimate(sample, prior, warm, thorough, iterations)
    grams = shares(found.regimes, sample)[1]
    filtered = found.regimes.filtered[sample.slots]
    fitted = State(
        window=state.window,
        frame=frame,
        model=found.model,
        grams=grams,
        filtered=filtered[-RECENT:],
        outliers=sample.outliers[-RECENT:],
        order=state.order,
    )
    return fitted, found.regimes.smoothed[sample.slots]


def has_enough(sample: Sample, settings: MsVarSettings) -> bool:
    """Return whether a sample has enough usable rows to tell the regimes apart."""
    return bool(sample.x[:, 0].sum() >= _ROWS_FOR_A_REGIME * settings.regimes)


def _near(old: ColumnUnits, new: ColumnUnits) -> bool:
    """Return whether two sets of units are close enough for a warm start."""
    return bool((np.abs(np.log10(old.scale) - np.log10(new.scale)) < 2).all())


def with_chosen_order(state: State, settings: MsVarSettings) -> MsVarSettings:
    """Return the settings with the regimes and lags that were last chosen, if any."""
    if not len(state.order):
        return settings
    regimes, lags = state.order.tolist()
    return settings.model_copy(update={"regimes": regimes, "lags": lags})


def order_criteria(state: State, settings: MsVarSettings) -> dict[tuple[int, int], float]:
    """Return the BIC of each (regimes, lags) up to the settings', all on the same rows."""
    if not (names := modelled(state.window, settings)):
        return {}
    frame, size = measure(state.window, names, settings), len(names)
    sample = tabulate(select(state.window, names), frame, settings.lags)
    found = {}
    for regimes, lags in product(range(1, settings.regimes + 1), range(settings.lags + 1)):
        own = settings.model_copy(update={"regimes": regimes, "lags": lags})
        if has_enough(sample, own):
            shorter = sample._replace(x=sample.x[:, : 1 + lags * size].copy())
            prior = make_prior(frame.drift, regimes, own)
            fit = estimate(shorter, prior, None, True, settings.iterations)
            unknowns = prior.mean.size + regimes * (size * (size + 1) / 2 + regimes - 1)
            penalty = unknowns * np.log(sample.x[:, 0].sum())
            found[regimes, lags] = float(penalty - 2 * fit.regimes.log_likelihood)
    return found


def choose_order(state: State, found: dict[tuple[int, int], float]) -> State:
    """Adopt the order with the least BIC. A change of order discards the last estimate."""
    best = min(found, key=found.__getitem__, default=tuple(state.order))
    return state if best == tuple(state.order) else State(state.window, order=np.array(best))
