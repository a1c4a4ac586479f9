"""Tables of forecasts: a row for each density, or for each of its quantiles, samples or bins."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ....config import limits
from ....config.periods import Period, parse_period
from ....config.tables import advise
from ..collector import refusal
from ..column_checks import Ints, PackedColumn, Runs, all_pass, first_places
from ..tables.cells import is_missing
from ..tables.headers import describe
from ..tables.table import RowError, Table
from ..values.dates import read_periods, read_times
from ..values.numbers import read_numbers
from .density_columns import JOINT_SAMPLES, SHAPES, Columns, Shape
from .drafts import EventDraft, EventDrafts, ForecastColumns, pick
from .observations import read_outcomes
from .shared_columns import (
    IgnoredColumns,
    list_columns,
    note_doubtful_dates,
    read_labels,
    read_streams,
    read_variables,
    require,
    whole_horizon,
)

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


class _Grouping:
    """Groups a table's rows into forecasts. A forecast is known by its first row, its leader.

    Rows that share a key, have one kind of density and no problem are grouped as columns. The rest
    are walked one by one, to say what is wrong with them or to join their variables.
    """

    def __init__(
        self, table: Table, cells: Columns, shapes: list[Shape], parameters: list[str]
    ) -> None:
        self._cells = cells
        self._shapes, self._kinds = _match_shapes(cells, shapes, parameters)
        rows = np.array(table.rows, np.int64)
        rows = rows[all_pass(cells["period"], bool)[rows]]
        gathers = np.array([isinstance(x, Shape) and bool(x.gather) for x in self._shapes], bool)
        self.gathers = gathers[self._kinds]  # whether each row is only a part of its density
        odd = ~all_pass(cells["variable"], lambda variable: variable is None)
        odd |= np.array([isinstance(x, str) for x in self._shapes], bool)[self._kinds]
        odd[list(table.problems)] = True
        firsts = np.arange(len(odd))  # for each row, the first that has its key
        if self.gathers.any():
            firsts = first_places(_keys(cells))
            odd[firsts[rows[odd[rows] | (self._kinds != self._kinds[firsts])[rows]]]] = True
        is_walked = odd[firsts[rows]]
        walked = [(row, self._shapes[self._kinds[row]]) for row in rows[is_walked].tolist()]
        groups = _join_samples(table, cells, _group(table, cells, walked))
        self._walked = {group.rows[0]: group for group in groups}
        rows = rows[~is_walked]
        leaders = np.where(self.gathers[rows], firsts[rows], rows)
        self._rows = rows[np.argsort(leaders, kind="stable")]
        sizes = np.bincount(leaders, minlength=len(odd))
        self._runs = Runs(np.cumsum(sizes) - sizes, sizes)  # by leader

    def leaders(self) -> Ints:
        is_leader = self._runs.sizes > 0
        is_leader[list(self._walked)] = True
        return np.flatnonzero(is_leader)

    def group(self, leader: int) -> _Group:
        if leader in self._walked:
            return self._walked[leader]
        shape = self._shapes[self._kinds[leader]]
        assert isinstance(shape, Shape)
        return _Group(
            _key(self._cells, leader), shape, self._rows[self._runs.rows(leader)].tolist()
        )

    def pack(self) -> PackedColumn:
        """Return, for each row, the packed density of the forecast that it leads, if any."""
        packed = PackedColumn.blank(len(self._kinds))
        for kind, shape in enumerate(self._shapes):
            leaders = np.flatnonzero((self._kinds == kind) & (self._runs.sizes > 0))
            if isinstance(shape, Shape) and len(leaders):
                packed.put(leaders, shape.pack(self._cells, self._rows, self._runs.take(leaders)))
        return packed


def read_forecasts(table: Table) -> Iterator[EventDrafts]:
    require(table, ("period",) if table.settings.agent else ("agent", "period"), "forecasts")
    shapes = [shape for shape in SHAPES if set(shape.columns) <= set(table.keys)]
    if not shapes:
        raise refusal(
            f"a table of forecasts needs the columns {_choices(SHAPES)}, "
            f"and this one has {list_columns(table)}; {describe(table)}; if one column holds the "
            "whole of each forecast, as a point, " + advise('columns = { "its name" = "value" }'),
            table.name,
        )
    parameters = list(dict.fromkeys(key for shape in shapes for key in shape.columns))
    outcome = ("actual", "as_of") if "actual" in table.keys else ()
    anchor = ["point"] if "probability" in parameters else []
    extras = IgnoredColumns(table, (*_KNOWN, *outcome, *parameters, *anchor))
    note_doubtful_dates(table)
    if table.is_reshaped and not {"horizon", "issued_at"} & set(table.keys):
        table.note("it gives no horizons or times, so each forecast is at horizon 1", "horizons")
    answered = _without_bare_outcomes(table, parameters)
    cells = _read_columns(table, answered, parameters + anchor)
    yield _draft(table, cells, _Grouping(answered, cells, shapes, parameters), extras)
    yield from read_outcomes(table, *(cells[x] for x in ("stream", "variable", "period", "actual")))


def _without_bare_outcomes(table: Table, parameters: list[str]) -> Table:
    """Return the table with the rows blanked that have no agent and no density."""
    if "actual" not in table.keys and not table.is_reshaped:
        return table
    rows = table.rows
    for column in table.named("agent", *parameters):
        cells = table.columns[column]
        blank = set(filter(is_missing, table.distinct(column)))
        rows = [row for row in rows if cells[row] in blank] if blank else []
    return table.without_rows(rows) if rows else table


def _draft(
    table: Table, cells: Columns, grouping: _Grouping, extras: IgnoredColumns
) -> EventDrafts:
    leaders = grouping.leaders()
    packed = grouping.pack()
    kept = np.zeros(len(table.numbers), bool)
    kept[leaders] = grouping.gathers[leaders]
    kept[extras.admit(leaders[~kept[leaders]].tolist(), lambda row: _key(cells, row))] = True
    drafted: dict[int, EventDraft] = {}
    for leader in np.flatnonzero(kept & ~packed.shapes.astype(bool)).tolist():
        try:
            drafted[leader] = _draft_one(cells, grouping.group(leader))
        except RowError as error:
            if error.twin is None or extras.are_alike(error.row, error.twin):
                table.refuse(error.row, str(error), error.column)
            kept[leader] = False
    rows = np.flatnonzero(kept).tolist()

    def draft(place: int) -> EventDraft:
        return drafted.get(rows[place]) or _draft_one(cells, grouping.group(rows[place]))

    agents, horizons = pick(cells["agent"], rows), pick(cells["horizon"], rows)
    return EventDrafts(
        rows=rows,
        streams=pick(cells["stream"], rows),
        variables=pick(cells["variable"], rows),
        periods=pick(cells["period"], rows),
        times=pick(cells["issued_at"], rows),
        content=ForecastColumns(agents, horizons, packed.take(kept)),
        draft=draft,
    )


def _draft_one(cells: Columns, group: _Group) -> EventDraft:
    key, shape, rows = group
    raw = {"type": "forecast", **key._asdict(), "period": cells["period"][rows[0]]}
    raw["density"] = shape.density(cells, rows)
    return EventDraft(raw, rows, shape.titles)


def _read_columns(table: Table, answered: Table, parameters: list[str]) -> Columns:
    cells: dict[str, Sequence[Any]] = {
        # Named after its file, a stream of forecasts would never meet another file's outcomes.
        "stream": read_streams(table, may_be_unnamed="actual" in table.keys),
        "agent": answered.names("agent")
        if "agent" in table.keys
        else [table.settings.agent] * len(table.numbers),
        "period": read_periods(table, table.find("period")),
        "issued_at": read_times(table, "issued_at"),
        "sample": read_labels(table, "sample"),
    }
    cells["variable"] = read_variables(table, cells["stream"])
    numeric = [key for key in ("horizon", "actual", *parameters) if key != "sample"]
    cells.update(zip(numeric, read_numbers(table, list(map(table.find, numeric))), strict=True))
    cells["horizon"] = list(map(whole_horizon, cells["horizon"]))
    return cells


def _key(cells: Columns, row: int) -> _Key:
    key = _Key(*(cells[name][row] for name in _Key._fields))
    return key._replace(period=parse_period(cells["period"][row]))


def _keys(cells: Columns) -> Iterator[tuple[object, ...]]:
    """Return an iterator over the fields of every row's key."""
    parsed = {period: period and parse_period(period) for period in set(cells["period"])}
    others = (cells[name] for name in _Key._fields if name != "period")
    return zip(map(parsed.__getitem__, cells["period"]), *others, strict=True)


def _group(table: Table, cells: Columns, rows: list[tuple[int, Shape | str]]) -> list[_Group]:
    """Group rows, each given with its shape, into forecasts. Refuse rows that do not fit."""
    groups: list[_Group] = []
    latest: dict[_Key, _Group] = {}
    spoiled: set[_Key] = set()
    for row, shape in rows:
        key = _key(cells, row)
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
            odd = _Group(key, shape, [row])
            usual = group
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


def _match_shapes(
    cells: Columns, shapes: list[Shape], parameters: list[str]
) -> tuple[list[Shape | str], Ints]:
    """Return the distinct results of `_match_shape` in a table, and each row's index among them."""
    patterns = np.zeros(len(cells["period"]), np.int64)
    for bit, name in enumerate(parameters):
        patterns[np.array([cell is not None for cell in cells[name]], bool)] |= 1 << bit
    found: list[Shape | str] = []
    kinds = np.zeros_like(patterns)
    for pattern in set(patterns.tolist()):
        filled = tuple(name for bit, name in enumerate(parameters) if pattern >> bit & 1)
        if (shape := _match_shape(shapes, filled)) not in found:
            found.append(shape)
        kinds[patterns == pattern] = found.index(shape)
    return found, kinds


def _match_shape(shapes: list[Shape], filled: tuple[str, ...]) -> Shape | str:
    """Return the shape that a row's filled cells make, or a message saying why they make none."""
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
