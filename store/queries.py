"""Read-only queries of the results, for the daemon's routes and the commands."""

from collections.abc import Callable, Mapping
from datetime import datetime
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import duckdb

from ..config.packing import Packed
from ..config.times import to_datetime
from .compression import expand
from .database import FILE, OFFLINE, Database, Row
from .schema.tables import ForecastRow
from .schema.views import narrowed

if TYPE_CHECKING:
    import pandas as pd

Read = Callable[..., "pd.DataFrame"]
"""A function that takes SQL and its parameters, and returns the result as a DataFrame."""

Densities = dict[tuple[int, int, str], Packed]
"""By ordinal, horizon and variable."""


def connect_store(folder: Path) -> duckdb.DuckDBPyConnection:
    """Open a store read-only. This raises `duckdb.Error` while a daemon holds it."""
    return duckdb.connect(folder / FILE, read_only=True, config=OFFLINE)


def frame_reader(connection: duckdb.DuckDBPyConnection) -> Read:
    """Return a function that runs SQL on this connection, and gives a DataFrame."""
    return lambda sql, *parameters: connection.execute(sql, parameters).df()


def has_view(read: Read, view: str) -> bool:
    """Return whether a view exists. A file that an earlier release published lacks some."""
    return view in read("SHOW TABLES")["name"].tolist()


def reader(connection: duckdb.DuckDBPyConnection) -> Database:
    """Wrap a connection so that it offers the `execute` and `rows` methods of a `Database`."""
    return cast(Database, _Reader(connection))


class _Reader:
    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def execute(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self._connection.execute(sql, parameters).fetchall()

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        found = self.execute(sql, *parameters)
        names = [column[0] for column in self._connection.description]
        return [dict(zip(names, row, strict=True)) for row in found]


def latest(database: Database, stream: str | None = None, combiner: str | None = None) -> list[Row]:
    """Return the rows of `latest_forecasts`, optionally for one stream or combiner."""
    return _select(
        database,
        "latest_forecasts",
        {"stream = ?": stream, "combiner = ?": combiner},
        "ORDER BY stream, variable, horizon, combiner",
    )


def open_forecasts(
    database: Database, stream: str | None = None, combiner: str | None = None
) -> list[Row]:
    """Return the rows of `open_forecasts`, with each combiner's periods in order."""
    sql = f"""
        FROM ({narrowed("open_forecasts", "$1::VARCHAR IS NULL OR stream = $1")})
        WHERE $2::VARCHAR IS NULL OR combiner = $2
        ORDER BY stream, variable, combiner, period_start, try_cast(period AS BIGINT)
    """
    return database.rows(sql, stream, combiner)


def open_densities(
    database: Database, where: str = "true", *parameters: object
) -> dict[tuple[str, str], Densities]:
    """Return the stored densities of open periods that match `where`, by stream and combiner."""
    found: dict[tuple[str, str], Densities] = {}
    for stream, combiner, ordinal, horizon, variable, shape, numbers in database.execute(
        "SELECT stream, combiner, ordinal, horizon, variable, density, numbers FROM raw.densities "
        f"WHERE density IS NOT NULL AND {where}",
        *parameters,
    ):
        packed = Packed(shape, numbers) if shape else Packed(expand(numbers).decode())
        found.setdefault((stream, combiner), {})[ordinal, horizon, variable] = packed
    return found


def latest_rows(database: Database, stream: str) -> list[tuple[int, ForecastRow]]:
    """Return the ids and stored rows of a stream's latest forecasts."""
    rows = database.execute("FROM raw.latest WHERE stream = ? ORDER BY id", stream)
    return [(row[0], ForecastRow._make(row[1:])) for row in rows]


def issued_rows(database: Database, stream: str, version: int, last_id: int) -> list[ForecastRow]:
    """Return a stream's stored forecasts, from `version` up to the row `last_id`."""
    sql = "FROM raw.forecasts WHERE stream = ? AND version >= ? AND id <= ? ORDER BY version"
    return [ForecastRow._make(row[1:]) for row in database.execute(sql, stream, version, last_id)]


def as_in_view(row_id: int, row: ForecastRow) -> Row:
    """Return a row as `latest_forecasts` would show it. It need not have been stored yet."""
    figures = {
        name: getattr(row, name) for name in ("mean", "sd", "q05", "q25", "q50", "q75", "q95")
    }
    return {
        "stream": row.stream,
        "variable": row.variable,
        "period": row.period,
        "period_start": None if row.period_start is None else to_datetime(row.period_start),
        "horizon": row.horizon,
        "combiner": row.combiner,
        "issued_at": to_datetime(row.issued_at),
        "cause": row.cause,
        "live": row.live,
        "n_agents": len(row.agents),
        **{name: x if x is not None and isfinite(x) else None for name, x in figures.items()},
        "levels": _floats(row.levels),
        "quantiles": _floats(row.quantiles),
        "version": row.version,
        "id": row_id,
    }


def _floats(values: Any) -> list[float]:
    return values if isinstance(values, list) else values.tolist()


def latest_summaries(database: Database, streams: list[str], limit: int) -> list[Row]:
    """Return some streams' latest forecasts, without their lists of quantiles."""
    sql = """
        SELECT stream, variable, horizon, combiner, mean, sd, q05, q25, q50, q75, q95
        FROM raw.latest WHERE stream IN (SELECT unnest(?::VARCHAR[])) ORDER BY ALL LIMIT ?
    """
    return database.rows(sql, streams, limit)


def versions(
    database: Database,
    stream: str | None = None,
    combiner: str | None = None,
    *,
    period: str | None = None,
    horizon: int | None = None,
    as_of: datetime | None = None,
    after: int | None = None,
    limit: int | None = None,
) -> list[Row]:
    """Return the matching forecasts after the id `after`, in the order of their ids."""
    conditions = {
        "stream = ?": stream,
        "combiner = ?": combiner,
        "period = ?": period,
        "horizon = ?": horizon,
        "issued_at <= ?": as_of,
        "id > ?": after,
    }
    return _select(database, "forecasts", conditions, f"ORDER BY id LIMIT {limit or 'NULL'}")


def page(
    database: Database,
    after: int,
    end: int,
    size: int,
    stream: str | None = None,
    combiner: str | None = None,
) -> tuple[list[Row], int]:
    """Return up to `size` versions after an id, and the id from which to continue.

    The caller promises that every row up to the id `end` has been committed.
    """
    rows = versions(database, stream, combiner, after=after, limit=size)
    return rows, max(rows[-1]["id"] if rows else after, end if len(rows) < size else after)


def _select(
    database: Database, view: str, conditions: Mapping[str, object], rest: str
) -> list[Row]:
    given = {condition: value for condition, value in conditions.items() if value is not None}
    where = " AND ".join(given) or "true"
    return database.rows(f"FROM {view} WHERE {where} {rest}", *given.values())
