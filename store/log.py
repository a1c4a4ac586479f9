"""The log: every accepted event, and every decision that a replay could not make alone."""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from sys import intern
from typing import Any, Literal, NamedTuple

import numpy as np

from ..config.names import VALUE
from .database import NAMES, Database, Row

Kind = Literal[
    "forecast",
    "observation",
    "withdrawal",
    "predictor",  # a copy of another stream's observation
    "calendar",
    "settings",
    "refit",
    "adopt",
    "floor",  # the periods before its own are forgotten
]
EVENT_KINDS = ("forecast", "observation", "withdrawal")
PLAYED_KINDS = ("forecast", "observation", "predictor")

_AT_ONCE = 20_000  # entries
_NO_TIME = -(2**63)
# Arrays have no NULL and no lists. A name is never empty, and holds no tab.
_FROM_ARRAYS = f"""* REPLACE (
    string_split(variables, chr(9)) AS variables, nullif(stated, {_NO_TIME}) AS stated,
    nullif(id, '') AS id
)"""


class Entry(NamedTuple):
    seq: int
    batch: int  # the seq of the first entry of its request
    stream: str
    kind: Kind
    received: int
    history: bool
    content: str  # JSON: a density, a value for each variable, or the details of a decision
    ordinal: int = 0
    horizon: int = 0
    agent: str = ""
    variables: tuple[str, ...] = (VALUE,)
    stated: int | None = None  # issued_at or as_of
    id: str | None = None
    group: str = ""

    @classmethod
    def of(cls, row: Sequence[Any]) -> "Entry":
        """From a row of SQL or JSON, which has a list where an entry has a tuple."""
        seq, batch, stream, kind, received, history, content, ordinal, horizon, agent = row[:10]
        variables, stated, id, group = row[10:]
        said = intern(stream), kind, received, history, content, ordinal, horizon, intern(agent)
        return cls(seq, batch, *said, _shared(tuple(variables)), stated, id, intern(group))


class Batch(NamedTuple):
    """What one request added to the log of one group."""

    group: str
    first: int  # seqs
    last: int
    size: int
    streams: tuple[str, ...]


class Setup(NamedTuple):
    """A stream's newest calendar and settings entries, its group, and its first period kept."""

    calendar: str
    settings: str
    group: str
    floor: int | None = None


def weight(entries: Sequence[Entry]) -> int:
    """About how many bytes they take in memory."""
    return sum([len(entry.content) for entry in entries]) + 400 * len(entries)


def append(
    database: Database,
    entries: Sequence[Entry],
    setups: Mapping[str, Setup],
    places: Sequence[Row] = (),
) -> None:
    """Commit entries, with the setups that they change, and the places that feeds have reached."""
    ids = [entry.id for entry in entries if entry.id]
    if len(entries) == 1 and not (ids or setups or places):
        database.commit_row("log", entries[0])
        return
    with database.transaction():
        for start in range(0, len(entries), _AT_ONCE):
            database.insert_columns(
                "log", _columns(entries[start : start + _AT_ONCE]), _FROM_ARRAYS
            )
        if ids:
            database.insert_columns("ids", {"id": np.array(ids, object)})
        rows = [{"stream": stream, **setup._asdict()} for stream, setup in setups.items()]
        database.insert("streams", rows, replace=True)
        database.insert("feeds", places, replace=True)


def last_seq(database: Database) -> int:
    return database.execute("SELECT coalesce(max(seq), 0) FROM raw.log")[0][0]


def last_received(database: Database) -> int:
    return database.execute("SELECT coalesce(max(received), 0) FROM raw.log")[0][0]


def setups(database: Database) -> dict[str, Setup]:
    """Streams with the same settings share one copy of them."""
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
    """A group's entries after one seq, to the end of the batch that holds another."""
    sql = 'FROM raw.log WHERE "group" = ? AND seq > ? AND batch <= ?'
    some, names = ("", []) if streams is None else (f"AND stream IN ({NAMES})", [streams])
    found = database.connection.execute(
        f"{sql} {some} ORDER BY seq", [group, after, until, *map(json.dumps, names)]
    )
    return [Entry.of(row) for rows in iter(lambda: found.fetchmany(10_000), []) for row in rows]


def uncopied(database: Database, sources: Collection[str], target: str) -> list[Entry]:
    """The events of each source since the last that was copied to a stream as its predictor."""
    rows = database.execute(
        f"""
        SELECT log.* FROM raw.log LEFT JOIN (
            SELECT agent AS source, max(seq) AS copied FROM raw.log
            WHERE stream = ? AND kind = 'predictor' GROUP BY 1
        ) ON stream = source
        WHERE stream IN ({NAMES}) AND kind IN {EVENT_KINDS}
            AND seq > coalesce(copied, 0)
        ORDER BY seq
        """,
        *(target, json.dumps([*sources])),
    )
    return [Entry.of(row) for row in rows]


def events_for(database: Database, periods: Collection[tuple[str, int]]) -> list[Entry]:
    """The events of these streams' periods."""
    if not (ordinals := [ordinal for _, ordinal in periods]):
        return []
    rows = database.execute(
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
    return [Entry.of(row) for row in rows]


def seen_ids(database: Database, ids: Collection[str]) -> set[str]:
    if not ids:
        return set()
    sql = "SELECT id FROM raw.ids WHERE id IN ?::JSON::VARCHAR[]"  # a join would not use the index
    rows = database.execute(sql, json.dumps([*ids]))
    return {row[0] for row in rows}


def tallies(database: Database, streams: Collection[str]) -> list[tuple[Any, ...]]:
    """Each stream with its agents, horizons and variables, and its first and last periods."""
    sql = f"""
        SELECT stream, list(DISTINCT agent) FILTER (kind = 'forecast'),
            list(DISTINCT horizon) FILTER (kind = 'forecast'),
            flatten(list(DISTINCT variables)), min(ordinal), max(ordinal)
        FROM raw.log WHERE stream IN ({NAMES}) AND kind IN ('forecast', 'observation') GROUP BY 1
    """
    return database.execute(sql, json.dumps([*streams])) if streams else []


def recent_batches(database: Database) -> list[Batch]:
    """Those that may still have to be applied, in order."""
    [(after,)] = database.execute("FROM raw.caught_up")
    rows = database.execute(
        'SELECT "group", min(seq) AS first, max(seq), count(*), list(DISTINCT stream) '
        'FROM raw.log WHERE seq > ? GROUP BY "group", batch ORDER BY first',
        after,
    )
    return [Batch._make((*row[:-1], tuple(row[-1]))) for row in rows]


def mark_caught_up(database: Database, seq: int) -> None:
    """Note that every entry up to `seq` has been applied, so start-up need not look at them."""
    database.execute("UPDATE raw.caught_up SET seq = $1 WHERE seq < $1", seq)


def ages(database: Database, cutoff: int) -> dict[str, tuple[int, int | None]]:
    """Each stream's first period, and its first with an event received since `cutoff`."""
    rows = database.execute(
        "SELECT stream, min(ordinal), min(ordinal) FILTER (received >= ?) FROM raw.log "
        f"WHERE kind IN {EVENT_KINDS} GROUP BY 1",
        cutoff,
    )
    return {stream: (oldest, recent) for stream, oldest, recent in rows}


def prune(database: Database, stream: str, floor: int, until: int) -> None:
    """Delete, up to a seq, the events of the periods before `floor`, and the decisions.

    Call this in the transaction that keeps a checkpoint at that seq.
    """
    ids = database.execute(
        "DELETE FROM raw.log WHERE stream = ? AND seq <= ? AND (kind IN ('refit', 'adopt') "
        "OR ordinal < ? AND kind NOT IN ('calendar', 'settings')) "
        "AND seq < (SELECT max(seq) FROM raw.log) "  # so that no seq is used twice
        "RETURNING id",
        *(stream, until, floor),
    )
    database.delete("ids", [{"id": each} for (each,) in ids if each])


def _columns(entries: Sequence[Entry]) -> dict[str, Any]:
    given = dict(zip(Entry._fields, zip(*entries, strict=True), strict=True))
    given["variables"] = tuple(map("\t".join, given["variables"]))
    given["stated"] = tuple(_NO_TIME if time is None else time for time in given["stated"])
    given["id"] = tuple(each or "" for each in given["id"])
    return {
        name: np.array(values, object if isinstance(values[0], str) else None)
        for name, values in given.items()
    }


@lru_cache(maxsize=1_024)
def _shared(variables: tuple[str, ...]) -> tuple[str, ...]:
    """One object for all that are equal, as a replay holds many entries."""
    return variables
