"""One variable of a stream: what the reader has chosen to see of it, and its rows."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd
from duckdb import DuckDBPyConnection

from ...config.caching import cached_property
from ...store.schema.views import narrowed
from ..outlook.results import StreamResults
from .cards import Read, counted
from .current import current_forecasts, default_combiner
from .plots import COLOURS, period_label, place_of, time_label

SPANS = 25, 100, 250, 1000, 5000  # the newest periods, which bound the size of a page

_JOINED = "news", "version_scores"  # views that must be told early which stream is wanted

_T = TypeVar("_T")


def reader(connection: DuckDBPyConnection) -> Read:
    return lambda sql, *parameters: connection.execute(sql, parameters).df()


def agents_of(summary: Mapping[str, Any]) -> list[str]:
    """With the built-in ones, and without benchmarks."""
    built_in = {each["name"] for each in summary["methods"] if each["role"] == "agent"}
    return sorted({*summary["agents"], *built_in} - {*summary["benchmarks"]})


class Series:
    """Each choice that a view looks at is noted in `choices`, and so offered on its page.

    A view may add to `tiles`. `results` answers questions about paths, and only a daemon has it.
    """

    def __init__(
        self,
        read: Read,
        summary: Mapping[str, Any],
        asked: Mapping[str, object],
        span: int,
        results: StreamResults | None = None,
    ) -> None:
        self.read, self.summary, self.stream = read, summary, summary["stream"]
        self._asked, self._span, self.results = asked, span, results
        self.tiles: list[dict[str, str]] = []
        self.choices: dict[str, dict[str, Any]] = {}
        self.variable: str = self.choose("variable", summary["variables"] or ["value"])
        self.latest = self.whole("latest_forecasts", "horizon, combiner, n_agents, q05, q50, q95")

    def choose(self, key: str, options: Sequence[_T], default: _T | None = None) -> _T:
        wanted = (each for each in (self._asked.get(key), default) if each in options)
        value = options[options.index(next(wanted, options[0]))]
        if len(options) > 1:
            self.choices[key] = {"key": key, "options": list(options), "value": value}
        return value

    def ask(self, key: str, hint: str) -> str | None:
        """A choice that the reader types."""
        text = str(self._asked.get(key) or "").strip()
        self.choices[key] = {"key": key, "hint": hint, "value": text}
        return text or None

    def label(self, period: str) -> str:
        return period_label(period, self.summary.get("timezone"))

    def time(self, moment: pd.Timestamp) -> str:
        return time_label(moment, self.summary.get("timezone"))

    @cached_property
    def names(self) -> list[str]:
        """Everyone who forecasts, in the order in which they get their colours."""
        first = default_combiner(self.summary, set(self.latest["combiner"]))
        agents = [*agents_of(self.summary), *self.summary["benchmarks"]]
        groups = agents, self.summary["combiners"]
        earlier, later = groups if len(agents) < COLOURS else groups[::-1]
        return list(dict.fromkeys([first, *earlier, *later]))

    @cached_property
    def current(self) -> pd.DataFrame:
        """The chosen combiner's rows of `current_forecasts`. The first is the headline."""
        rows = current_forecasts(self.read, [self.summary])
        own = (rows["variable"] == self.variable) & (rows["combiner"] == self.combiner)
        return rows[own].reset_index(drop=True)

    @property
    def open(self) -> pd.DataFrame:
        return self.current[self.current["is_open"]]

    @cached_property
    def horizon(self) -> int:
        horizons = sorted(set(self.latest["horizon"].tolist())) or [1]
        return self.choose("horizon", horizons, next((h for h in horizons if h >= 0), None))

    @cached_property
    def combiner(self) -> str:
        issuing = set(self.latest["combiner"])
        names = self.summary["combiners"]
        options = [name for name in names if name in issuing] or names or [""]
        return self.choose("combiner", options, default_combiner(self.summary, issuing))

    @cached_property
    def outcomes(self) -> "pd.Series[float]":
        """By period, oldest first."""
        values = self.whole("observations", "value").set_index("period")["value"].dropna()
        return values.loc[sorted(values.index, key=place_of)]

    @cached_property
    def _every_period(self) -> list[str]:
        sql = "SELECT DISTINCT period FROM forecasts WHERE stream = ? AND variable = ?"
        forecast = self.read(sql, self.stream, self.variable)["period"].tolist()
        return sorted({*forecast, *self.outcomes.index}, key=place_of)

    @property
    def scope(self) -> str:
        """A sentence for a card, if some periods are not shown."""
        shown, every = len(self.periods), len(self._every_period)
        return f"Only the newest {shown:,} of {counted(every, 'period')} are here." * (
            shown < every
        )

    @cached_property
    def periods(self) -> list[str]:
        """Those that are shown, oldest first."""
        every = self._every_period
        enough = next((span for span in SPANS if span >= len(every)), SPANS[-1])
        offered = [span for span in SPANS if span <= enough]
        span = self.choose("span", offered, min(self._span, enough))
        if "span" in self.choices and enough >= len(every):
            self.choices["span"]["labels"] = {enough: f"all {len(every):,}"}
        return every[-span:]

    def has(self, view: str) -> bool:
        """A report may be of a file that an earlier release published, which lacks some views."""
        return view in self.read("SHOW TABLES")["name"].tolist()

    def rows(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """A view's rows in the periods that are shown."""
        return self.whole(view, columns, **{"period": tuple(self.periods)} | equal)

    def whole(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """Those whose columns equal the given values, or are among those of a tuple."""
        equal = {"stream": self.stream, "variable": self.variable} | equal
        conditions = {
            column: f"{column} IN (SELECT unnest(${n}::VARCHAR[]))"
            if isinstance(value, tuple)
            else f"{column} = ${n}"
            for n, (column, value) in enumerate(equal.items(), 1)
        }
        if view in _JOINED:
            early = (conditions[key] for key in ("stream", "variable", "period") if key in equal)
            view = f"({narrowed(view, ' AND '.join(early))})"
        where = " AND ".join(conditions.values())
        sql = f"SELECT period, {columns} FROM {view} WHERE {where} ORDER BY ALL"
        return self.read(sql, *equal.values())
