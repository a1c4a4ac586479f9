"""Writing the engine's results, and recording how far into the log each stream has got."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from duckdb import DuckDBPyConnection
from pydantic_core import from_json, to_json

from ..config.packing import NumberRows, Packed
from . import padding
from .compression import LONG, compress, expand
from .database import Database, Row
from .padding import portions
from .schema.baselines import LAST_ID

Task = tuple[str, int, int, str]
"""A stream, an ordinal, a horizon and a variable."""

OpenDensities = dict[Task, dict[str, Packed]]
"""Each combiner's newest density of a task. A task has none once its outcome is in."""

_TASK_COLUMNS = "stream", "ordinal", "horizon", "variable"


class Progress(NamedTuple):
    """How far a stream's results have got, and the summary that `/v1/streams` shows."""

    applied: int  # the seq of the last entry that the results reflect
    summary: dict[str, Any]


class Scope(NamedTuple):
    """The combiners and periods from which a stream's latest forecasts are chosen."""

    combiners: Sequence[str]  # those that run
    newest: Mapping[int, Mapping[str, int]]  # by horizon and variable, the last period that stands


def last_id(database: Database) -> int:
    """Return the id of the newest row in any table of results."""
    return database.execute(f"SELECT {LAST_ID}")[0][0]


def weight(rows: Mapping[str, Sequence[Any]], densities: OpenDensities) -> int:
    """Return the bytes that densities take among some results. Only they can make results large."""
    sent = sum(_sizes("forecast_sets", rows.get("forecast_sets", ())))
    return sent + sum(len(s) + len(n) for own in densities.values() for s, n in own.values())


def _sizes(table: str, rows: Sequence[Any]) -> list[int]:
    if table != "forecast_sets":
        return [0] * len(rows)
    return [len(NumberRows.of(row.numbers).blob) + sum(map(len, row.shapes)) for row in rows]


def append(database: Database, table: str, ids: Sequence[int], rows: Sequence[Any]) -> None:
    """Add rows of one of `tables.TABLES`, whose ids are above all that it has."""
    for some in portions(_sizes(table, rows)):
        database.add_columns(table, [np.array(ids[some]), *zip(*rows[some], strict=True)])
    if table == "forecasts":
        _update_latest(database, "id >= ?", ids[0])


def reset_latest(database: Database, stream: str, scope: Scope) -> None:
    """Rebuild a stream's rows of `raw.latest`, as after a withdrawal or a change of combiners."""
    combiners, newest = scope
    database.execute("DELETE FROM raw.latest WHERE stream = ?", stream)
    for horizon, ordinals in newest.items():
        for variable, ordinal in ordinals.items():
            where = "stream = ? AND combiner IN ? AND horizon = ? AND variable = ? AND ordinal <= ?"
            _update_latest(database, where, stream, combiners, horizon, variable, ordinal)
    database.execute(
        "DELETE FROM raw.densities WHERE stream = ? AND combiner NOT IN ?", stream, combiners
    )


def _update_latest(database: Database, where: str, *parameters: object) -> None:
    """Update `raw.latest` with any newer forecasts among those that match `where`."""
    key = "stream, variable, horizon, combiner"
    rows = database.execute(
        f"""
        WITH added AS (SELECT id, {key}, ordinal FROM raw.forecasts WHERE {where})
        SELECT id, old FROM (
            SELECT *, false AS old FROM added UNION ALL
            SELECT id, {key}, ordinal, true FROM raw.latest SEMI JOIN added USING (stream)
        )
        QUALIFY old <> (row_number() OVER (PARTITION BY {key} ORDER BY ordinal DESC, id DESC) = 1)
        """,
        *parameters,
    )
    database.remove("latest", ["id"], [(row_id,) for row_id, old in rows if old])
    if ids := [row_id for row_id, old in rows if not old]:
        database.execute(
            "INSERT INTO raw.latest FROM raw.forecasts "
            "WHERE id BETWEEN ? AND ? AND id IN (SELECT unnest(?::JSON::BIGINT[]))",
            min(ids),
            max(ids),
            json.dumps(ids),
        )


def save_densities(database: Database, densities: OpenDensities) -> None:
    """Store each combiner's newest open density, and delete those of tasks that have none."""
    added = [
        (*task, name, *(packed if len(packed.shape) < LONG else _compressed(packed)))
        for task, own in densities.items()
        for name, packed in own.items()
    ]
    database.remove("densities", _TASK_COLUMNS, [task for task in densities if not densities[task]])
    database.remove("densities", [*_TASK_COLUMNS, "combiner"], [row[:-2] for row in added])
    for some in portions(len(shape) + len(numbers) for *_, shape, numbers in added):
        database.add_rows("densities", added[some])


def open_densities(database: Database, stream: str, ordinal: int) -> list[tuple[Any, ...]]:
    """Return the horizon, combiner, variable, shape and numbers of a period's open forecasts."""
    sql = "SELECT horizon, combiner, variable, density, numbers FROM raw.densities"
    where = "stream = ? AND ordinal = ? AND density IS NOT NULL"
    rows = sorted(database.execute(f"{sql} WHERE {where}", stream, ordinal))
    return [(*key, *_expanded(shape, numbers)) for *key, shape, numbers in rows]


def open_periods(database: Database, stream: str) -> list[int]:
    """Return the ordinals of a stream's periods that have open densities."""
    sql = "SELECT DISTINCT ordinal FROM raw.densities WHERE stream = ? ORDER BY 1"
    return [ordinal for (ordinal,) in database.execute(sql, stream)]


def _compressed(density: Packed) -> Packed:
    """Compress a density that is all JSON into its `numbers`, and mark it with an empty shape."""
    return density if density.numbers else Packed("", compress(density.shape.encode()))


def _expanded(shape: str, numbers: bytes) -> Packed:
    return Packed(shape, numbers) if shape else Packed(expand(numbers).decode())


def save_progress(database: Database, streams: Mapping[str, Progress], turn: int) -> None:
    """Store the progress of some streams, marked with the number of this commit."""
    rows = [
        (stream, applied, to_json(summary).decode(), turn)
        for stream, (applied, summary) in streams.items()
    ]
    database.remove("progress", ["stream"], [(stream,) for stream in streams])
    database.add_rows("progress", rows)


def last_turn(database: Database) -> int:
    """Return the number of the newest commit of results."""
    return database.execute("SELECT coalesce(max(turn), 0) FROM raw.progress")[0][0]


def progress(connection: DuckDBPyConnection) -> dict[str, Progress]:
    """Return each stream's progress, from the store or from the published file."""
    rows = connection.execute("SELECT stream, applied, summary FROM raw.progress").fetchall()
    return {stream: Progress(applied, from_json(summary)) for stream, applied, summary in rows}


def applied(database: Database, stream: str) -> int:
    """Return the seq of the last entry that a stream's results reflect."""
    return database.execute("SELECT applied FROM raw.progress WHERE stream = ?", stream)[0][0]


def streams_of(database: Database, group: str) -> list[str]:
    """Return the streams of a group that have results."""
    sql = 'SELECT stream FROM raw.progress JOIN raw.streams USING (stream) WHERE "group" = ?'
    return [stream for (stream,) in database.execute(sql, group)]


def written(database: Database, table: str, stream: str, after: int = 0) -> Iterator[Row]:
    """Yield a stream's rows of a table after an id, in order, reading a few at a time."""
    own = f"FROM raw.{table} WHERE stream = ? AND id > ?"
    size = padding.size(database.types(table))
    sizes = database.execute(f"SELECT id, {size} {own} ORDER BY id", stream, after)
    for some in portions(4 * size for _, size in sizes):  # as Python's floats are larger
        last = sizes[some.stop - 1][0]
        sql = f"SELECT * EXCLUDE (id) {own} AND id <= ? ORDER BY id"
        yield from database.rows(sql, stream, after, last)
        after = last
