"""The state of `auto`'s regression on one stream and horizon, as its agents come and go.

regression_kernels.py has the model.
"""

from collections.abc import Sequence
from itertools import accumulate
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, is_finite, overlay
from ..panels import PanelTable, quantiles_of
from ..pools import LEVELS
from ..protocol import Case
from . import regression_kernels
from .recipe import FEW
from .regression_kernels import PRODUCTS_AT, SEASON_WIDTH, SEEN, TERMS, THETA_AT

_SLOTS = FEW + 4  # so that an agent who misses a period does not lose its slot at once
_TOTALS, _SUMS, _ROWS = regression_kernels.start()


class RegressionState(NamedTuple):
    """The agents that have slots, and the arrays that regression_kernels.py describes."""

    agents: NDArray[np.str_] = np.array([], str)  # by slot
    totals: Floats = _TOTALS
    sums: Floats = _SUMS
    rows: Floats = _ROWS
    seasons: Floats = np.zeros((0, SEASON_WIDTH))


def predict_many(
    states: Sequence[RegressionState], panels: Sequence[PanelTable]
) -> tuple[Floats, Floats]:
    """Return the quantiles (panels, levels), and all the panels' agents' weights (agents, 3)."""
    tables = quantiles_of(panels, LEVELS)
    quantiles = np.empty((len(states), len(LEVELS)))
    weights = np.empty((sum(map(len, tables)), 3))
    end, last, places = 0, None, {}
    for state, panel, table, own in zip(states, panels, tables, quantiles, strict=True):
        if state is not last:
            last, places = state, _places(state)
        slots = np.array([places.get(agent, -1) for agent in panel.agents])
        first, end = end, end + len(slots)
        period = panel.place.period if panel.place else nan
        regression_kernels.forecast(
            *state[1:], table, slots, float(period), own, weights[first:end]
        )
    return quantiles, weights


def update(state: RegressionState, run: Sequence[Case]) -> RegressionState:
    """Learn a run of periods, in parts that end where an agent joins or the season changes."""
    first, places = 0, _places(state)
    panels = [PanelTable.of(case.panel) for case in run]
    for t, panel in enumerate(panels):
        season = panel.place.season if panel.place else 0
        are_known = len(panel) > FEW or all(agent in places for agent in panel.agents)
        if season != len(state.seasons) or not are_known:
            state, first = _learn(state, places, run[first:t], panels[first:t]), t
            if season != len(state.seasons):
                state = state._replace(seasons=np.zeros((season, SEASON_WIDTH)))
            state = state if are_known else _admit(state, panel.agents)
            places = _places(state)
    return _learn(state, places, run[first:], panels[first:])


def _places(state: RegressionState) -> dict[str, int]:
    return {agent: slot for slot, agent in enumerate(state.agents.tolist())}


def _learn(
    state: RegressionState,
    places: dict[str, int],
    run: Sequence[Case],
    panels: Sequence[PanelTable],
) -> RegressionState:
    if not run:
        return state
    totals, sums, seasons = state.totals.copy(), state.sums.copy(), state.seasons.copy()
    numbers = [panel.place[:2] if panel.place else (nan, nan) for panel in panels]
    rows = regression_kernels.learn(
        totals,
        sums,
        state.rows,
        seasons,
        np.concatenate(quantiles_of(panels, LEVELS)),
        np.array([places.get(agent, -1) for panel in panels for agent in panel.agents]),
        np.array([0, *accumulate(map(len, panels))]),
        np.array([(case.observed, *own) for case, own in zip(run, numbers, strict=True)], float),
    )
    if not (is_finite(rows) and is_finite(totals)):
        raise FloatingPointError("the state is no longer finite")
    return RegressionState(state.agents, totals, sums, rows, seasons)


def _admit(state: RegressionState, present: Sequence[str]) -> RegressionState:
    """Give each newcomer a new slot or, once there are enough, that of the one longest gone."""
    agents: list[str] = state.agents.tolist()
    newcomers = [agent for agent in present if agent not in agents]
    added = min(len(newcomers), _SLOTS - len(agents))
    sums = overlay(np.zeros([size + added for size in state.sums.shape]), state.sums)
    rows = overlay(np.zeros((len(state.rows), state.rows.shape[1] + added)), state.rows)
    by_absence = sums[TERMS : TERMS + len(agents), SEEN].argsort(kind="stable").tolist()
    free = (slot for slot in by_absence if agents[slot] not in present)
    for agent, slot in zip(newcomers[added:], free, strict=False):
        agents[slot] = agent
        sums[TERMS + slot] = sums[:, PRODUCTS_AT + TERMS + slot] = 0.0
        rows[:, THETA_AT + TERMS + slot] = 0.0
    return state._replace(agents=np.array(agents + newcomers[:added], str), sums=sums, rows=rows)
