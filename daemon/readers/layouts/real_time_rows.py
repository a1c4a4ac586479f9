"""ALFRED's rows, each of which says from when to when a value stood: `realtime_start`.

FRED's API gives that column in every answer, and by default fills it with the day of the request.
That says nothing of when the values became known, so it is not taken for a vintage.
"""

from dataclasses import replace
from datetime import timedelta

from ....config.times import spell_time
from ..tables.calendars import rows_by
from ..tables.cells import Cell
from ..tables.table import Table
from ..values.dates import read_times
from . import Layout, Stage

_STARTS = "realtime_start", "realtime_start_date"
_ENDS = "realtime_end", "realtime_end_date"


def recognises(table: Table) -> bool:
    starts, ends = table.named(*_STARTS), table.named(*_ENDS)
    if not starts or "as_of" in table.keys:
        return False
    if "value" not in table.keys and len(_series(table)) != 1:
        return False
    dated = [table.columns[column] for column in starts + ends]
    days = ({cells[row] for cells in dated for row in rows} for rows in rows_by(table, "stream"))
    return any(len(own - {""}) > 1 for own in days)


def reshape(table: Table) -> Table:
    roles = ["as_of" if key in _STARTS else key for key in table.keys]
    named: dict[str, list[Cell]] = {}
    if "value" not in table.keys:
        [column] = _series(table)
        roles[column] = "value"
        if "stream" not in table.keys:
            named["stream"] = [table.settings.single_stream or table.title(column)] * len(
                table.numbers
            )
    settings = table.settings.model_copy(update={"vintages": "changes"})
    table = replace(table, roles=roles, settings=settings).with_columns(named)
    # A value that ends with no successor has left the series, and gets a row with no value.
    ended = _ended(table)
    rows, starts, values = [*table.rows, *ended], *map(table.keys.index, ("as_of", "value"))
    added: dict[str, list[Cell]] = {
        "as_of": [*(table.columns[starts][row] for row in table.rows), *ended.values()],
        "value": [*(table.columns[values][row] for row in table.rows), *[""] * len(ended)],
    }
    return table.with_columns(added, without=table.named(*_ENDS), rows=rows)


def _ended(table: Table) -> dict[int, Cell]:
    """Find the rows whose value ended with no successor, and return the day after each end."""
    if (
        not (keys := [key for key in _ENDS if key in table.keys])
        or not table.settings.transform_codes
    ):
        return {}
    ends = read_times(table, keys[0])
    ended = {}
    for rows in rows_by(table, "stream", "period"):
        times = {row: end for row in rows if (end := ends[row])}
        last = max(times, key=times.__getitem__) if len(times) == len(rows) else None
        if last is not None and times[last].year < 9999:
            ended[last] = times[last] + timedelta(1)
    latest = max(filter(None, ends), default=None)  # which is only the day of the request
    return {row: spell_time(time) for row, time in ended.items() if ends[row] != latest}


def _series(table: Table) -> list[int]:
    return table.others(("period", "stream", "", *_STARTS, *_ENDS))


LAYOUT = Layout("observations by real-time period", Stage.SOURCE, recognises, reshape)
