"""Reading one stream's rows of the public views, and choosing among its combiners and versions."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from difflib import get_close_matches
from typing import Self

import duckdb

from ...config import InputError, Problem, Settings
from ...config.calendars import Calendar
from ...store import Database
from ...store.database import Row
from ...store.log import Setup, setups
from ...store.queries import Densities, connect_store, open_densities, reader
from ...store.results import progress
from ...store.schema import news
from ...store.schema.views import narrowed

_NAMES_SHOWN = 8


class NotFoundError(InputError):
    """There is no such stream or forecast: 404 over HTTP, and bad input to a command."""


class StreamResults:
    """Queries one stream's results, in a store or in its published file."""

    def __init__(self, database: Database, stream: str, zone: str | None = None) -> None:
        self.database, self.stream, self.zone = database, stream, zone
        self.calendar: Calendar | None = None  # which the published file lacks

    @classmethod
    def of(cls, database: Database, stream: str, setup: Setup | None) -> Self:
        """Read from a store, with the calendar and zone in `setup` (None for an unknown stream)."""
        results = cls(database, stream, zone_in(setup))
        results.calendar = Calendar.loads(setup.calendar) if setup else None
        return results

    def known_calendar(self) -> Calendar:
        """Return the stream's calendar, or raise `NotFoundError` if there is no such stream."""
        if self.calendar is None:
            raise self.not_found("there is no stream called")
        return self.calendar

    def not_found(self, opening: str) -> NotFoundError:
        """Return an error that names the stream, and any published one with a name like it."""
        rows = self._rows("latest_forecasts", "true")
        known = self.database.execute(f"SELECT DISTINCT stream FROM ({rows})") if rows else []
        names = {name.casefold(): name for (name,) in sorted(known)}
        near = get_close_matches(self.stream.casefold(), names, n=1)
        hint = f"; did you mean {names[near[0]]!r}?" if near else ""
        return NotFoundError(f"{opening} {self.stream!r}{hint}")

    def news(self, variable: str, period: str, versions: Iterable[int]) -> list[Row]:
        """Return rows like those of the view `news`, as if only these versions had been issued."""
        among = f"version IN ({', '.join(map(str, versions))})"
        rows = news.query("stream = $1 AND variable = $2 AND period = $3", among)
        sql = f"FROM ({rows}) ORDER BY version, kind, source, agent"
        return self.database.rows(sql, self.stream, variable, period)

    def densities(self, combiner: str, first: int, last: int) -> Densities:
        """Return a combiner's open densities, covering at least the ordinals `first` to `last`."""
        where = "stream = ? AND combiner = ? AND ordinal BETWEEN ? AND ?"
        found = open_densities(self.database, where, self.stream, combiner, first, last)
        return found.get((self.stream, combiner), {})

    def select(self, view: str, columns: str, rest: str = "", **equal: object) -> list[Row]:
        """Return a view's rows whose columns have the values in `equal`. None matches any value.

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
        """Return a query for a view's rows, or None if it is known to have none."""
        return narrowed(view, where)


def zone_in(setup: Setup | None) -> str | None:
    """Return the time zone in a stream's stored settings, if there is one."""
    return json.loads(setup.settings).get("timezone") if setup else None


def stream_zones(published: duckdb.DuckDBPyConnection, settings: Settings) -> dict[str, str]:
    """Return the time zone of each published stream that has one, stored or else in `settings`."""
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
    """Return the `wanted` name as a list, or all `names` if it is None. Refuse an unknown one."""
    known = list(dict.fromkeys(names))
    if wanted is None:
        return known
    if wanted not in known:
        shown = ", ".join(known[:_NAMES_SHOWN]) + ", ..." * (len(known) > _NAMES_SHOWN)
        message = f"{stream!r} has no {what or field} {wanted!r:.60}; choose from {shown}"
        raise NotFoundError([Problem(message, field)])
    return [wanted]


def headline(combiners: Sequence[str]) -> str:
    """Return the combiner to use when none is named: `auto`, or else the first."""
    return "auto" if "auto" in combiners else combiners[0]


def current(versions: Sequence[Row]) -> Row:
    """Return the current one of a period's versions, in order, by the rule of `open_forecasts`.

    It is the last at the horizon that agents forecast last or, on a tie, at the shortest. Pass the
    versions through `standing` first.
    """
    *_, last = succession(versions)
    return last


def succession(versions: Iterable[Row]) -> Iterator[Row]:
    """Yield the version that is `current` after each of a period's versions, in order."""
    informed: dict[int, datetime] = {}
    newest: dict[int, Row] = {}
    for each in versions:
        time = each["issued_at"] if each["cause"] == "forecast" else datetime.min
        time = min(time, each.get("last_said") or time)
        informed[each["horizon"]] = max(informed.get(each["horizon"], time), time)
        newest[each["horizon"]] = each
        yield newest[max(informed, key=lambda horizon: (informed[horizon], -horizon))]


def standing(
    results: StreamResults, which: Mapping[str, str], versions: Sequence[Row], time: datetime
) -> list[Row]:
    """Return the versions issued by a time, as withdrawals and new settings had left them then.

    `which` names their variable, period and combiner. A horizon that had lost all its forecasts is
    left out, if any other remains. One that had lost some gets the time of the newest that stands.
    """
    issued = [each for each in versions if each["issued_at"] <= time]
    if len({each["horizon"] for each in issued}) < 2:
        return issued
    task = {"variable": which["variable"], "period": which["period"]}
    rest = "AND kind = 'forecast' ORDER BY withdrawn_at"
    withdrawn = results.select("withdrawals", "horizon, withdrawn_at", rest, **task)
    mends = [each for each in issued if each["cause"] in ("withdrawal", "settings")]
    if not withdrawn and not mends:
        return issued
    kept = {row["horizon"] for row in results.select("final_forecasts", "horizon", **which)}
    # A horizon ends with its last withdrawal or, if it had none, with the next mend of the stream.
    ends = {each["horizon"]: _next_time(mends, each["version"]) for each in versions}
    ends |= {row["horizon"]: row["withdrawn_at"] for row in withdrawn}
    ended = {horizon for horizon, end in ends.items() if end and end <= time} - kept
    mended = {row["horizon"] for row in withdrawn if row["withdrawn_at"] <= time}
    newest, rest = "horizon, max(issued_at) AS last_said", "AND role = 'agent' GROUP BY 1"
    said = results.select("agent_forecasts", newest, rest, **task) if mended else []
    marks = {row["horizon"]: row for row in said if row["horizon"] in mended}
    left = [each for each in issued if each["horizon"] not in ended] or issued
    return [each | marks.get(each["horizon"], {}) for each in left]


def _next_time(versions: Sequence[Row], number: int) -> datetime | None:
    return next((each["issued_at"] for each in versions if each["version"] > number), None)


def refusal(field: str, message: str) -> InputError:
    """Return an `InputError` about one parameter."""
    return InputError([Problem(message, field)])
