"""Which kind of table a header announces."""

from collections.abc import Callable, Iterator

from .drafts import Draft, add_drafts
from .forecasts import read_forecasts
from .inputs import Collector
from .observations import read_long
from .table import Table
from .wide import read_wide

Layout = Callable[[Table, Collector], Iterator[Draft]]

_FORECAST_ONLY = frozenset(("agent", "horizon", "issued_at", "quantile", "sample", "probability"))


def read_table(table: Table, collector: Collector) -> None:
    """Add a table's events and problems to the collector."""
    add_drafts(table, _layout(set(table.keys))(table, collector), collector)
    if not table.rows:
        collector.note("there are no rows under the header", table.name, "empty_file")


def _layout(keys: set[str]) -> Layout:
    """Any column of a layout selects it, so that a missing one is reported and not worked round."""
    if keys & _FORECAST_ONLY:
        return read_forecasts
    if keys >= {"mean", "sd"} or keys >= {"loc", "scale"}:
        return read_forecasts
    if keys & {"stream", "value", "as_of", "variable"}:
        return read_long
    return read_wide
