"""The store's format version, and the steps from each version to the next.

`formats/N.sql` takes a store from version N - 1 to N. A released step is never edited.
"""

from collections.abc import Sequence
from importlib.resources import files

from duckdb import DuckDBPyConnection

FORMAT_VERSION = 1
STEPS = [
    (files(__package__) / "formats" / f"{version}.sql").read_text(encoding="utf-8")
    for version in range(1, FORMAT_VERSION + 1)
]


def format_version(connection: DuckDBPyConnection) -> int:
    connection.execute("CREATE TABLE IF NOT EXISTS format AS SELECT 0 AS version")
    return connection.execute("SELECT version FROM format").fetchall()[0][0]


def migrate(connection: DuckDBPyConnection, steps: Sequence[str] = STEPS) -> None:
    """Run the steps that a store lacks. Each one happens wholly or not at all."""
    for version in range(format_version(connection), len(steps)):
        connection.begin()
        try:
            connection.execute(steps[version])
            connection.execute("UPDATE format SET version = ?", [version + 1])
        except BaseException:
            connection.rollback()
            raise
        connection.commit()
