"""Tables in local time, whose days have 23 or 25 hours when the clocks change.

One event cannot say which 02:00 it means without an offset, but the order of a table's rows can.
So a table's times of day are put in UTC here, before its rows are compared with each other.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import cache
from itertools import chain, pairwise
from typing import Literal

from ...config.periods import Period, parse_period
from ...config.times import DAY, NO_ZONE, SECOND, spell_time, to_instant, to_moment
from ...config.zones import (
    ZoneOf,
    about_change,
    instants_of,
    last_instant,
    local_period,
    reading_of,
)
from .plain import plain_kind, read_long, read_wide
from .tables.cells import Cell
from .tables.table import Table
from .values.dates import read_periods, read_times

_TIMES = "issued_at", "as_of"
_SERIES = "stream", "variable", "agent", "horizon", "quantile", "sample", "lower", "upper"
_USUAL_ZONES = (  # among them, they have the commonest rules for changing the clocks
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("America/Mexico_City", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland"),
)
_NIGHT = 23, 0, 1, 2, 3  # the hours that they repeat
_KIND = "clock_change"

Readings = Sequence[datetime | None]
"""Each row's period as a date and time, if it is one that states no zone."""


def localise(table: Table, zone_of: ZoneOf) -> Table:
    """Return the table with zoneless times of day in UTC, on streams that have a `timezone`."""
    if not any(_has_times(table, column) for column in table.named("period", *_TIMES)):
        return table
    trial = replace(table, problems={}, notes=[])
    streams, zones = _zones(trial, zone_of)
    if not any(zones):
        _refuse_repeated_hours(table, trial)
        return table
    trial.notes.clear()
    periods = read_periods(trial, table.find("period"))
    times = {key: read_times(trial, key) for key in _TIMES if key in table.keys}
    if trial.problems:  # which the table's reader will report
        return table
    table.notes += trial.notes
    readings = _readings(periods)
    seconds = {x for x in set(periods) if x and parse_period(x).unit == "second"}
    timed = {streams[row] for row in table.rows if periods[row] in seconds}
    in_utc = [
        zone if stream in timed else None for stream, zone in zip(streams, zones, strict=True)
    ]
    cells, skipped = _periods_in_utc(table, periods, readings, in_utc)
    columns = list(table.columns)
    columns[table.keys.index("period")] = cells
    for key, moments in times.items():
        columns[table.keys.index(key)] = _times_in_utc(table, key, moments, zones, in_utc)
    table = replace(table, columns=columns)
    return table.without_rows(skipped) if skipped else table


def _has_times(table: Table, column: int) -> bool:
    cells = table.distinct(column)
    return any(isinstance(x, datetime) or (isinstance(x, str) and ":" in x) for x in cells)


def _zones(table: Table, zone_of: ZoneOf) -> tuple[Sequence[str | None], list[str | None]]:
    """Return each row's stream and zone.

    A wide table has a zone only if all its columns share it.
    """
    settings = table.settings
    read = plain_kind(table).read
    size = len(table.numbers)
    name = settings.stream or settings.single_stream
    if read is read_wide and not settings.single_stream:
        shared = {zone_of(table.title(x)) for x in table.others(("period", ""))}
        return [None] * size, [shared.pop() if len(shared) == 1 else None] * size
    if "stream" in table.keys:
        streams = table.names("stream")
    elif read is read_long and "variable" in table.keys and not name:
        streams = table.names("variable")
    else:
        own = settings.single_stream if read is read_wide else name
        streams = [own or table.subject or table.name] * size
    zones = {stream: zone_of(stream) for stream in set(streams) if stream}
    return streams, [zones.get(stream or "") for stream in streams]


def _readings(periods: Sequence[str | None]) -> Readings:
    found = {period: reading_of(period) for period in set(periods) if period}
    return [found.get(period or "") for period in periods]


def _periods_in_utc(
    table: Table, periods: Sequence[str | None], readings: Readings, zones: Sequence[str | None]
) -> tuple[list[Cell], list[int]]:
    """Return the period column in UTC, and the rows whose local times do not exist."""

    @cache
    def label(period: str, zone: str) -> str | None:
        try:
            return str(local_period(period, zone, "second"))
        except ValueError:
            return None

    cells: list[Cell] = [period or "" for period in periods]
    skipped, repeated = [], {}
    for row in table.rows:
        period, reading, zone = periods[row], readings[row], zones[row]
        if not (period and zone):
            continue
        if clear := label(period, zone):
            cells[row] = clear
        elif reading and (instants := instants_of(reading, zone)):
            repeated[row] = instants
        else:
            skipped.append(row)
    passes = _passes(table, readings, set(repeated))
    for row, instants in repeated.items():
        cells[row] = str(Period("second", instants[passes.get(row, 0)] // SECOND))
    lone = [row for row in repeated if row not in passes and row not in table.problems]
    outcomes = {
        "its {} row(s) are set aside": skipped,
        "the order of its {} rows tells which is which": sorted(passes),
        "its {} row(s) are taken for the first, as none has a twin": lone,
    }
    for outcome, rows in outcomes.items():
        alike = defaultdict(list)
        for row in rows:
            alike[readings[row], zones[row]].append(row)
        for (reading, zone), own in alike.items():
            if reading and zone:
                message = f"{about_change(reading, zone)}; {outcome.format(len(own))}"
                table.note(message, f"{_KIND}_skipped" if rows is skipped else _KIND, own[0])
    return cells, skipped


def _passes(table: Table, readings: Readings, repeated: set[int]) -> dict[int, int]:
    """Number the two rows of each repeated hour: 0 for its first pass, and 1 for its second.

    The two may differ in their times of issue, as forecasts made an hour ahead do.
    """
    passes: dict[int, int] = {}
    for keys in ((*_SERIES, *_TIMES), _SERIES):
        for rows, direction in _twins(table, readings, repeated, keys):
            if len(rows) == 2 and direction and passes.keys().isdisjoint(rows):
                passes |= zip(rows[::direction], (0, 1), strict=True)
            elif keys != _SERIES:
                table.refuse(
                    rows[-1],
                    f"{readings[rows[0]]:%Y-%m-%d %H:%M} occurs twice as the clocks go back, and "
                    f"the order of its {len(rows)} rows does not tell which is which; put the "
                    "rows in order of time, or give each its offset, such as +01:00",
                )
    return passes


def _twins(
    table: Table, readings: Readings, repeated: set[int], keys: Sequence[str]
) -> Iterator[tuple[list[int], Literal[-1, 0, 1]]]:
    """Yield each set of `repeated` rows that share a series and a local time.

    With it comes the order of that series' other rows of the day: 1 if they rise, -1 if they fall,
    and otherwise 0.
    """
    days = {reading.date() for row in repeated if (reading := readings[row])}
    columns = [table.columns[column] for column in table.named(*keys)]
    series: dict[tuple[date | Cell, ...], list[tuple[int, datetime]]] = defaultdict(list)
    for row in table.rows if days else ():
        if (reading := readings[row]) and reading.date() in days:
            series[reading.date(), *(cells[row] for cells in columns)].append((row, reading))
    for own in series.values():
        steps = [*pairwise(reading for row, reading in own if row not in repeated)]
        rises, falls = all(a < b for a, b in steps), all(a > b for a, b in steps)
        alike = defaultdict(list)
        for row, reading in own:
            if row in repeated:
                alike[reading].append(row)
        for rows in alike.values():
            if len(rows) > 1:
                yield rows, 1 if rises else -1 if falls else 0


def _times_in_utc(
    table: Table,
    key: str,
    moments: Sequence[datetime | None],
    zones: Sequence[str | None],
    in_utc: Sequence[str | None],
) -> list[Cell]:
    """Return a column of times in UTC.

    An ambiguous one is taken at its latest, to avoid look-ahead.

    Where periods are whole days, unambiguous times stay local, so that horizons count local days.
    """
    cells: dict[tuple[object, ...], str] = {}

    def cell(row: int) -> str:
        moment, zone = moments[row], zones[row]
        if moment is None:
            return ""
        if (case := (moment, moment.tzinfo is NO_ZONE, zone, in_utc[row])) in cells:
            return cells[case]
        if zone and moment.tzinfo is NO_ZONE:
            reading = moment.replace(tzinfo=None)
            instant = to_instant(moment)
            is_clear = instant % DAY == DAY - 1 or len(instants_of(reading, zone)) == 1
            if in_utc[row] or not is_clear:
                moment = to_moment(last_instant(instant, zone))
            if not is_clear:
                message = f"{key} {about_change(reading, zone)}; it is read as {spell_time(moment)}"
                table.note(message, _KIND, row)
        return cells.setdefault(case, spell_time(moment))

    return [*map(cell, range(len(moments)))]


def _refuse_repeated_hours(table: Table, trial: Table) -> None:
    """Refuse rows that look like both passes of a repeated hour, in a table with no zone.

    The second would otherwise be taken for a revision of the first.
    """
    column = table.keys.index("period")
    counts = Counter(table.columns[column])
    if len(counts) == len(table.numbers) or not _has_times(table, column):
        return
    readings = _readings(read_periods(trial, column))
    hours = defaultdict(set)
    changes = {each for each in set(readings) if each and _is_repeated_somewhere(each)}
    for row, reading in enumerate(readings):
        if reading and reading in changes:
            hours[reading.date(), reading.hour].add(row)
    twins = (_twins(table, readings, rows, (*_SERIES, *_TIMES)) for rows in hours.values())
    for (first, *later), direction in chain.from_iterable(twins):
        if direction and any(cells[first] != cells[later[0]] for cells in table.columns):
            table.refuse(
                later[0],
                f"{readings[first]:%Y-%m-%d %H:%M} is also at {table.place(first)}, which looks "
                "like a clock change at the end of daylight saving time; set timezone, as in "
                "--timezone Europe/Berlin, or to UTC if this row is a revision",
            )


def _is_repeated_somewhere(reading: datetime) -> bool:
    is_weekend_night = reading.weekday() >= 5 and reading.hour in _NIGHT
    return is_weekend_night and any(len(instants_of(reading, x)) > 1 for x in _USUAL_ZONES)
