"""Checksums of the results that a replay of the log can no longer reproduce.

After an upgrade that changes the numerics, or a rename or deletion, a replay would not give the old
results to the last digit. So a baseline is recorded: the results before it stay as they were
issued, and `verify` checks them by checksum and replays only what follows.
"""

import json
from collections.abc import Collection
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from .tables import TABLES

LAST_ID = f"greatest(0, {', '.join(f'(SELECT max(id) FROM raw.{table})' for table in TABLES)})"
"""SQL for the id of the last row of results. Rows are numbered across all the tables."""

_OLD = "id <= (SELECT last_id FROM raw.baselines AS own WHERE own.stream = whole.stream)"


class Baseline(NamedTuple):
    """The point in a group's log and results from which `verify` replays."""

    applied: int  # the seq of the last entry that a group's old results reflect
    last_id: int  # of the old results


def record(connection: DuckDBPyConnection) -> None:
    """Record a baseline for every stream, at its current results."""
    [(last_id,)] = connection.execute(f"SELECT {LAST_ID}").fetchall()
    connection.execute(
        f"""
        DELETE FROM raw.baselines;
        INSERT INTO raw.baselines SELECT stream, applied, {last_id}, checksum
        FROM raw.progress LEFT JOIN ({_checksums(f"id <= {last_id}")}) USING (stream)
        """
    )


def record_for(
    connection: DuckDBPyConnection, groups: Collection[str], damaged: Collection[str]
) -> None:
    """Record a baseline for some groups, in the transaction that keeps their checkpoints.

    `damaged` are the streams that `altered` found. They get a checksum that they will still fail.
    """
    [(last_id,)] = connection.execute(f"SELECT {LAST_ID}").fetchall()
    own = 'stream IN (SELECT stream FROM raw.streams WHERE "group" IN $1::JSON::VARCHAR[])'
    given = [json.dumps([*groups]), json.dumps([*damaged])]
    connection.execute(f"DELETE FROM raw.baselines WHERE {own}", given[:1])
    connection.execute(
        f"""
        INSERT INTO raw.baselines SELECT stream, applied, {last_id},
            CASE WHEN stream IN $2::JSON::VARCHAR[] THEN 'altered' ELSE checksum END
        FROM raw.progress LEFT JOIN ({_checksums(own)}) USING (stream) WHERE {own}
        """,
        given,
    )


def by_group(connection: DuckDBPyConnection) -> dict[str, Baseline]:
    """Return the baseline of each group that has one."""
    rows = connection.execute(
        'SELECT "group", max(applied), max(last_id) '
        "FROM raw.baselines JOIN raw.streams USING (stream) GROUP BY 1"
    )
    return {group: Baseline(*rest) for group, *rest in rows.fetchall()}


def sizes(connection: DuckDBPyConnection) -> dict[str, int]:
    """Return how many rows of results each stream has from before its baseline."""
    rows = " UNION ALL ".join(
        f"SELECT stream FROM raw.{table} AS whole WHERE {_OLD}" for table in TABLES
    )
    sql = f"SELECT stream, count(*) FROM ({rows}) WHERE stream IS NOT NULL GROUP BY 1"
    return dict(connection.execute(sql).fetchall())


def altered(connection: DuckDBPyConnection) -> set[str]:
    """Return the streams whose results from before the baseline no longer match their checksum."""
    now = _checksums(_OLD)
    rows = connection.execute(
        f"SELECT stream FROM raw.baselines AS old LEFT JOIN ({now}) AS new USING (stream) "
        "WHERE old.checksum IS DISTINCT FROM new.checksum"
    )
    return {stream for (stream,) in rows.fetchall()}


def _checksums(where: str) -> str:
    rows = " UNION ALL ".join(
        f"SELECT stream, md5_number_lower(whole::VARCHAR) AS digest FROM raw.{table} AS whole "
        f"WHERE {where}"
        for table in TABLES
    )
    return f"SELECT stream, sum(digest)::VARCHAR AS checksum FROM ({rows}) GROUP BY stream"
