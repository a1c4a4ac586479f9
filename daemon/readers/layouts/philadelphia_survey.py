"""The Philadelphia Fed's Survey of Professional Forecasters: its mean, median and individual files.

A row is a round, given by `YEAR` and `QUARTER`. `RGDP1` is the quarter before the round, `RGDP2`
its own, and so on. `RGDPA` is the round's year, `RGDPB` the next, and so on.
"""

import re
from collections import defaultdict

from ....config.periods import Period, parse_period
from ..plain.transforms import transform_run
from ..tables.calendars import ANNUAL, issue_day, note_issue_days
from ..tables.cells import Cell, to_text
from ..tables.table import NoTableError, Table
from ..values.dates import read_periods
from ..values.numbers import read_numbers
from . import Layout, Stage

_TARGET = re.compile(r"(?P<name>[a-z]\w*?[a-z])_?(?P<step>[1-6a-d])", re.I)
_UNREAD = re.compile(r"(pr[a-z]+|recess)\d+|[a-z]+(10|5yr|f5)|ubar", re.I)
_SUMMARY = re.compile(r"mean|median", re.I)
_VARIABLES = (
    *("NGDP", "PGDP", "RGDP", "CPROF", "UNEMP", "EMP", "INDPROD", "HOUSING", "TBILL", "BOND"),
    *("BAABOND", "TBOND", "RCONSUM", "RNRESIN", "RRESINV", "RFEDGOV", "RSLGOV", "RCBI", "REXPORT"),
    *("CPI", "CORECPI", "PCE", "COREPCE", "DRGDP", "DPGDP", "DNGDP"),
)
_KNOWN = ("period", "id", "industry", "")

Columns = dict[int, int]  # by horizon


def recognises(table: Table) -> bool:
    [title] = [table.header[column] for column in table.named("period")[:1]]
    if title.upper() != "YEAR-QUARTER":
        return False
    titles = [table.title(x) for x, key in enumerate(table.keys) if key not in _KNOWN]
    is_named = "id" in table.keys or (title.isupper() and _SUMMARY.search(table.name))
    if not titles or all(map(_UNREAD.fullmatch, titles)):
        return bool(titles and is_named)
    runs = _runs(table)
    is_whole = not any(map(table.holds_numbers, _rest(table, runs)))
    has_run = any(
        0 in own and len(own) > 1 for name, own in runs.items() if not name.endswith(ANNUAL)
    )
    is_sure = any(
        name.upper() in _VARIABLES or re.search(rf"(mean|median)_{name}_", table.name, re.I)
        for name, own in runs.items()
        if len(own) > 1
    )
    is_likely = is_named or any(name.endswith(ANNUAL) for name in runs)
    return has_run and (is_sure or bool(is_whole and is_likely))


def reshape(table: Table) -> Table:
    if any(_UNREAD.fullmatch(table.title(x)) for x in table.others(_KNOWN)) or not _runs(table):
        raise NoTableError(
            "it is one of the survey's files of probabilities or long-run averages, whose columns "
            "do not say which bins or periods they are for",
            table.name,
        )
    runs = _runs(table)
    rounds = read_periods(table, table.find("period"))
    columns = [column for own in runs.values() for column in own.values()]
    numbers = dict(zip(columns, read_numbers(table, columns), strict=True))
    agents = _agents(table)
    names = _stream_names(table, list(runs))
    codes = table.settings.transform_codes
    rows: list[int] = []
    cells: list[tuple[Cell, ...]] = []
    for name, own in runs.items():
        code = codes.get(names[name]) if isinstance(codes, dict) else None
        steps = range(min(own), max(own) + 1)
        if code:
            table.note(f"{names[name]} is transformed along each answer", "transformed")
        for row in table.sound_rows():
            quarter = parse_period(str(rounds[row])).ordinal
            values = [numbers[own[step]][row] if step in own else None for step in steps]
            for step, value in zip(steps, transform_run(values, code or 1), strict=True):
                if value is not None:
                    year = Period("year", quarter // 4 + step)
                    issued = issue_day(quarter)
                    period = year if name.endswith(ANNUAL) else Period("quarter", quarter + step)
                    rows.append(row)
                    cells.append((names[name], agents[row], str(period), str(step), issued, value))
    note_issue_days(table)
    if rest := _rest(table, runs):
        table.note(f"these columns are not read: {', '.join(map(table.title, rest))}", "layout")
    keys = "stream", "agent", "period", "horizon", "issued_at", "value"
    added = {key: [each[place] for each in cells] for place, key in enumerate(keys)}
    return table.with_columns(added, without=range(len(table.header)), rows=rows)


def _runs(table: Table) -> dict[str, Columns]:
    """Return each stream's columns, by horizon."""
    runs: dict[str, Columns] = defaultdict(dict)
    for column, key in enumerate(table.keys):
        if key not in _KNOWN and (found := _TARGET.fullmatch(table.title(column))):
            if found["step"].isdigit():
                runs[found["name"]][int(found["step"]) - 2] = column
            else:
                runs[found["name"] + ANNUAL]["abcd".index(found["step"].lower())] = column
    return {  # `Spread` is not year D of a stream named `Sprea`
        name: own
        for name, own in runs.items()
        if len(own) > 1 or not name.endswith(ANNUAL) or name.removesuffix(ANNUAL) in runs
    }


def _rest(table: Table, runs: dict[str, Columns]) -> list[int]:
    """Return the columns that are not the survey's own, such as a user's remarks."""
    used = {column for own in runs.values() for column in own.values()}
    return [column for column in table.others(_KNOWN) if column not in used]


def _stream_names(table: Table, names: list[str]) -> dict[str, str]:
    given = table.settings.single_stream or table.settings.stream
    if not given or len({name.removesuffix(ANNUAL) for name in names}) > 1:
        return {name: name for name in names}
    return {name: given + ANNUAL * name.endswith(ANNUAL) for name in names}


def _agents(table: Table) -> list[str]:
    if (column := table.find("id")) is not None:
        return [to_text(cell).removesuffix(".0") for cell in table.columns[column]]
    summary = _SUMMARY.search(table.name)
    name = table.settings.agent or (summary[0].lower() if summary else "survey")
    return [name] * len(table.numbers)


LAYOUT = Layout("the Philadelphia Fed's survey of forecasters", Stage.SOURCE, recognises, reshape)
