"""The log: every accepted event, and every decision that a replay could not make alone."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ..config.names import VALUE
from .database import Database

Kind = Literal["forecast", "observation", "calendar", "settings", "refit", "adopt"]
EVENT_KINDS = ("forecast", "observation")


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

    @classmethod
    def of(cls, row: Sequence[Any]) -> "Entry":
        """From a row of SQL or JSON, which has a list where an entry has a tuple."""
        entry = cls(*row)
        return entry._replace(variables=tuple(entry.variables))


class Setup(NamedTuple):
    """A stream's newest calendar and settings entries."""

    calendar: str
    settings: str


def append(database: Database, entries: Sequence[Entry], setups: Mapping[str, Setup]) -> None:
    """Commit entries, with the setups that they change."""
    with database.transaction():
        database.insert("log", [entry._asdict() for entry in entries])
        rows = [{"stream": stream, **setup._asdict()} for stream, setup in setups.items()]
        database.insert("streams", rows, replace=True)


def last_seq(database: Database) -> int:
    return database.execute("SELECT coalesce(max(seq), 0) FROM raw.log")[0][0]


def last_received(database: Database) -> int:
    return database.execute("SELECT coalesce(max(received), 0) FROM raw.log")[0][0]


def setups(database: Database) -> dict[str, Setup]:
    return {row[0]: Setup(*row[1:]) for row in database.execute("FROM raw.streams")}


def read(database: Database, stream: str, after: int, until: int) -> list[Entry]:
    rows = database.execute(
        "FROM raw.log WHERE stream = ? AND seq > ? AND seq <= ? ORDER BY seq", stream, after, until
    )
    return [Entry.of(row) for row in rows]


def events_for(database: Database, periods: Collection[tuple[str, int]]) -> list[Entry]:
    """The events of these streams' periods."""
    ordinals = [ordinal for _, ordinal in periods]
    rows = database.execute(
        """
        FROM raw.log SEMI JOIN (
            SELECT unnest(from_json(?, '[{"s": "VARCHAR", "o": "BIGINT"}]'), max_depth := 2)
        ) ON stream = s AND ordinal = o
        WHERE ordinal BETWEEN ? AND ? AND kind IN ('forecast', 'observation') ORDER BY seq
        """,
        json.dumps([{"s": stream, "o": ordinal} for stream, ordinal in periods]),
        min(ordinals, default=0),
        max(ordinals, default=0),
    )
    return [Entry.of(row) for row in rows]


def seen_ids(database: Database, ids: Collection[str]) -> set[str]:
    if not ids:
        return set()
    rows = database.execute(
        "SELECT id FROM raw.log WHERE id IN (SELECT unnest(?::JSON::VARCHAR[]))",
        json.dumps(list(ids)),
    )
    return {row[0] for row in rows}


def recent_heads(database: Database) -> dict[str, int]:
    """The last seq of each stream that may have entries still to be applied."""
    after = database.execute("FROM raw.caught_up")[0][0]
    return dict(
        database.execute("SELECT stream, max(seq) FROM raw.log WHERE seq > ? GROUP BY 1", after)
    )


def mark_caught_up(database: Database, seq: int) -> None:
    """Note that every entry up to `seq` has been applied, so start-up need not look at them."""
    database.execute("UPDATE raw.caught_up SET seq = $1 WHERE seq < $1", seq)
