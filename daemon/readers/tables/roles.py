"""Which of a table's columns is which: by its name, the `columns` setting, or what it holds."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ....config.tables import IGNORE, advise
from ..collector import refusal
from ..values.dates import is_dated
from .cells import Cell, holds_words, is_missing, to_text
from .columns import (
    COUNTER_NAMES,
    DATE_NAMES,
    FORECAST_NAMES,
    PART_NAMES,
    SYNONYMS,
    TARGET_NAMES,
    mapped_keys,
)
from .table import Table

_DENSITIES = ({"mean", "sd"}, {"loc", "scale"}, {"probability"})
_FRACTION = re.compile(r"[-+]?[\d.,]*\d[.,]\d+")
_COARSE_TO_FINE = ("year", "quarter", "month", "week", "day")

Join = Callable[[tuple[Cell, ...]], str]


def assign_roles(table: Table) -> Table:
    """Return the table with our name for each column that has one. Its dates become `period`."""
    keys = mapped_keys(table.header, table.settings)
    table = replace(table, roles=keys).without_columns(
        [column for column, key in enumerate(keys) if key == IGNORE]
    )
    return _with_period(replace(table, roles=_with_synonyms(table)))


def has_density(keys: set[str]) -> bool:
    return any(columns <= keys for columns in _DENSITIES)


def holds_forecasts(keys: set[str]) -> bool:
    """Return whether a table has a column that only forecasts have."""
    return bool(keys & {"agent", "quantile", "sample", "horizon", "issued_at"}) or has_density(keys)


def _with_synonyms(table: Table) -> list[str]:
    """Return the keys with synonyms replaced, except in a wide table, where `h` may be a stream."""
    keys = list(table.keys)
    for ours, names in SYNONYMS.items():
        if (column := _first_named(keys, ours, names)) is not None and _suits(table, column, ours):
            keys[column] = ours
    is_forecast = table.settings.agent or {"agent", "quantile", "sample"} & set(keys)
    if is_forecast and "value" not in keys and not has_density(set(keys)):
        ours = "mean" if "sd" in keys else "value"
        if (column := _first_named(keys, ours, FORECAST_NAMES)) is not None:
            keys[column] = ours
    return keys if {"stream", "agent", "value", "actual"} & set(keys) else table.keys


def _first_named(keys: list[str], ours: str, names: tuple[str, ...]) -> int | None:
    return None if ours in keys else next((keys.index(x) for x in names if x in keys), None)


def _suits(table: Table, column: int, ours: str) -> bool:
    """Return whether a column's cells suit a role.

    `model` may hold names, or one model's numbers.
    """
    cells = table.distinct(column)
    if ours == "actual":
        return not holds_words(cells)
    if ours not in ("stream", "agent"):
        return True
    texts = [to_text(cell) for cell in cells if not is_missing(cell)]
    if any(text[:1].isalpha() for text in texts):
        return True
    has_values = bool({"value", "sd", "scale", "probability"} & set(table.keys))
    may_be_ids = has_values or table.keys[column] not in ("model", "method", "series")
    return may_be_ids and not any(map(_FRACTION.fullmatch, texts))


def _with_period(table: Table) -> Table:
    if "period" in table.keys:
        return table
    named = [column for column, key in enumerate(table.keys) if key in DATE_NAMES]
    whole = [column for column in named if table.keys[column] not in PART_NAMES]
    chosen = [x for x in whole if table.keys[x] in TARGET_NAMES] or whole
    if sorted(table.keys[column] for column in chosen) == ["date", "time"]:
        used = [table.keys.index("date"), table.keys.index("time")]
        return _merged(table, used, used, _join_clock)
    if not chosen and len(named) > 1:
        return _joined(table, named)
    if len(chosen := chosen or named or _unnamed_dates(table)) > 1:
        raise _several_dates(table, chosen)
    return _as_period(table, chosen[0]) if chosen else table


def _as_period(table: Table, column: int) -> Table:
    return replace(table, roles=[*table.keys[:column], "period", *table.keys[column + 1 :]])


def _several_dates(table: Table, columns: list[int]) -> Exception:
    titles = " and ".join(map(table.title, columns))
    advice = advise(f'columns = {{ "{table.title(columns[-1])}" = "period" }}')
    return refusal(f"{titles} both look like the date column; keep one, or {advice}", table.name)


def _joined(table: Table, named: list[int]) -> Table:
    """Merge a year and a quarter, or a year, a month and perhaps a day, into periods."""
    parts = {table.keys[column]: column for column in named}
    finest = max(parts, key=_COARSE_TO_FINE.index)
    if len(parts) == len(named) and _holds_dates(table, parts[finest]):
        return _as_period(table, parts[finest])
    needed = {"quarter": ["quarter"], "month": ["month"], "day": ["month", "day"]}.get(finest)
    if len(parts) < len(named) or not needed or not {"year", *needed} <= set(parts):
        raise _several_dates(table, named)
    used = [parts[key] for key in ("year", *needed)]
    return _merged(table, used, named, partial(_join, finest=finest))


def _merged(table: Table, used: list[int], dropped: list[int], join: Join) -> Table:
    periods = list(map(join, zip(*(table.columns[column] for column in used), strict=True)))
    title = "-".join(map(table.title, used))
    rest = table.without_columns(dropped)
    return replace(
        rest,
        header=[*rest.header, title],
        columns=[*rest.columns, periods],
        roles=[*rest.keys, "period"],
    )


def _join_clock(cells: tuple[Cell, ...]) -> str:
    day, clock = map(to_text, cells)
    return f"{day.removesuffix('T00:00:00')} {clock}".strip()


def _join(cells: tuple[Cell, ...], finest: str) -> str:
    texts = [to_text(cell).removesuffix(".0") for cell in cells]
    if not any(texts[1:]):
        return f"{texts[0]}-" if texts[0].isdigit() else texts[0]
    if finest == "quarter":
        return f"{texts[0]}Q{texts[1].upper().strip('Q').lstrip('0')}"
    return "-".join(text.zfill(2) if text else text for text in texts)


def _unnamed_dates(table: Table) -> list[int]:
    """Return the columns that may hold periods although their names do not say so.

    That is the first column if it holds dates, except among forecasts, where it may date their
    issue.
    """
    filled = table.others(())
    if len(filled) > 1 and _holds_row_labels(table, *filled[:2]):
        del filled[0]
    if not filled or is_dated(table.header[filled[0]]):
        return []
    key = table.keys[filled[0]]
    if key in SYNONYMS or "agent" in table.keys:
        return [column for column in filled if table.keys[column] in COUNTER_NAMES]
    return filled[:1] if key in COUNTER_NAMES or _holds_dates(table, filled[0]) else []


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.distinct(column) - {""}
    return 2 * sum(map(is_dated, cells)) >= len(cells)


def _holds_row_labels(table: Table, first: int, second: int) -> bool:
    """Return whether the first column is the row numbers that pandas and R write, and not years."""
    if table.keys[first]:
        return False
    if not _holds_dates(table, first):
        return True
    return any(is_dated(cell) and not to_text(cell).isdigit() for cell in table.distinct(second))
