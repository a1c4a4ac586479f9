"""Reading the views to evaluate, from a backtest's result or from a published file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...config import InputError, Settings
from ...config.periods import Period
from ...config.settings import matches
from ...store.publishing import published
from ...store.queries import frame_reader, has_view
from ..engine.state.issued import Issued
from .issued import fetch_issued
from .spans import comparable, periods_of, within

if TYPE_CHECKING:
    from ..backtesting.frames import Backtest


@dataclass(frozen=True)
class ResultSource:
    """The results to evaluate, with the user's choice of streams, horizons and periods."""

    results: "Backtest | Path"
    streams: str | None = None
    horizons: Collection[int] | None = None
    start: Period | None = None
    end: Period | None = None
    settings: Settings | None = None  # for reaching a daemon that holds the store

    def has(self, view: str) -> bool:
        """Return whether to ask for a view. A folder is assumed to have it, until it is read."""
        return isinstance(self.results, Path) or hasattr(self.results, view)

    def all_rows(self, view: str) -> pd.DataFrame:
        """Return a view's rows for the chosen streams, at every horizon and period."""
        if not isinstance(self.results, Path):
            if not self.has(view):
                raise InputError(f"this needs `{view}`; evaluate the backtest's `out` folder")
            rows: pd.DataFrame = getattr(self.results, view)
            return rows[rows["stream"].isin(self._matching(rows["stream"].unique()))]
        with published.connect(self.results) as connection:
            read = frame_reader(connection)
            if not has_view(read, view):
                raise InputError(
                    f"this needs `{view}`, and an earlier release wrote {self.results}; "
                    "run the backtest again, or start the daemon on it"
                )
            if self.streams is None:
                return read(f"FROM {view}")
            names = read(f"SELECT DISTINCT stream FROM {view}")["stream"]
            query = f"FROM {view} WHERE stream IN (SELECT unnest(?::VARCHAR[]))"
            return read(query, self._matching(names))

    def issued(self, streams: Collection[str]) -> Mapping[str, Issued]:
        """Return the whole densities of some streams' versions, as far as they can be read."""
        if not isinstance(self.results, Path):
            return self.results.issued
        return fetch_issued(self.results, streams, self.settings)

    def chosen(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows at the chosen horizons and periods."""
        for name, bound in (("start", self.start), ("end", self.end)):
            if bound and (periods := periods_of(rows)[1]):
                if any(comparable(bound, period) for period in periods):
                    continue
                raise InputError(f"{name} is {bound}; write it as the periods are: {periods[0]}")
        if self.horizons is not None:
            rows = rows[rows["horizon"].isin(list(self.horizons))]
        return within(rows, self.start, self.end)

    def _matching(self, names: Collection[str]) -> list[str]:
        return [name for name in names if self.streams is None or matches(name, self.streams)]
