"""One stream's rows of the public views, wherever they are kept."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Self

import duckdb

from ...config import InputError, Problem, Settings
from ...config.calendars import Calendar
from ...store import Database
from ...store.database import Row
from ...store.log import Setup, setups
from ...store.queries import Densities, connect_store, open_densities, reader
from ...store.results import progress
from ...store.schema.views import narrowed

_NAMES_SHOWN = 8


class NotFoundError(InputError):
    """There is no such stream or forecast: 404 over HTTP, and bad input to a command."""


class StreamResults:
    """From a store, or from its published file."""

    def __init__(self, database: Database, stream: str, zone: str | None = None) -> None:
        self.database, self.stream, self.zone = database, stream, zone
        self.calendar: Calendar | None = None  # which the published file lacks

    @classmethod
    def of(cls, database: Database, stream: str, setup: Setup | None) -> Self:
        """From a store, with the stream's setup if there is such a stream."""
        results = cls(database, stream, zone_in(setup))
        results.calendar = Calendar.loads(setup.calendar) if setup else None
        return results

    def known_calendar(self) -> Calendar:
        if self.calendar is None:
            raise NotFoundError(f"there is no stream called {self.stream!r}")
        return self.calendar

    def densities(self, combiner: str, first: int, last: int) -> Densities:
        """A combiner's open densities, at least from one ordinal to another."""
        where = "stream = ? AND combiner = ? AND ordinal BETWEEN ? AND ?"
        found = open_densities(self.database, where, self.stream, combiner, first, last)
        return found.get((self.stream, combiner), {})

    def select(self, view: str, columns: str, rest: str = "", **equal: object) -> list[Row]:
        """The rows whose columns have the values in `equal`. None stands for any value.

        `rest` is SQL to follow the conditions, such as `AND ...` or `ORDER BY ...`.
        """
        given = {"stream": self.stream} | {k: v for k, v in equal.items() if v is not None}
        conditions = {name: f"{name} = ${place}" for place, name in enumerate(given, 1)}
        early = ("stream", "variable", *["period"] * (view != "open_forecasts"))
        rows = self._rows(view, " AND ".join(conditions[name] for name in early if name in given))
        if rows is None:
            return []
        sql = f"SELECT {columns} FROM ({rows}) WHERE {' AND '.join(conditions.values())} {rest}"
        return self.database.rows(sql, *given.values())

    def _rows(self, view: str, where: str) -> str | None:
        """A query for a view's rows, or None if it is known to have none."""
        return narrowed(view, where)


def zone_in(setup: Setup | None) -> str | None:
    return json.loads(setup.settings).get("timezone") if setup else None


def stream_zones(published: duckdb.DuckDBPyConnection, settings: Settings) -> dict[str, str]:
    """For each stream of a published file that has a zone: its own, or else what `settings` say."""
    summaries = {stream: each.summary for stream, each in progress(published).items()}
    own = {stream: each["timezone"] for stream, each in summaries.items() if "timezone" in each}
    if len(own) < len(summaries):
        with suppress(duckdb.Error), connect_store(settings.data) as store:
            own = {stream: zone_in(setup) for stream, setup in setups(reader(store)).items()}
    zones = ((s, own[s] if s in own else settings.zone_of(s)) for s in summaries)
    return {stream: zone for stream, zone in zones if zone}


def choose(
    field: str, wanted: str | None, names: Iterable[str], stream: str, what: str = ""
) -> list[str]:
    """The one name that is wanted, or else them all."""
    known = list(dict.fromkeys(names))
    if wanted is None:
        return known
    if wanted not in known:
        shown = ", ".join(known[:_NAMES_SHOWN]) + ", ..." * (len(known) > _NAMES_SHOWN)
        message = f"{stream!r} has no {what or field} {wanted!r:.60}; choose from {shown}"
        raise NotFoundError([Problem(message, field)])
    return [wanted]


def headline(combiners: Sequence[str]) -> str:
    """The combiner to speak of when none is named."""
    return "auto" if "auto" in combiners else combiners[0]


def current(versions: Sequence[Row]) -> Row:
    """Which of a period's versions, given in order, stands. `open_forecasts` has the same rule.

    It is the last at the horizon that agents forecast last or, on a tie, at the shortest.
    """
    informed: dict[int, datetime] = dict.fromkeys((v["horizon"] for v in versions), datetime.min)
    for each in versions:
        if each["cause"] == "forecast":
            informed[each["horizon"]] = max(informed[each["horizon"]], each["issued_at"])
    horizon = max(informed, key=lambda horizon: (informed[horizon], -horizon))
    return next(each for each in reversed(versions) if each["horizon"] == horizon)


def refusal(field: str, message: str) -> InputError:
    return InputError([Problem(message, field)])
