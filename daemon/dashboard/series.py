"""One variable of a stream: what the reader has chosen to see of it, and its rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd
from duckdb import DuckDBPyConnection

from ...config.caching import cached_property
from .plots import place_of

Read = Callable[..., pd.DataFrame]
"""Runs SQL on the public views, with parameters."""

SPANS = 25, 100, 250, 1000, 5000  # the newest periods, which bound the size of a page

_T = TypeVar("_T")


def reader(connection: DuckDBPyConnection) -> Read:
    return lambda sql, *parameters: connection.execute(sql, parameters).df()


class Series:
    """Each choice that a view looks at is noted in `choices`, and so offered on its page."""

    def __init__(
        self, read: Read, summary: Mapping[str, Any], asked: Mapping[str, object], span: int
    ) -> None:
        self.read, self.summary, self.stream = read, summary, summary["stream"]
        self._asked, self._span = asked, span
        self.choices: dict[str, dict[str, Any]] = {}
        self.variable: str = self.choose("variable", summary["variables"] or ["value"])
        self.latest = self.whole("latest_forecasts", "horizon, combiner, n_agents, q05, q50, q95")

    def choose(self, key: str, options: Sequence[_T], default: _T | None = None) -> _T:
        wanted = (each for each in (self._asked.get(key), default) if each in options)
        value = options[options.index(next(wanted, options[0]))]
        if len(options) > 1:
            self.choices[key] = {"key": key, "options": list(options), "value": value}
        return value

    @cached_property
    def horizon(self) -> int:
        horizons = sorted(set(self.latest["horizon"].tolist())) or [1]
        return self.choose("horizon", horizons, next((h for h in horizons if h >= 0), None))

    @cached_property
    def combiner(self) -> str:
        issuing = set(self.latest["combiner"])
        names = self.summary["combiners"]
        return self.choose("combiner", [name for name in names if name in issuing] or names or [""])

    @cached_property
    def outcomes(self) -> "pd.Series[float]":
        """By period, oldest first."""
        values = self.whole("observations", "value").set_index("period")["value"].dropna()
        return values.loc[sorted(values.index, key=place_of)]

    @cached_property
    def periods(self) -> list[str]:
        """Those that are shown, oldest first."""
        sql = "SELECT DISTINCT period FROM forecasts WHERE stream = ? AND variable = ?"
        forecast = self.read(sql, self.stream, self.variable)["period"].tolist()
        every = sorted({*forecast, *self.outcomes.index}, key=place_of)
        enough = next((span for span in SPANS if span >= len(every)), SPANS[-1])
        offered = [span for span in SPANS if span <= enough]
        span = self.choose("span", offered, min(self._span, enough))
        if "span" in self.choices and enough >= len(every):
            self.choices["span"]["labels"] = {enough: f"all {len(every):,}"}
        return every[-span:]

    def rows(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """A view's rows in the periods that are shown."""
        return self.whole(view, columns, **{"period": tuple(self.periods)} | equal)

    def whole(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """Those whose columns equal the given values, or are among those of a tuple."""
        equal = {"stream": self.stream, "variable": self.variable} | equal
        where = " AND ".join(
            f"{column} IN (SELECT unnest(?::VARCHAR[]))"
            if isinstance(value, tuple)
            else f"{column} = ?"
            for column, value in equal.items()
        )
        sql = f"SELECT period, {columns} FROM {view} WHERE {where} ORDER BY ALL"
        return self.read(sql, *equal.values())
