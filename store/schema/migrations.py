"""The store's format version, and the steps from each version to the next.

`N.sql` takes a store from version N - 1 to N. A released step is never edited.
"""

from collections.abc import Callable, Sequence
from importlib.resources import files

from duckdb import DuckDBPyConnection

from .. import padding
from . import baselines

Step = Callable[[DuckDBPyConnection], object]

_RUN = 32  # rows that are measured together
_SCORES_AT_ONCE = 200_000  # since lists are gathered in memory


def _run_script(connection: DuckDBPyConnection, version: int) -> None:
    connection.execute((files(__package__) / f"{version}.sql").read_text("utf-8"))


def _to_format_1(connection: DuckDBPyConnection) -> None:
    _run_script(connection, 1)


def _to_format_2(connection: DuckDBPyConnection) -> None:
    """Regroup agents' forecasts and scores into a row for each task, and record a baseline."""
    _run_script(connection, 2)
    _move(connection, "old_log", "log", "content", "*, 1, ''::BLOB")
    _move(
        connection,
        "agent_forecasts",
        "forecast_sets",
        "density",
        """id, stream, period, key, gone, variable, period_start, horizon, issued_at, late,
        [coalesce(seq, 0)], [agent], [role], [kind], [density], [[]]::DOUBLE[][], [mean], [sd],
        [q05], [q25], [q50], [q75], [q95]""",
    )
    [(count,)] = connection.execute("SELECT count(*) FROM raw.scores").fetchall()
    shares = -(-count // _SCORES_AT_ONCE)
    for share in range(shares):
        connection.execute(
            """
            INSERT INTO raw.score_sets
            SELECT max(id), stream, period, horizon::VARCHAR, false, variable,
                arg_max(period_start, id), horizon, arg_max(observed, id), list(name), list(role),
                list(error), list(log_score), list(crps), list(wis), list(pit)
            FROM (
                FROM raw.scores WHERE hash(stream, period) % ? = ?
                QUALIFY NOT gone AND 1 =
                    row_number() OVER (PARTITION BY stream, variable, period, key ORDER BY id DESC)
            )
            GROUP BY stream, variable, period, horizon ORDER BY 1
            """,
            [shares, share],
        )
    connection.execute("DROP TABLE raw.scores")
    baselines.record(connection)


def _move(connection: DuckDBPyConnection, old: str, new: str, text: str, columns: str) -> None:
    """Copy a table into another in portions, and drop it. `text` names its long column."""
    target = connection.sql(f"FROM raw.{new}")
    types = dict(zip(target.columns, target.types, strict=True))
    runs = connection.execute(
        f"SELECT min(rowid), max(rowid), sum(200 + coalesce(strlen({text}), 0)), "
        f"coalesce(max(strlen({text})), 0) FROM raw.{old} GROUP BY rowid // {_RUN} ORDER BY 1"
    ).fetchall()
    for some in padding.portions(size for _, _, size, _ in runs):
        firsts, lasts, _, longest = zip(*runs[some], strict=True)
        rows = f"SELECT {columns} FROM raw.{old} WHERE rowid BETWEEN {firsts[0]} AND {lasts[-1]}"
        if max(longest) >= padding.LARGE:
            rows = padding.padded(new, types, f"({rows})")
        connection.execute(f"INSERT INTO raw.{new} {rows}")
    connection.execute(f"DROP TABLE raw.{old}")


STEPS: list[Step] = [_to_format_1, _to_format_2]
FORMAT_VERSION = len(STEPS)


def format_version(connection: DuckDBPyConnection) -> int:
    """Return a store's format version, which is 0 for a new one."""
    connection.execute("CREATE TABLE IF NOT EXISTS format AS SELECT 0 AS version")
    return connection.execute("SELECT version FROM format").fetchall()[0][0]


def migrate(connection: DuckDBPyConnection, steps: Sequence[Step] = STEPS) -> None:
    """Run the steps that a store lacks. They happen wholly or not at all."""
    if (version := format_version(connection)) >= len(steps):
        return
    connection.begin()
    try:
        for step in steps[version:]:
            step(connection)
        connection.execute("UPDATE format SET version = ?", [len(steps)])
    except BaseException:
        connection.rollback()
        raise
    connection.commit()
