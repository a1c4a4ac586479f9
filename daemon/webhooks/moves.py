"""Choosing the versions that a webhook posts, and building each post's data."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from ...config.times import DAY
from ...store import Database
from ...store.database import Row
from ..engine.state.period import fingerprint
from ..outlook.results import StreamResults, current, standing

PAGE = 1_000  # versions
_PERIODS = 100  # of a stream's history, which is as many quarters of an hour as a day can have

_CANDIDATES = f"""
    FROM forecasts WHERE id > $1 AND id <= $2 AND id IN (
        SELECT id FROM raw.forecasts
        WHERE id > $1 AND id <= $2
            AND (stream, combiner) IN (SELECT (unnest($4::VARCHAR[]), unnest($5::VARCHAR[])))
        WINDOW curve AS (PARTITION BY stream, variable, combiner)
        QUALIFY live AND (issued_at >= $3 - {DAY} OR (
            version = max(version) OVER (PARTITION BY stream, variable, combiner, period, horizon)
            AND issued_at > max(issued_at) OVER curve - {DAY}
            AND dense_rank() OVER (curve ORDER BY ordinal DESC) <= {_PERIODS}
        ))
    ) ORDER BY id LIMIT {PAGE}
"""
_NEWS = """
    kind, source, source_period, arg_min(expected, version) AS expected,
    arg_max(actual, version) AS actual, sum(change) AS change
"""


def candidates(
    database: Database, wanted: Sequence[tuple[str, str]], after: int, end: int, caught_up: int
) -> list[Row]:
    """Return the next page of live versions with ids above `after` and up to `end`.

    `wanted` lists pairs of stream and combiner. A version is history if it is dated over a day
    before the webhook last `caught_up`. It is then passed over unless it is its period's last, is
    within a day of its stream's newest, and is among that stream's last `_PERIODS` periods.
    """
    streams, combiners = ([pair[place] for pair in wanted] for place in (0, 1))
    return database.rows(_CANDIDATES, after, end, caught_up, streams, combiners) if wanted else []


def versions_by_id(database: Database, ids: Sequence[int]) -> Mapping[int, Row]:
    sql = "FROM forecasts WHERE id >= ? AND id IN (SELECT unnest(?::BIGINT[]))"
    return {row["id"]: row for row in database.rows(sql, min(ids), ids)} if ids else {}


def subject_of(version: Row) -> str:
    """Return a key for a version's stream, variable, period and combiner."""
    return fingerprint(*(version[key] for key in ("stream", "variable", "period", "combiner")))


def move_of(database: Database, version: Row, previous: Row | None, least: float) -> Row | None:
    """Return the data to post, or None if the version is within `least` of the `previous` post."""
    change = None if previous is None else _centre(version) - _centre(previous)
    if change is not None and abs(change) <= least:
        return None
    results = StreamResults(database, version["stream"])
    which = {key: version[key] for key in ("variable", "period", "combiner")}
    so_far = f"AND version <= {version['version']}"
    columns = "version, horizon, cause, issued_at"
    issued = results.select("forecasts", columns, f"{so_far} ORDER BY version", **which)
    issued = standing(results, which, issued, datetime.max)
    if not issued or current(issued)["version"] != version["version"]:
        return None  # its stream has been deleted, or it is at a horizon that has been overtaken
    news = []
    if previous:
        ranked = "GROUP BY ALL ORDER BY abs(sum(change)) DESC, kind, source, source_period"
        rest = f"{so_far} AND version > {previous['version']} {ranked}"
        news = results.select("news", _NEWS, rest, **which)
    return {"forecast": version, "previous": previous, "change": change, "news": news}


def _centre(version: Row) -> float:
    return version["q50"] if version["mean"] is None else version["mean"]
