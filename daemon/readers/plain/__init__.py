"""Turning the rows of the four plain tables into events. Layouts are reshaped into these first.

The four are long `forecasts`, point forecasts `side_by_side`, long `observations` and `wide`
observations. Each reader yields `drafts` of events, which are then validated. `density_columns` and
`histograms` build densities, `transforms` applies FRED-MD's codes, and `shared_columns` reads the
columns that all four have.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..tables.headers import describe
from ..tables.roles import has_density, holds_forecasts
from ..tables.table import NoTableError, Table
from ..values.dates import is_dated
from .drafts import EventDrafts
from .forecasts import read_forecasts
from .observations import read_long
from .shared_columns import list_columns, misnamed
from .side_by_side import is_side_by_side, read_panel
from .wide import read_wide

__all__ = ["plain_kind", "read_long", "read_wide"]


class PlainKind(NamedTuple):
    title: str
    read: Callable[[Table], Iterator[EventDrafts]]


_FORECASTS = PlainKind("a long table of forecasts", read_forecasts)
_PANEL = PlainKind("point forecasts, with a column for each agent", read_panel)
_LONG = PlainKind("a long table of observations", read_long)
_WIDE = PlainKind("observations, with a column for each stream", read_wide)


def plain_kind(table: Table) -> PlainKind:
    """Return which plain table this is.

    One telling column is enough to select a kind, so that its missing columns are reported.
    """
    keys = set(table.keys)
    if "period" not in keys and sum(map(is_dated, table.header)) > 1:
        message = "its periods run along the header; transpose it, so that each has a row"
        raise NoTableError(message, table.name)
    is_one_agents = table.settings.agent and "value" in keys and "actual" in keys
    if keys & {"agent", "quantile", "sample"} or has_density(keys) or is_one_agents:
        kind = _FORECASTS
    elif "actual" in keys and not keys >= {"stream", "value"}:
        kind = _PANEL
    elif holds_forecasts(keys):
        kind = _FORECASTS
    elif keys & {"stream", "value", "as_of", "variable"}:
        kind = _LONG
    elif "period" in keys:
        kind = _WIDE
    else:
        raise NoTableError(
            f"the header ({list_columns(table)}) fits no table; {describe(table)}; forecasts need "
            "stream, agent and period, and observations need stream, period and value, or a first "
            f"column of dates; {misnamed('period')}",
            table.name,
        )
    return _PANEL if table.settings.single_stream and is_side_by_side(table) else kind
