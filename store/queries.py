"""The questions that the daemon and the commands ask of the public views."""

from collections.abc import Mapping
from datetime import datetime
from math import isfinite
from typing import Any

from ..config.times import to_datetime
from .database import Database, Row
from .schema.tables import ForecastRow


def latest(database: Database, stream: str | None = None, combiner: str | None = None) -> list[Row]:
    return _select(
        database,
        "latest_forecasts",
        {"stream = ?": stream, "combiner = ?": combiner},
        "ORDER BY stream, variable, horizon, combiner",
    )


def latest_rows(database: Database, stream: str) -> list[tuple[int, ForecastRow]]:
    """A stream's latest forecasts as they are stored, with their ids."""
    rows = database.execute("FROM raw.latest WHERE stream = ? ORDER BY id", stream)
    return [(row[0], ForecastRow._make(row[1:])) for row in rows]


def issued_rows(database: Database, stream: str, version: int, last_id: int) -> list[ForecastRow]:
    """A stream's forecasts as they are stored, from a version up to an id."""
    sql = "FROM raw.forecasts WHERE stream = ? AND version >= ? AND id <= ? ORDER BY version"
    return [ForecastRow._make(row[1:]) for row in database.execute(sql, stream, version, last_id)]


def as_in_view(row_id: int, row: ForecastRow) -> Row:
    """What the view `latest_forecasts` makes of a row, which need not have been stored yet."""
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
    """Some streams' latest forecasts, without their lists of quantiles."""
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
    """Issued forecasts, in the order in which they were written. `after` is an id."""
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
    database: Database, after: int, end: int, size: int, *stream_and_combiner: str | None
) -> tuple[list[Row], int]:
    """The next versions after an id, and the id to go on from. All up to `end` are committed."""
    rows = versions(database, *stream_and_combiner, after=after, limit=size)
    return rows, max(rows[-1]["id"] if rows else after, end if len(rows) < size else after)


def _select(
    database: Database, view: str, conditions: Mapping[str, object], rest: str
) -> list[Row]:
    given = {condition: value for condition, value in conditions.items() if value is not None}
    where = " AND ".join(given) or "true"
    return database.rows(f"FROM {view} WHERE {where} {rest}", *given.values())
