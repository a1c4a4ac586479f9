"""A row for each period and a column for each vintage, as ALFRED and the Philadelphia Fed publish.

A column is headed `GDPC1_20210429`, `ROUTPUT21Q2`, `EMPLOY21M4` or just a date. The Philadelphia
Fed's quarterly vintages are of the middle of the quarter. Any other month or quarter counts as
known when it ends.
"""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import date
from statistics import median
from typing import NamedTuple

from ....config.calendars import Calendar
from ....config.periods import day_number, day_of, parse_period
from ....config.tables import advise
from ....config.times import DAY
from ..collector import refusal
from ..plain.shared_columns import read_streams
from ..tables.calendars import calendar_of
from ..tables.cells import Cell, holds_words
from ..tables.table import Table
from ..values.dates import is_dated, read_periods
from ..values.numbers import read_numbers
from . import Layout, Stage

_DATED = re.compile(r"(?P<stream>.*?[^\W\d_].*?)[_ .]?(?P<date>(?:19|20)\d\d(?:[-_./]?\d\d){1,2})")
_PART = re.compile(r"(?P<stream>[A-Z]\w*?)_?(?P<year>(?:19|20)?\d\d)(?P<part>Q[1-4]|M\d\d?)")
_FIRST_YEAR = 1950  # that two digits mean
_RESCALED = 0.03  # the share by which a change of base moves nearly all of a series
_KNOWN = "period", "stream", ""


class _Vintage(NamedTuple):
    day: date
    stream: str | None


def recognises(table: Table) -> bool:
    return bool(_vintages(table))


def reshape(table: Table) -> Table:
    found = _vintages(table)
    columns = sorted(found, key=lambda column: found[column].day)
    periods = read_periods(table, table.find("period"))
    numbers = read_numbers(table, columns)
    names = _stream_names(table, {x.stream for x in found.values()})
    sound = table.sound_rows()
    calendar, ordinals = calendar_of(table, {str(periods[row]) for row in sound})
    starts = {row: calendar.start(ordinals[str(periods[row])]) or 0 for row in sound}
    codes = table.settings.transform_codes
    coded = codes if isinstance(codes, dict) else {}
    latest: dict[tuple[str | None, int], float] = {}
    ratios: dict[tuple[str | None, date], list[float]] = defaultdict(list)
    rows: list[int] = []
    added: dict[str, list[Cell]] = {"stream": [], "as_of": [], "value": []}
    for column, values in zip(columns, numbers, strict=True):
        day = found[column].day
        streams = names[found[column].stream]
        for row, value in ((row, x) for row in sound if (x := values[row]) is not None):
            if starts[row] // DAY > day_number(day):
                raise refusal(
                    f"{table.title(column)} has a value for {periods[row]}, which had not begun "
                    "by then, so these look like forecasts and not vintages; give forecasts a "
                    "row each, with the columns period, issued_at, agent and value",
                    table.source(row),
                )
            before = latest.get((streams[row], row))
            latest[streams[row], row] = value
            if before and streams[row] not in coded:
                ratios[streams[row], day].append(value / before)
            if before != value or streams[row] in coded:
                rows.append(row)
                added["stream"].append(streams[row] or "")
                added["as_of"].append(str(day))
                added["value"].append(value)
    advice = advise('layouts_off = ["vintage_matrix"]')
    table.note(f"its {len(columns)} column(s) are read as vintages; if not, {advice}", "layout")
    _note_rescaling(table, ratios)
    return table.with_columns(added, without=table.others(("period",)), rows=rows)


def _note_rescaling(table: Table, ratios: dict[tuple[str | None, date], list[float]]) -> None:
    """Add a note if a vintage multiplies a whole series by one factor, as a new base year does."""
    for (stream, day), own in ratios.items():
        usual = median(own)
        is_alike = median(abs(each - usual) for each in own) < abs(usual - 1) / 2
        if len(own) > 1 and abs(usual - 1) > _RESCALED and is_alike:
            advice = advise(f'transform_codes = {{ "{stream}" = 5 }}')
            table.note(
                f"the vintage of {day} multiplies {stream} by about {usual:.3g}, as a new base "
                f"year does, so forecasts of its earlier levels will seem far off; "
                f"for growth, {advice}",
                "rescaled",
            )
            return


def _stream_names(table: Table, given: set[str | None]) -> dict[str | None, list[str | None]]:
    """Return, for each stream name in the header, the stream of each row."""
    count = len(table.numbers)
    single = table.settings.single_stream
    if "stream" in table.keys or (len(given) == 1 and (single or None in given)):
        return dict.fromkeys(given, read_streams(table, may_be_unnamed=True))
    return {name: [name] * count for name in given}


def _vintages(table: Table) -> dict[int, _Vintage]:
    """Return the vintage of each column of numbers, or nothing unless all of them have one."""
    if not any(any(map(str.isdigit, title[-2:])) for title in table.header):
        return {}
    titles = {x: _split(table.title(x)) for x in table.others(_KNOWN)}
    if any(not (each or holds_words(table.distinct(x))) for x, each in titles.items()):
        return {}
    dated = {column: each for column, each in titles.items() if each}
    if "stream" in table.keys and len({stream for stream, _ in dated.values()}) > 1:
        return {}
    cells = [text for _, text in dated.values()]
    header = Table(table.name, "column", list(dated), ["date"], [cells], roles=["period"])
    periods = read_periods(replace(header, settings=table.settings), 0)
    found = {}
    for (column, (stream, _)), text in zip(dated.items(), periods, strict=True):
        if text is None or (period := parse_period(text)).unit not in ("day", "month", "quarter"):
            return {}
        found[column] = _Vintage(day_of(Calendar(period.unit).end(period.ordinal) // DAY), stream)
    return found


def _split(title: str) -> tuple[str | None, str] | None:
    """Return the stream and the date in a title."""
    if is_dated(title):
        return None, title
    if found := _PART.fullmatch(title):
        year = int(found["year"])
        part = found["part"]
        if year < 100:
            year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
            if part[0] == "Q":
                return found["stream"], f"{year}-{3 * int(part[1]) - 1:02}-15"
        return found["stream"], f"{year}{part}"
    if found := _DATED.fullmatch(title):
        is_row_label = found["stream"] in ("X", "x", "v")  # as R and Stata rename a date
        return None if is_row_label else found["stream"], re.sub("[_.]", "-", found["date"])
    return None


LAYOUT = Layout("a matrix with a column for each vintage", Stage.SOURCE, recognises, reshape)
