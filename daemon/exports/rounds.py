"""Finding each task's round, and the version of its forecast that stood when the round ended.

A task is a stream, variable, period and horizon. Its round is the bare date that most of its agents
gave as `issued_at` or, if none gave one, the day of their last forecast.
"""

from collections.abc import Mapping
from datetime import date, datetime, time
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from ...config.errors import InputError
from ...config.settings import matches
from ...config.times import to_datetime, to_instant
from ...config.zones import last_instant

_TASK = "stream, variable, period, horizon"
_TIMES = {
    "forecasts": "issued_at",
    "agent_forecasts": "issued_at",
    "vintages": "as_of",
    "withdrawals": "withdrawn_at",
}

# A round is a bare date, which is stored as its day's last instant. Each agent votes with the last
# that it stated. Built-in agents forecast whenever data come, so they count only on their own.
ROUNDS = f"""
    WITH sent AS (
        SELECT {_TASK}, agent, issued_at::DATE AS day,
            issued_at::TIME = TIME '23:59:59.999999' AS bare,
            CASE WHEN seq IS NULL THEN 2 WHEN role = 'benchmark' THEN 1 ELSE 0 END AS standing
        FROM agent_forecasts WHERE NOT late AND list_contains($streams, stream)
        QUALIFY standing < 2 OR min(standing) OVER (PARTITION BY stream) = 2
    ), votes AS (
        SELECT {_TASK}, agent, standing, bare, max(day) AS day FROM sent GROUP BY ALL
    ), counted AS (
        SELECT {_TASK}, standing, bare, day, count(*) AS votes FROM votes GROUP BY ALL
    )
    SELECT {_TASK}, day AS round FROM counted
    QUALIFY 1 = row_number() OVER (
        PARTITION BY {_TASK}
        ORDER BY standing, bare DESC, CASE WHEN NOT bare THEN day END DESC, votes DESC, day
    )
"""

# For each forecast that was withdrawn while its task was open, the first version that lacks it.
_MENDED = f"""
    SELECT stream, min(version) AS version, true AS is_mended
    FROM forecasts JOIN withdrawals USING ({_TASK})
    WHERE combiner = $combiner AND cause = 'withdrawal' AND issued_at >= withdrawn_at
    GROUP BY {_TASK}, withdrawn_at
"""

# An outcome that is dated on the round's own day comes after the round's forecasts, though at the
# same instant, and so does any version that it set off.
_VERSIONS = f"""
    SELECT round, stream, variable, period, period_start::DATE, horizon, {{issued_at}}, mean, q50,
        levels, quantiles, version
    FROM forecasts JOIN ({ROUNDS}) USING ({_TASK})
        LEFT JOIN ({_MENDED}) USING (stream, version)
    WHERE combiner = $combiner AND (is_mended OR issued_at::DATE <= round) AND NOT (
        cause != 'forecast' AND issued_at = round + TIME '23:59:59.999999'
        AND issued_at IN (SELECT as_of FROM vintages)
    )
    QUALIFY 1 = row_number() OVER (PARTITION BY {_TASK} ORDER BY version DESC)
    ORDER BY round, stream, variable, horizon, period_start, period
"""


class Version(NamedTuple):
    """The version of a combined forecast that is exported for one task."""

    round: date
    stream: str
    variable: str
    period: str
    first_day: date | None  # of the period, unless it is an integer
    horizon: int
    issued_at: datetime
    mean: float | None
    median: float
    levels: list[float]
    quantiles: list[float]
    number: int = 0


def choose_combiner(connection: DuckDBPyConnection, wanted: str | None) -> str:
    """Return the `wanted` combiner if it has published. By default `auto`, or else the first."""
    query = "SELECT combiner FROM forecasts GROUP BY ALL ORDER BY min(id)"
    names = [name for (name,) in connection.execute(query).fetchall()]
    if not names:
        raise InputError("there are no combined forecasts to export yet")
    if wanted is None:
        return "auto" if "auto" in names else names[0]
    if wanted not in names:
        raise InputError(f"{wanted!r} has published nothing; choose from {', '.join(names)}")
    return wanted


def round_versions(
    connection: DuckDBPyConnection,
    combiner: str,
    wanted: str,
    pattern: str | None = None,
    zones: Mapping[str, str] = {},
) -> list[Version]:
    """Return the version to export for each task of a round, in order of round and stream.

    Args:
        connection: A connection to the published file.
        combiner: Whose forecasts to take.
        wanted: The round's date, "latest" or "all".
        pattern: Only the streams that match this, if it is given.
        zones: Each stream's time zone, in which its rounds are days. If any is given, the
            connection's views show local times afterwards.
    """
    day = None if wanted in ("latest", "all") else _parse_round(wanted)
    query = "SELECT DISTINCT stream FROM forecasts WHERE combiner = ?"
    streams = [name for (name,) in connection.execute(query, [combiner]).fetchall()]
    if pattern and not (streams := [name for name in streams if matches(name, pattern)]):
        raise InputError(f"no stream matches {pattern!r}")
    if zones:
        _use_local_time(connection, zones)
    query = _VERSIONS.format(issued_at="instant" if zones else "issued_at")
    found = connection.execute(query, {"streams": streams, "combiner": combiner}).fetchall()
    versions = list(map(Version._make, found))
    if not versions:
        raise InputError(f"{combiner} has no forecast that was issued by the end of its round")
    if wanted == "all":
        return versions
    day = day or versions[-1].round
    rounds = {version.round for version in versions}
    if day not in rounds:
        near = sorted(sorted(rounds, key=lambda each: abs(each - day))[:3])
        raise InputError(f"there is no round on {day}; the nearest: {', '.join(map(str, near))}")
    return [version for version in versions if version.round == day]


def round_end(version: Version, zones: Mapping[str, str]) -> datetime:
    """Return the last instant of a version's round, in UTC."""
    reading = to_instant(datetime.combine(version.round, time.max))
    is_hubs = to_instant(version.issued_at) == reading  # a hub's dates end in UTC
    return to_datetime(last_instant(reading, None if is_hubs else zones.get(version.stream)))


def _use_local_time(connection: DuckDBPyConnection, zones: Mapping[str, str]) -> None:
    """Shadow the published views with ones in local time. Their column `instant` keeps UTC.

    A hub's dates stay as they are, as in `day_of`.
    """
    table = "CREATE OR REPLACE TEMP TABLE zones AS SELECT unnest(?) AS stream, unnest(?) AS zone"
    connection.execute(table, [[*zones], [*zones.values()]])
    for view, column in _TIMES.items():
        connection.execute(f"""
            CREATE OR REPLACE TEMP VIEW {view} AS
            SELECT own.* REPLACE (
                CASE WHEN {column}::TIME = TIME '23:59:59.999999' THEN {column}
                ELSE timezone(coalesce(zone, 'UTC'), timezone('UTC', {column})) END AS {column}
            ), {column} AS instant
            FROM published.main.{view} AS own LEFT JOIN zones USING (stream)
        """)


def _parse_round(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--round is {text!r:.60}; write 2025-01-04, latest or all") from None
