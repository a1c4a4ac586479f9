"""The questions that the daemon and the commands ask of the public views."""

from collections.abc import Mapping
from datetime import datetime

from .database import Database, Row


def latest(database: Database, stream: str | None = None, combiner: str | None = None) -> list[Row]:
    return _select(
        database,
        "latest_forecasts",
        {"stream = ?": stream, "combiner = ?": combiner},
        "ORDER BY stream, variable, horizon, combiner",
    )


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
