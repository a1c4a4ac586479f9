"""The four plain tables, and how their rows become events.

They are long `forecasts`, point forecasts side by side (`panels`), long `observations` and `wide`
ones. Every other layout is first reshaped into one of these.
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
    """Any column of a kind selects it, so that a missing one is reported and not worked round."""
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
