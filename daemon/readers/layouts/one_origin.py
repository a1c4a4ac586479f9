"""The output of a library's `forecast` or `predict`: consecutive periods with no stated origin.

statsforecast, AutoGluon, and R's fable and forecast all leave the horizon out. It is taken to be
the period's place in the run.
"""

from ....config.tables import advise
from ..collector import refusal
from ..tables.calendars import calendar_of, rows_by
from ..tables.cells import Cell
from ..tables.table import Table
from ..values.dates import read_periods
from . import Layout, Stage

_SIGNS = (("unique_id", "ds"), ("item_id", "timestamp"), (".model",), ("Point Forecast",))
_ORIGIN = "_id"  # fable's number of the origin, in cross-validation


def recognises(table: Table) -> bool:
    keys = set(table.keys)
    has_outcomes = any(table.distinct(column) - {""} for column in table.named("actual"))
    return (
        table.is_reshaped
        and any(table.is_titled(*titles) for titles in _SIGNS)
        and bool(keys & {"agent", "actual"})
        and not (keys & {"horizon", "issued_at"} or has_outcomes)
    )


def reshape(table: Table) -> Table:
    periods = read_periods(table, table.find("period"))
    horizons: list[Cell] = [""] * len(periods)
    for rows in rows_by(table, "stream", "agent", _ORIGIN):
        calendar, ordinals = calendar_of(table, {str(periods[row]) for row in rows})
        first = min(ordinals.values())
        lines = dict[object, int]()
        for row in rows:
            if lines.setdefault(periods[row], table.numbers[row]) != table.numbers[row]:
                message = f"{periods[row]} is forecast twice, and nothing gives the origins"
                raise refusal(f"{message}; add a column cutoff or horizon", table.source(row))
            horizons[row] = 1.0 + calendar.distance(first, ordinals[str(periods[row])])
    advice = advise('layouts_off = ["one_origin"]')
    message = f"horizons count from 1 at each stream's first period; if all are 1, {advice}"
    table.note(message, "horizons")
    return table.with_columns({"horizon": horizons}, without=table.named(_ORIGIN))


LAYOUT = Layout("forecasts from one origin", Stage.TIMES, recognises, reshape)
