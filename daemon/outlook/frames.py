"""One stream's rows of the DataFrames that a backtest returned."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import duckdb

from ...store import queries
from ...store.database import OFFLINE
from .results import StreamResults, zone_in

if TYPE_CHECKING:
    from ..backtesting.frames import Backtest


class _FrameResults(StreamResults):
    def __init__(
        self, connection: duckdb.DuckDBPyConnection, backtest: "Backtest", stream: str
    ) -> None:
        setup = backtest.setups.get(stream)
        super().__init__(queries.reader(connection), stream, zone_in(setup))
        self._connection, self._backtest = connection, backtest

    def _rows(self, view: str, where: str) -> str | None:
        frame = getattr(self._backtest, view)
        if frame.empty:  # whose columns have no types
            return None
        self._connection.register(view, frame)
        return f"FROM {view}"


@contextmanager
def frame_results(backtest: "Backtest", stream: str) -> Iterator[StreamResults]:
    with duckdb.connect(config=OFFLINE) as connection:
        yield _FrameResults(connection, backtest, stream)
