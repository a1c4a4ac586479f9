"""Tables of forecasts: a row for each density, or for each of its quantiles, samples or bins."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache, partial
from typing import Any, NamedTuple

from ....config import limits
from ....config.periods import Period, parse_period
from ..inputs import refusal
from ..tables.table import Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .drafts import Draft
from .observations import read_outcomes
from .records import (
    Extras,
    list_columns,
    misnamed,
    note_doubtful_dates,
    read_labels,
    read_streams,
    read_variables,
    require,
    whole_horizon,
)
from .shapes import JOINT_SAMPLES, SHAPES, Columns, RowError, Shape

_KNOWN = ("stream", "agent", "period", "horizon", "issued_at")


class _Key(NamedTuple):
    """What the rows of one forecast share."""

    stream: str | None
    agent: str | None
    period: Period
    horizon: float
    issued_at: datetime | None
    variable: str | None


class _Group(NamedTuple):
    key: _Key
    shape: Shape
    rows: list[int]


def read_forecasts(table: Table) -> Iterator[Draft]:
    require(table, ("agent", "period"), "forecasts")
    shapes = [shape for shape in SHAPES if set(shape.columns) <= set(table.keys)]
    if not shapes:
        raise refusal(
            f"a table of forecasts needs the columns {_choices(SHAPES)}, "
            f"and this one has {list_columns(table)}; {misnamed('value')}",
            table.name,
        )
    parameters = list(dict.fromkeys(key for shape in shapes for key in shape.columns))
    outcome = ("actual", "as_of") if "actual" in table.keys else ()
    extras = Extras(table, (*_KNOWN, *outcome, *parameters))
    note_doubtful_dates(table)
    cells = _read_columns(table, parameters)
    groups = _group(table, cells, shapes, parameters)
    for key, shape, rows in _join_samples(table, cells, groups):
        if not shape.gather and not extras.admit(rows[0], key):
            continue
        raw = {"type": "forecast", **key._asdict(), "period": cells["period"][rows[0]]}
        try:
            raw["density"] = shape.density(cells, rows)
        except RowError as error:
            table.refuse(error.row, str(error), error.column)
        else:
            yield Draft(raw, rows, shape.titles)
    yield from read_outcomes(table, *(cells[x] for x in ("stream", "variable", "period", "actual")))


def _read_columns(table: Table, parameters: list[str]) -> Columns:
    cells: dict[str, Sequence[Any]] = {
        # Named after its file, a stream of forecasts would never meet another file's outcomes.
        "stream": read_streams(table, may_be_unnamed="actual" in table.keys),
        "agent": table.names("agent"),
        "period": read_periods(table, table.find("period")),
        "issued_at": read_times(table, "issued_at"),
        "sample": read_labels(table, "sample"),
    }
    cells["variable"] = read_variables(table, cells["stream"])
    numeric = [key for key in ("horizon", "actual", *parameters) if key != "sample"]
    cells.update(zip(numeric, read_numbers(table, list(map(table.find, numeric))), strict=True))
    cells["horizon"] = [whole_horizon(horizon) for horizon in cells["horizon"]]
    return cells


def _group(
    table: Table, cells: Columns, shapes: list[Shape], parameters: list[str]
) -> list[_Group]:
    """Each forecast's rows, in the order of their first."""
    groups: list[_Group] = []
    latest: dict[_Key, _Group] = {}
    spoiled: set[_Key] = set()
    shape_of = cache(partial(_match_shape, shapes))
    for row in table.rows:
        if (period := cells["period"][row]) is None:
            continue
        key = _Key(
            cells["stream"][row],
            cells["agent"][row],
            parse_period(period),
            cells["horizon"][row],
            cells["issued_at"][row],
            cells["variable"][row],
        )
        shape = shape_of(tuple(name for name in parameters if cells[name][row] is not None))
        group = latest.get(key)
        if row in table.problems:
            spoiled.add(key)
        elif isinstance(shape, str):
            table.refuse(row, shape)
            spoiled.add(key)
        elif group is None or not (shape.gather or group.shape.gather):
            latest[key] = _Group(key, shape, [row])
            groups.append(latest[key])
        elif shape is group.shape:
            group.rows.append(row)
        else:
            odd, usual = _Group(key, shape, [row]), group
            if not group.shape.gather:
                odd, usual = usual, odd
                latest[key] = usual
            _refuse_mixed(table, odd, usual)
            spoiled.add(key)
    # What is left of a forecast without its bad rows would only raise false alarms.
    return [group for group in groups if not (group.shape.gather and group.key in spoiled)]


def _join_samples(table: Table, cells: Columns, groups: list[_Group]) -> list[_Group]:
    """Make one forecast of several variables' samples, where all have the same labels."""
    siblings: dict[_Key, list[_Group]] = {}
    for group in groups:
        if group.shape.kind == "samples" and group.key.variable is not None:
            siblings.setdefault(group.key._replace(variable=None), []).append(group)
    joined: list[_Group] = []
    absorbed: set[_Key] = set()
    for key, parts in siblings.items():
        labels = {frozenset(cells["sample"][row] for row in part.rows) for part in parts}
        if len(parts) == 1 or len(labels) > 1:
            continue
        rows = sorted(row for part in parts for row in part.rows)
        if len(parts) > limits.VARIABLES:
            message = f"samples of over {limits.VARIABLES} variables are read as independent"
            table.note(message, "independent_samples", rows[0])
        else:
            joined.append(_Group(key, JOINT_SAMPLES, rows))
            absorbed.update(part.key for part in parts)
    kept = [group for group in groups if group.key not in absorbed]
    return sorted(kept + joined, key=lambda group: group.rows[0])


def _refuse_mixed(table: Table, odd: _Group, usual: _Group) -> None:
    other = f"{table.place(usual.rows[0])} of the same forecast"
    if set(odd.shape.columns) < set(usual.shape.columns):
        message = f"{usual.shape.columns[0]} is empty, but {other} has one"
    else:
        message = f"this row fills {_choices([odd.shape])}, but {other} {_choices([usual.shape])}"
    table.refuse(odd.rows[0], f"{message}; a forecast has one kind of density")


def _match_shape(shapes: list[Shape], filled: tuple[str, ...]) -> Shape | str:
    """The shape that a row's filled cells make, or why they make none."""
    wider = [shape for shape in shapes if set(filled) <= set(shape.columns)]
    for shape in wider:
        if set(shape.columns) - shape.optional <= set(filled):
            return shape
    if not wider:
        return f"{', '.join(filled)} are all filled; a row takes one of {_choices(shapes)}"
    if len(wider) > 1:
        return f"there is no density; fill {_choices(shapes)}"
    empty = [key for key in wider[0].columns if key not in (*filled, *wider[0].optional)]
    return f"{' and '.join(empty)} {'are' if empty[1:] else 'is'} empty"


def _choices(shapes: Sequence[Shape]) -> str:
    return " or ".join(f"({', '.join(shape.columns)})" for shape in shapes)
