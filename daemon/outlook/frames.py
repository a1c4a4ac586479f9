"""Answering questions about a stream from the DataFrames that a backtest returned."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import duckdb

from ...store import queries
from ...store.database import OFFLINE, Row
from .results import StreamResults

if TYPE_CHECKING:
    from ..backtesting.frames import Backtest


class _FrameResults(StreamResults):
    connection: duckdb.DuckDBPyConnection
    backtest: "Backtest"

    def densities(self, combiner: str, first: int, last: int) -> queries.Densities:
        return self.backtest.open_densities.get((self.stream, combiner), {})

    def news(self, variable: str, period: str, versions: Iterable[int]) -> list[Row]:
        register_raw(self.connection, self.backtest.news_sources)
        return super().news(variable, period, versions)

    def _rows(self, view: str, where: str) -> str | None:
        frame = None if view == "withdrawals" else getattr(self.backtest, view)  # it keeps none
        if frame is None or frame.empty:  # whose columns have no types
            return None
        self.connection.register(view, frame)
        return f"FROM {view}"


def register_raw(connection: duckdb.DuckDBPyConnection, tables: Mapping[str, Any]) -> None:
    """Make Arrow tables readable under the names that they had in the store's schema `raw`."""
    connection.execute("CREATE SCHEMA IF NOT EXISTS raw")
    for name, table in tables.items():
        connection.register(f"raw_{name}", table)
        connection.execute(f"CREATE OR REPLACE VIEW raw.{name} AS FROM temp.raw_{name}")


@contextmanager
def frame_results(backtest: "Backtest", stream: str) -> Iterator[StreamResults]:
    """Yield one stream's results, queried from a backtest's DataFrames instead of a store."""
    with duckdb.connect(config=OFFLINE) as connection:
        results = _FrameResults.of(queries.reader(connection), stream, backtest.setups.get(stream))
        results.connection, results.backtest = connection, backtest
        yield results
