"""`combine`, which runs a combiner over arrays, one period after another."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..densities import Normal, Point
from ..densities.base import floats
from ..randomness import keyed_generator
from . import make_combiner
from .panels import PanelTable, Place
from .protocol import Case, Combiner, Prediction


def combine(
    combiner: Combiner[Any] | str,
    means: ArrayLike,
    sds: ArrayLike,
    observed: ArrayLike,
    seed: int = 0,
    steps: int = 1,
) -> list[Prediction]:
    """Forecast each period in turn, from the outcomes that were known by then.

    Args:
        combiner: A name such as "auto", or one with its settings from `make_combiner`.
        means: The agents' means, (periods, agents). NaN marks an agent that is absent.
        sds: Their standard deviations, which broadcast to `means`. 0 makes a point forecast.
        observed: Each period's outcome, or NaN if it is not known.
        seed: Of the combiner's random numbers.
        steps: How many periods ahead the forecasts look, and so how late each outcome is learned.

    Returns:
        For each period, the combined `density`, and a row of `weights` for each agent present.

    >>> made = combine("bma", means=[[1, 3], [1, 3]], sds=1, observed=[1, float("nan")])
    >>> [round(each.density.mean, 2) for each in made]
    [2.0, 1.26]
    """
    combiner = make_combiner(combiner) if isinstance(combiner, str) else combiner
    _check_order("sds", _labels(means)[::-1], _labels(sds)[::-1])  # as they broadcast
    _check_order("observed", _labels(means), _labels(observed))
    means, observed = floats(means), floats(observed)
    if means.ndim != 2 or observed.shape != means.shape[:1]:
        shapes = f"means has shape {means.shape}, and observed {observed.shape}"
        raise ValueError(f"{shapes}; give (periods, agents) and (periods,)")
    if steps < 1:
        raise ValueError(f"steps is {steps}; it must be at least 1")
    state, predictions, learned = combiner.start(), [], 0
    awaited: deque[Case] = deque()
    rows = zip(means.tolist(), np.broadcast_to(sds, means.shape).tolist(), strict=True)
    for t, (centres, spreads) in enumerate(rows):
        panel = {
            str(j): Normal(mean, sd) if sd else Point(mean)
            for j, (mean, sd) in enumerate(zip(centres, spreads, strict=True))
            if not np.isnan(mean)
        }
        if not panel:
            raise ValueError(f"row {t} of means has no forecast; leave that period out")
        table = PanelTable.of(panel)
        table.place = Place(t, t - steps, season=0, is_alone=True) if steps > 1 else None
        rng = keyed_generator(seed, t)
        predictions.append(combiner.predict(state, table, rng))
        awaited.append(Case(table, observed[t]))
        if len(awaited) == steps and not np.isnan((case := awaited.popleft()).observed):
            state, learned = combiner.update(state, case, rng)[0], learned + 1
            if (every := getattr(combiner.settings, "refit_every", 0)) and learned % every == 0:
                state, _ = combiner.refit(state, rng)
    return predictions


def _labels(table: Any) -> list[list[Any]]:
    """Return the labels along each axis of a pandas or Polars table. An array has none."""
    if hasattr(table, "axes"):
        return [list(axis) for axis in table.axes]
    return [[], list(table.columns)] if hasattr(table, "columns") else []


def _check_order(name: str, expected: list[list[Any]], found: list[list[Any]]) -> None:
    """Refuse labels that show that values would be paired wrongly, as they are taken by place."""
    if any(a != b and set(a) == set(b) for a, b in zip(expected, found, strict=False)):
        raise ValueError(f"{name} has the labels of means in another order; reindex it")
