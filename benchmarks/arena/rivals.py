"""What a capable person would write in an afternoon, run in real time on the same panels.

A rival learns from each outcome's first release, and only once that is out. A panel of points gives
it no spread, so it then adds the quantiles of its own errors in the last 56 rounds.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import softmax

from .tasks import LEVELS, MEDIAN, Tasks

Floats, Ints = NDArray[np.float64], NDArray[np.int64]

ROUNDS_OF_ERRORS = 56
_FITTED_TASKS = 4_000  # at most, in the search for the best fixed weights


def wis(quantiles: Floats, outcomes: Floats) -> Floats:
    gaps = quantiles - outcomes[:, None]
    return 2 * (gaps * ((gaps > 0) - LEVELS)).mean(axis=1)


def rivals(tasks: Tasks) -> dict[str, Floats]:
    plain = {
        "mean": np.nanmean(tasks.panels, axis=1),
        "median": tasks.issued["median"],
        "equal pool": tasks.issued["equal_pool"],
        "ML-Poly": ml_poly(tasks),
    }
    if _is_of_points(tasks):
        plain["equal pool"] = plain["mean"]  # whose spread would be only the agents' disagreement
        plain = {name: dressed(tasks, each[:, MEDIAN]) for name, each in plain.items()}
    return plain | {name: each for name, each in tasks.issued.items() if name == "official"}


def rounds(tasks: Tasks) -> Iterator[tuple[Ints, Ints]]:
    """The tasks whose outcomes have come since the last round, and the tasks of this one."""
    issued, released = tasks.table.issued_at.to_numpy(), tasks.table.released.to_numpy()
    by_release, known = np.argsort(released, kind="stable"), 0
    for due in np.split(np.arange(len(issued)), np.flatnonzero(np.diff(issued)) + 1):
        # Without times, a forecast is issued at the very instant of the outcome that it follows.
        now = released[by_release].searchsorted(issued[due[0]], "right")
        now = known + (by_release[known:now] < due[0]).cumprod().sum()
        yield by_release[known:now], due
        known = now


def ml_poly(tasks: Tasks) -> Floats:
    """Gaillard, Stoltz and van Erven (2014), on the gradient of the WIS, for each series apart.

    An agent's weight is its positive regret over its sum of squared regrets. One that is absent has
    no regret.
    """
    series, outcomes = tasks.table.series.to_numpy(), tasks.table["first"].to_numpy()
    is_present, panels = ~np.isnan(tasks.panels[:, :, 0]), np.nan_to_num(tasks.panels)
    regrets, squares = np.zeros((2, series.max() + 1, panels.shape[1]))
    forecasts = np.zeros((len(series), len(LEVELS)))
    for judged, due in rounds(tasks):
        slopes = (forecasts[judged] > outcomes[judged, None]) - LEVELS
        news = np.einsum("tl,tal->ta", slopes, forecasts[judged, None] - panels[judged])
        np.add.at(regrets, series[judged], news * is_present[judged])
        np.add.at(squares, series[judged], news**2 * is_present[judged])
        own = series[due]
        weights = np.maximum(regrets[own], 0) / np.maximum(squares[own], 1e-300) * is_present[due]
        weights = np.where(weights.any(axis=1, keepdims=True), weights, is_present[due])
        forecasts[due] = np.einsum("ta,tal->tl", weights / weights.sum(1)[:, None], panels[due])
    return forecasts


def dressed(tasks: Tasks, points: Floats) -> Floats:
    series, errors = tasks.table.series.to_numpy(), tasks.table["first"].to_numpy() - points
    past: dict[int, list[Floats]] = {each: [] for each in series}
    forecasts = np.repeat(points[:, None], len(LEVELS), axis=1)
    for judged, due in rounds(tasks):
        for each in set(series[judged]):
            past[each].append(errors[judged[series[judged] == each]])
        for each in set(series[due]):
            if recent := past[each][-ROUNDS_OF_ERRORS:]:
                forecasts[due[series[due] == each]] += np.quantile(np.concatenate(recent), LEVELS)
    return forecasts


def best_in_hindsight(tasks: Tasks, outcomes: Floats, scales: Floats) -> Floats:
    """The mean of the quantiles with the one set of weights that suits the judged tasks best."""
    judged = np.flatnonzero(tasks.table.is_judged)
    some = np.random.default_rng(0).permutation(judged)[:_FITTED_TASKS]
    absence, panels = (
        np.where(np.isnan(tasks.panels[:, :, 0]), -np.inf, 0),
        np.nan_to_num(tasks.panels),
    )
    fitted, shares = panels[some], scales[some] / scales[some].sum()
    shares /= shares @ wis(np.nanmean(tasks.panels[some], axis=1), outcomes[some])

    def loss(logs: Floats) -> tuple[float, Floats]:
        weights = softmax(logs + absence[some], axis=1)
        mean = np.einsum("ta,tal->tl", weights, fitted)
        slopes = 2 * ((mean > outcomes[some, None]) - LEVELS) / len(LEVELS)
        pulls = np.einsum("tl,tal->ta", slopes, fitted) - (slopes * mean).sum(axis=1)[:, None]
        return shares @ wis(mean, outcomes[some]), shares @ (weights * pulls)

    start = np.zeros(panels.shape[1])
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 100}).x
    forecasts = np.einsum("ta,tal->tl", softmax(best + absence, axis=1), panels)
    return dressed(tasks, forecasts[:, MEDIAN]) if _is_of_points(tasks) else forecasts


def _is_of_points(tasks: Tasks) -> bool:
    return not np.nansum(tasks.panels[:, :, -1] - tasks.panels[:, :, 0])
