"""The event log: every accepted event, and every decision that a replay must repeat.

Each entry has a sequence number, `seq`. The newest rows may still be in the file that `recent.py`
keeps, so each read first calls `Database.settle` to move them into `raw.log`.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from sys import intern
from typing import Any, NamedTuple

from .database import NAMES, Database
from .entries import EVENT_KINDS, Entry, from_row, to_row, weight
from .feeds import FeedRow
from .padding import ROWS_AT_ONCE, portions

_LITTLE = 2**16  # bytes of entries, which are made durable sooner outside DuckDB
_CONTENT = Entry._fields.index("content")


class Batch(NamedTuple):
    """The entries that one request added to one group's log."""

    group: str
    first: int  # the seq of the request's first event
    last: int  # and of the group's last
    size: int  # in events
    streams: tuple[str, ...]


class Setup(NamedTuple):
    """A stream's newest calendar and settings entries, its group, and its first period kept."""

    calendar: str
    settings: str
    group: str
    floor: int | None = None


def append(
    database: Database,
    entries: Sequence[Entry],
    setups: Mapping[str, Setup],
    places: Sequence[FeedRow] = (),
) -> None:
    """Commit entries, with the stream setups that they change and the feeds' new states."""
    ids = [entry.id for entry in entries if entry.id]
    if not (ids or setups or places) and weight(entries) <= _LITTLE:
        database.add_recent([*map(to_row, entries)])
        return
    with database.transaction():
        for start in range(0, len(entries), ROWS_AT_ONCE):
            rows = [*map(to_row, entries[start : start + ROWS_AT_ONCE])]
            for some in portions(len(row[_CONTENT]) + len(row[-1]) for row in rows):
                database.add_rows("log", rows[some])
        database.add_rows("ids", [(each,) for each in ids])
        rows = [(stream, *setup) for stream, setup in setups.items()]
        database.add_rows("streams", rows, replace=True)
        database.add_rows("feeds", places, replace=True)


def last_seq(database: Database) -> int:
    return _query(database, "SELECT coalesce(max(seq), 0) FROM raw.log")[0][0]


def setups(database: Database) -> dict[str, Setup]:
    """Return each stream's setup. Streams with the same settings share one copy of them."""
    rows = database.execute(
        'SELECT calendar, settings, list((stream, "group", floor)) FROM raw.streams GROUP BY ALL'
    )
    return {
        stream: Setup(calendar, intern(settings), group, floor)
        for calendar, settings, streams in rows
        for stream, group, floor in streams
    }


def read(
    database: Database, group: str, after: int, until: int, streams: Sequence[str] | None = None
) -> list[Entry]:
    """Return a group's entries after one seq, to the end of the batch that holds `until`."""
    sql = 'FROM raw.log WHERE "group" = ? AND seq > ? AND batch <= ?'
    some, names = ("", []) if streams is None else (f"AND stream IN ({NAMES})", [streams])
    database.settle()
    found = database.connection.execute(
        f"{sql} {some}", [group, after, until, *map(json.dumps, names)]
    )
    entries = (from_row(row) for rows in iter(lambda: found.fetchmany(256), []) for row in rows)
    return sorted(entries, key=lambda entry: entry.seq)  # DuckDB's sort would hold them all again


def scan(database: Database, group: str, after: int, until: int) -> Iterator[Entry]:
    """Yield the entries that `read` returns, with only a few megabytes in memory at a time."""
    own = 'FROM raw.log WHERE "group" = ? AND seq > ?'
    sql = f"SELECT seq, strlen(content) + octet_length(numbers) {own} AND batch <= ? ORDER BY seq"
    sizes = _query(database, sql, group, after, until)
    for some in portions(size for _, size in sizes):
        last = sizes[some.stop - 1][0]
        sql = f"{own} AND seq <= ? AND batch <= ? ORDER BY seq"
        yield from map(from_row, database.execute(sql, group, after, last, until))
        after = last


def periods(database: Database, stream: str, ordinals: range, seqs: range) -> list[Entry]:
    """Return a stream's events and predictor values within ranges of periods and of seqs."""
    rows = _query(
        database,
        "FROM raw.log WHERE stream = ? AND ordinal >= ? AND ordinal < ? AND seq >= ? AND seq < ? "
        f"AND kind IN {(*EVENT_KINDS, 'predictor')} ORDER BY seq",
        stream,
        ordinals.start,
        ordinals.stop,
        seqs.start,
        seqs.stop,
    )
    return [from_row(row) for row in rows]


def uncopied(database: Database, sources: Collection[str], target: str) -> list[Entry]:
    """Return each source stream's events that `target` has not yet copied as predictors."""
    rows = _query(
        database,
        f"""
        SELECT log.* FROM raw.log LEFT JOIN (
            SELECT agent AS source, max(seq) AS copied FROM raw.log
            WHERE stream = ? AND kind = 'predictor' GROUP BY 1
        ) ON stream = source
        WHERE stream IN ({NAMES}) AND kind IN {EVENT_KINDS}
            AND seq > coalesce(copied, 0)
        ORDER BY seq
        """,
        target,
        json.dumps([*sources]),
    )
    return [from_row(row) for row in rows]


def events_for(database: Database, periods: Collection[tuple[str, int]]) -> list[Entry]:
    """Return the events of these (stream, ordinal) pairs, in the order of the log."""
    if not (ordinals := [ordinal for _, ordinal in periods]):
        return []
    rows = _query(
        database,
        f"""
        FROM raw.log SEMI JOIN (
            SELECT unnest(from_json(?, '[{{"s": "VARCHAR", "o": "BIGINT"}}]'), max_depth := 2)
        ) ON stream = s AND ordinal = o
        WHERE ordinal BETWEEN ? AND ? AND kind IN {EVENT_KINDS} ORDER BY seq
        """,
        json.dumps([{"s": stream, "o": ordinal} for stream, ordinal in periods]),
        min(ordinals),
        max(ordinals),
    )
    return [from_row(row) for row in rows]


def seen_ids(database: Database, ids: Collection[str]) -> set[str]:
    """Return those of these event ids that the log already holds."""
    if not ids:
        return set()
    sql = "SELECT id FROM raw.ids WHERE id IN ?::JSON::VARCHAR[]"  # a join would not use the index
    rows = database.execute(sql, json.dumps([*ids]))
    return {row[0] for row in rows}


def tallies(database: Database, streams: Collection[str]) -> list[tuple[Any, ...]]:
    """Return each stream's name, agents, horizons, variables, and first and last ordinals."""
    sql = f"""
        SELECT stream,
            flatten(list(DISTINCT CASE WHEN kind <> 'forecast' THEN []
                WHEN agent <> '' THEN [agent] ELSE content ->> '$.agents[*]' END)),
            list(DISTINCT horizon) FILTER (kind = 'forecast'),
            flatten(list(DISTINCT variables)), min(ordinal), max(ordinal)
        FROM raw.log WHERE stream IN ({NAMES}) AND kind IN ('forecast', 'observation') GROUP BY 1
    """
    return _query(database, sql, json.dumps([*streams])) if streams else []


def recent_batches(database: Database) -> list[Batch]:
    """Return the batches after the caught-up mark, in order. They may still need applying."""
    [(after,)] = _query(database, "FROM raw.caught_up")
    rows = database.execute(
        'SELECT "group", batch, max(seq), sum(events), list(DISTINCT stream) '
        "FROM raw.log WHERE seq > ? AND kind <> 'padding' "
        'GROUP BY "group", batch ORDER BY batch, min(seq)',
        after,
    )
    return [Batch._make((*row[:-1], tuple(row[-1]))) for row in rows]


def mark_caught_up(database: Database, seq: int) -> None:
    """Note that every entry up to `seq` has been applied, so start-up need not look at them."""
    database.execute("UPDATE raw.caught_up SET seq = $1 WHERE seq < $1", seq)


def is_pruned(database: Database, group: str) -> bool:
    """Return whether retention has removed any of a group's events."""
    sql = 'SELECT count(floor) > 0 FROM raw.streams WHERE "group" = ?'
    return database.execute(sql, group)[0][0]


def ages(database: Database, cutoff: int) -> dict[str, tuple[int, int | None]]:
    """Return each stream's first period, and its first with an event received since `cutoff`."""
    rows = _query(
        database,
        "SELECT stream, min(ordinal), min(ordinal) FILTER (received >= ?) FROM raw.log "
        f"WHERE kind IN {EVENT_KINDS} GROUP BY 1",
        cutoff,
    )
    return {stream: (oldest, recent) for stream, oldest, recent in rows}


def prune(database: Database, stream: str, floor: int, until: int) -> None:
    """Delete a stream's refit decisions, and its events before `floor`, up to the seq `until`.

    Call this in the transaction that keeps a checkpoint at that seq.
    """
    gone = database.execute(
        "DELETE FROM raw.log WHERE stream = ? AND seq <= ? AND (kind IN ('refit', 'adopt') "
        "OR ordinal < ? AND kind NOT IN ('calendar', 'settings')) "
        "AND seq < (SELECT max(seq) FROM raw.log) "  # so that no seq is used twice
        "RETURNING seq, id",
        stream,
        until,
        floor,
    )
    database.remove("log", ["seq", "kind"], [(seq, "padding") for seq, _ in gone])
    database.remove("ids", ["id"], [(each,) for _, each in gone if each])


def _query(database: Database, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
    database.settle()
    return database.execute(sql, *parameters)


def withdrawn_periods(database: Database, streams: Collection[str]) -> dict[str, dict[int, bool]]:
    """Return each stream's periods by ordinal, with True for those that have had a withdrawal."""
    found: dict[str, dict[int, bool]] = {name: {} for name in streams}
    if streams:
        database.settle()
        rows = database.execute(
            "SELECT stream, ordinal, bool_or(kind = 'withdrawal') FROM raw.log "
            f"WHERE stream IN ({NAMES}) AND kind IN {EVENT_KINDS} GROUP BY ALL",
            json.dumps([*streams]),
        )
        for stream, ordinal, withdrawn in rows:
            found[stream][ordinal] = withdrawn
    return found


def names_used(
    database: Database, stream: str, left_out: Collection[int]
) -> tuple[list[str], list[int], list[str]]:
    """Return the agents, horizons and variables of a stream's events, outside some periods."""
    database.settle()
    [(agents, horizons, variables)] = database.execute(
        """
        SELECT flatten(list(DISTINCT CASE WHEN kind <> 'forecast' THEN []
                WHEN agent <> '' THEN [agent] ELSE content ->> '$.agents[*]' END)),
            list(DISTINCT horizon) FILTER (kind = 'forecast'), flatten(list(DISTINCT variables))
        FROM raw.log WHERE stream = ? AND kind IN ('forecast', 'observation')
            AND ordinal NOT IN (SELECT unnest(?::JSON::BIGINT[]))
        """,
        stream,
        json.dumps([*left_out]),
    )
    return agents or [], horizons or [], variables or []
