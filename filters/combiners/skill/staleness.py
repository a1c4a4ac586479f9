"""How `auto` reads a panel in which some forecasts have gone stale."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Ints
from ...densities import Quantiles
from ..leads import MIDDLE
from ..panels import PanelTable
from ..pools import LEVELS
from ..protocol import Case

SPENT = 0.02
"""A forecast that would keep less of its weight than this is left out."""


class UsablePart(NamedTuple):
    panel: PanelTable
    places: Ints  # of its agents in the whole panel


def usable(panel: PanelTable) -> UsablePart:
    """Return the part of a panel that is not wholly stale. It is cached on the panel."""
    assert panel.freshness is not None
    kept: dict[object, Any] = panel.tables
    if UsablePart not in kept:
        places = np.flatnonzero(panel.freshness >= SPENT)
        part = PanelTable.of(
            {agent: panel[agent] for agent in compress(panel, panel.freshness >= SPENT)}
        )
        part.place = panel.place
        if panel.freshness[places].min() < 1:
            part.freshness = panel.freshness[places]
        kept[UsablePart] = UsablePart(part, places)
    return kept[UsablePart]


def usable_case(case: Case) -> Case:
    """Return a case without its wholly stale forecasts."""
    panel: Any = case.panel
    return Case(usable(panel).panel, case.observed) if _has_stale(panel) else case


def as_learned(case: Case) -> Case:
    """Return a case as the regression learns it, with stale forecasts dropped or filled in."""
    panel: Any = case.panel
    return Case(filled_in(usable(panel).panel), case.observed) if _has_stale(panel) else case


def _has_stale(panel: object) -> bool:
    return type(panel) is PanelTable and panel.freshness is not None


def fresh_middle(panel: PanelTable) -> float:
    """Return the median of the agents' medians, each weighted by its freshness."""
    assert panel.freshness is not None
    medians = panel.quantiles(LEVELS)[:, MIDDLE]
    order = medians.argsort(kind="stable")
    below = panel.freshness[order].cumsum()
    return float(medians[order[below.searchsorted(below[-1] / 2)]])


def filled_in(panel: PanelTable) -> PanelTable:
    """Move stale forecasts toward the fresh mean, since a regression cannot down-weight them."""
    if panel.freshness is None:
        return panel
    table, kept = panel.quantiles(LEVELS), panel.freshness[:, None]
    consensus = (kept * table).sum(axis=0) / kept.sum()
    # A point stays a point, since a model has learned which agents give a spread.
    is_point = table[:, :1] == table[:, -1:]
    rows = table + (1 - kept) * (np.where(is_point, consensus[MIDDLE], consensus) - table)
    densities = [
        old if share == 1 else Quantiles(LEVELS, row)
        for old, share, row in zip(panel.densities, panel.freshness, rows, strict=True)
    ]
    filled = PanelTable(panel.agents, densities)
    filled.place = panel.place
    return filled
