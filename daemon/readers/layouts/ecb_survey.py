"""One round of the ECB's Survey of Professional Forecasters, in a file named such as `2021Q2.csv`.

The file has a table for each variable, under a title. A row holds a forecaster's point forecast of
a target period, and percentages for bins. `FN1_0TN0_6` is the bin from -1.0 to -0.6, `T0_0` all
below 0, and `F4_0` all from 4 up.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from ....config.periods import parse_period
from ..collector import refusal
from ..plain.shared_columns import require
from ..tables.calendars import ANNUAL, issue_day, note_issue_days
from ..tables.cells import Cell, to_text
from ..tables.columns import column_key
from ..tables.headers import Row, build_table
from ..tables.table import Table
from ..values.dates import read_periods
from ..values.numbers import read_numbers
from . import Layout, Stage

_STREAMS = {"core": "core hicp", "hicp": "hicp", "gdp": "gdp", "unemployment": "unemployment"}
_ROUND = re.compile(r"(?<!\d)(\d{4})[-_ ]?(q[1-4])", re.I)
_BIN = re.compile(r"(?:F(N?\d+_\d))?(?:T(N?\d+_\d))?", re.I)
_KEYS = "stream", "agent", "period", "horizon", "issued_at"
_DENSITY = "lower", "upper", "probability", "point", "value"
_UNSOUND = "histogram(s) do not sum to 100, so only their point forecasts are used"
_SLACK = 2  # by which percentages may miss 100

Cells = tuple[Cell, ...]


def recognises(table: Table) -> bool:
    return table.is_titled("target_period", "fct_source")


def reshape(table: Table) -> Table:
    if not (named := _ROUND.search(table.subject or table.name) or _ROUND.search(table.name)):
        raise refusal("nothing says which round it is; name the file as in 2021Q2.csv", table.name)
    quarter = parse_period(named[1] + named[2]).ordinal
    skipped = Counter[str]()
    table.notes.clear()  # which took the later titles and headers for faults of the first table
    lines, cells, problems = [], [], []
    for title, part in _parts(table):
        words = [word for word in _STREAMS if word in title.lower()]
        if not (stream := _STREAMS[words[0]] if words else table.settings.stream):
            skipped[f"row(s) under {title or 'no title'} are skipped"] += len(part.rows)
            continue
        for row, each in _answers(part, stream, quarter, skipped):
            lines.append(part.numbers[row])
            cells.append(each)
        problems += [problem for own in part.problems.values() for problem in own]
    for what, count in skipped.items():
        table.note(f"{count} {what}", "survey_sum" if what == _UNSOUND else "survey_part")
    note_issue_days(table)
    header = [*_KEYS, *_DENSITY]
    columns = [[each[place] for each in cells] for place in range(len(header))]
    long = replace(table, numbers=lines, header=header, columns=columns, roles=None, problems={})
    return replace(long, earlier_problems=problems, written=table.header)


def _parts(table: Table) -> Iterator[tuple[str, Table]]:
    """Yield each of the file's tables with its title."""
    parts: list[tuple[str, list[Row]]] = []
    title = ""
    for number, cells in table.all_rows():
        filled = [to_text(cell) for cell in cells if cell != ""]
        if "fct_source" in map(column_key, filled[:4]):
            parts.append((title, [(number, cells)]))
        elif filled and filled[0][:1].isalpha() and not any(map(str.isdigit, "".join(filled))):
            title = " ".join(filled)
        elif parts:
            parts[-1][1].append((number, cells))
    for title, rows in parts:
        part = build_table(table.name, table.unit, rows, rows[0][0])
        yield title, replace(part, settings=table.settings, separator=table.separator)


def _answers(
    table: Table, stream: str, quarter: int, skipped: Counter[str]
) -> Iterator[tuple[int, Cells]]:
    """Yield a long-table row for each bin, or for the point forecast if there is no histogram."""
    require(table, ("target_period", "fct_source"), "answers")
    found = {x: _BIN.fullmatch(title) for x, title in enumerate(table.header) if title}
    bins = {x: tuple(map(_edge, each.groups())) for x, each in found.items() if each}
    columns = sorted(bins, key=lambda x: -1e9 if bins[x][0] == "" else float(to_text(bins[x][0])))
    # A bin ends where the next begins, since its label is rounded: 1.0 to 1.4, then 1.5 to 1.9.
    edges = [*(bins[x][0] for x in columns), *(bins[x][1] for x in columns[-1:])]
    periods = read_periods(table, table.find("target_period"))
    points, *shares = read_numbers(table, [table.find("point"), *columns])
    agents = table.columns[table.keys.index("fct_source")]
    for row in table.sound_rows():
        period = parse_period(str(periods[row]))
        point = points[row]
        own = {"year": quarter // 4, "quarter": quarter, "month": 3 * quarter}.get(period.unit)
        if own is None:
            table.refuse(row, f"TARGET_PERIOD is {period}; it must be a year, quarter or month")
            continue
        name = stream + ANNUAL * (period.unit == "year")
        agent = to_text(agents[row])
        key = name, agent, str(periods[row]), str(period.ordinal - own), issue_day(quarter)
        given = [each[row] or 0.0 for each in shares]
        percents = [max(each, 0.0) for each in given]  # a remainder can round to just below 0
        if abs(sum(percents) - 100) <= _SLACK and min(given) > -0.1:
            used = [place for place, percent in enumerate(percents) if percent]
            for n in range(max(used[0] - 1, 0), min(used[-1] + 2, len(percents))):
                anchor = "" if point is None else point
                yield row, (*key, edges[n], edges[n + 1], percents[n] / 100, anchor, "")
            continue
        if any(percents):
            skipped[_UNSOUND] += 1
        if point is not None:
            yield row, (*key, "", "", "", "", point)


def _edge(text: str | None) -> Cell:
    return float(text.upper().replace("N", "-").replace("_", ".")) if text else ""


LAYOUT = Layout("a round of the ECB's survey of forecasters", Stage.SOURCE, recognises, reshape)
