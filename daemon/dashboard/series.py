"""The state behind a stream's page: the reader's choices, and queries for the rows to show."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from ...config.caching import cached_property
from ...store.queries import Read
from ...store.schema.views import narrowed
from ..outlook.results import StreamResults
from .cards import counted
from .current import current_forecasts, default_combiner
from .plots import COLOURS, period_label, period_position, time_label

SPANS = 25, 100, 250, 1000, 5000  # the newest periods, which bound the size of a page

_JOINED = "news", "version_scores"  # views that must be told early which stream is wanted

_T = TypeVar("_T")


def agents_of(summary: Mapping[str, Any]) -> list[str]:
    """Return a stream's agents, with the built-in ones and without benchmarks."""
    built_in = {each["name"] for each in summary["methods"] if each["role"] == "agent"}
    return sorted({*summary["agents"], *built_in} - {*summary["benchmarks"]})


class ShownSeries:
    """One variable of a stream, as one page shows it.

    Each choice that a view uses, such as `horizon`, is recorded in `choices`, and so gets a control
    on the page. A view may add to `tiles`. Only a daemon has `results`, which the Paths view needs.
    """

    def __init__(
        self,
        read: Read,
        summary: Mapping[str, Any],
        asked: Mapping[str, object],
        span: int,
        results: StreamResults | None = None,
    ) -> None:
        self.read = read
        self.summary = summary
        self.stream = summary["stream"]
        self._asked, self._span, self.results = asked, span, results
        self.tiles: list[dict[str, str]] = []
        self.choices: dict[str, dict[str, Any]] = {}
        self.variable: str = self.choose("variable", summary["variables"] or ["value"])
        self.latest = self.all_rows(
            "latest_forecasts", "horizon, combiner, n_agents, q05, q50, q95"
        )

    def choose(self, key: str, options: Sequence[_T], default: _T | None = None) -> _T:
        """Offer a menu, and return the reader's choice, or else the default or the first option."""
        wanted = (each for each in (self._asked.get(key), default) if each in options)
        value = options[options.index(next(wanted, options[0]))]
        if len(options) > 1:
            self.choices[key] = {"key": key, "options": list(options), "value": value}
        return value

    def ask(self, key: str, hint: str) -> str | None:
        """Offer a text box, and return what the reader typed, or None."""
        text = str(self._asked.get(key) or "").strip()
        self.choices[key] = {"key": key, "hint": hint, "value": text}
        return text or None

    def label(self, period: str) -> str:
        return period_label(period, self.summary.get("timezone"))

    def time(self, moment: pd.Timestamp) -> str:
        return time_label(moment, self.summary.get("timezone"))

    @cached_property
    def names(self) -> list[str]:
        """The agents and combiners, in the order in which they get their colours."""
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
        """The newest observed value of each period, oldest first."""
        values = self.all_rows("observations", "value").set_index("period")["value"].dropna()
        return values.loc[sorted(values.index, key=period_position)]

    @cached_property
    def _every_period(self) -> list[str]:
        sql = "SELECT DISTINCT period FROM forecasts WHERE stream = ? AND variable = ?"
        forecast = self.read(sql, self.stream, self.variable)["period"].tolist()
        return sorted({*forecast, *self.outcomes.index}, key=period_position)

    @property
    def scope(self) -> str:
        """A sentence that says that only the newest periods are shown, or "" if all are."""
        shown, every = len(self.periods), len(self._every_period)
        return f"Only the newest {shown:,} of {counted(every, 'period')} are here." * (
            shown < every
        )

    @cached_property
    def periods(self) -> list[str]:
        """The periods that are shown, oldest first."""
        every = self._every_period
        enough = next((span for span in SPANS if span >= len(every)), SPANS[-1])
        offered = [span for span in SPANS if span <= enough]
        span = self.choose("span", offered, min(self._span, enough))
        if "span" in self.choices and enough >= len(every):
            self.choices["span"]["labels"] = {enough: f"all {len(every):,}"}
        return every[-span:]

    def rows(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """Like `all_rows`, for only the periods that are shown."""
        return self.all_rows(view, columns, **{"period": tuple(self.periods)} | equal)

    def all_rows(self, view: str, columns: str, **equal: object) -> pd.DataFrame:
        """Return this variable's rows of a view that match `equal`. A tuple matches any item."""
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
