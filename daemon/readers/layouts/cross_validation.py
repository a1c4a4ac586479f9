"""Frames in the manner of Nixtla's libraries and Prophet: `unique_id, ds, cutoff, y`, then models.

`cutoff` is the last period that the models saw. It gives the horizon and no time, since a forecast
without a time follows just that period's observation.
"""

from dataclasses import replace

from ....config.calendars import Calendar
from ....config.periods import Period, parse_period
from ..tables.calendars import calendar_of, rows_by, steps_ahead
from ..tables.cells import Cell
from ..tables.roles import has_density
from ..tables.table import Table
from ..values.dates import read_periods
from . import Layout, Stage

_KNOWN = ("stream", "period", "y", "cutoff", "horizon", "")


def recognises(table: Table) -> bool:
    keys = set(table.keys)
    if "cutoff" in keys:
        return table.is_titled("ds") and bool(keys & {"y", "actual", "agent", "stream"})
    is_plain = keys & {"agent", "value", "actual", "quantile", "as_of"} or has_density(keys)
    return table.is_titled("unique_id", "ds") and not is_plain


def reshape(table: Table) -> Table:
    others = [table.keys[column] for column in table.others(_KNOWN)]
    if "y" in table.keys and "cutoff" not in table.keys and not any("_lo_" in x for x in others):
        # Without a cutoff or intervals, these are the data that the models are fitted to.
        return replace(table, roles=["value" if key == "y" else key for key in table.keys])
    if "actual" not in table.keys:
        table = replace(table, roles=["actual" if key == "y" else key for key in table.keys])
    added: dict[str, list[Cell]] = {}
    if "actual" not in table.keys:  # which marks the other columns as agents
        added["actual"] = [""] * len(table.numbers)
    if "cutoff" in table.keys and "horizon" not in table.keys:
        added["horizon"] = _horizons(table)
    return table.with_columns(added, without=table.named("cutoff", "index", "fold"))


def _horizons(table: Table) -> list[Cell]:
    periods, cutoffs = (read_periods(table, table.find(key)) for key in ("period", "cutoff"))
    horizons: list[Cell] = [""] * len(periods)
    for rows in rows_by(table, "stream"):
        calendar, ordinals = calendar_of(table, {str(periods[row]) for row in rows})
        if calendar.unit == "integer" or not calendar.spaced:
            both = {str(each[row]) for each in (periods, cutoffs) for row in rows}
            calendar, ordinals = calendar_of(table, both)
        steps = {
            row: _steps(parse_period(str(cutoffs[row])), ordinals[str(periods[row])], calendar)
            for row in rows
        }
        # A cutoff may lie inside the first month that is forecast.
        shift = calendar.months > 0 and min(steps.values()) == 0
        for row, count in steps.items():
            horizons[row] = str(count + shift)
    return horizons


def _steps(cutoff: Period, ordinal: int, calendar: Calendar) -> int:
    if "integer" in (cutoff.unit, calendar.unit):
        return ordinal - cutoff.ordinal
    return steps_ahead(Calendar(cutoff.unit).start(cutoff.ordinal) or 0, ordinal, calendar)


LAYOUT = Layout("a forecasting library's frame", Stage.SOURCE, recognises, reshape)
