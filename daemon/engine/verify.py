"""Checking that the log, played from where it starts, gives the results that are stored."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...config.packing import NumberRows, Packed, from_numbers, to_numbers, unpack
from ...store import Database, log, results
from ...store.checkpoints import Damaged
from ...store.columns import to_table
from ...store.database import Row
from ...store.publishing import audit
from ...store.schema import baselines
from ...store.schema.baselines import Baseline
from ...store.schema.tables import TABLES, ForecastSetRow
from .batches import apply_all
from .failures import describe
from .open_results import OpenResults
from .state import format_1
from .state.checkpoint import load_group
from .state.group import Group

_Rows = dict[str, dict[str, list[Any]]]
"""Rows of results, by stream and table."""

_LARGE = 2_000  # bytes of one density
_KEY = "period", "variable", "key", "version", "seq", "horizon", "name", "role", "kind", "step"


class Verdict(NamedTuple):
    """How many of a stream's rows were checked, and the first problem found, if any."""

    stream: str  # empty for a problem with the published files
    rows: int
    problem: str | None
    older: int = 0  # rows from before an upgrade, which are checked by their checksum


class _Replay(NamedTuple):
    """What a group's replay has given, to be compared with the store."""

    group: Group  # as it is afterwards
    after: int  # the id after which its rows should be stored
    rows: _Rows
    opened: dict[str, OpenResults]  # by stream


def verify(database: Database) -> Iterator[Verdict]:
    """Yield a verdict for each stream, and one for each fault of the published files.

    A daemon may go on writing meanwhile.
    """
    groups: dict[str, list[str]] = defaultdict(list)
    for name, (_, summary) in sorted(results.progress(database.connection).items()):
        groups[summary["group"]].append(name)
    starts = baselines.by_group(database.connection)
    altered, older = baselines.altered(database.connection), baselines.sizes(database.connection)
    for group, names in groups.items():
        for stream, rows, problem, _ in _verify_group(database, group, names, starts.get(group)):
            if stream in altered:
                problem = "its results from before the last upgrade do not match their checksum"
            yield Verdict(stream, rows, problem, older.get(stream, 0))
    yield from (Verdict("", 0, problem) for problem in audit.problems(database))


def _verify_group(
    database: Database, group: str, names: list[str], baseline: Baseline | None
) -> list[Verdict]:
    failed, after, verdicts = None, 0, []
    with database.transaction():  # which keeps the rows as they were when `applied` was read
        names = sorted({*names, *results.streams_of(database, group)})  # with any that are new
        applied = max(results.applied(database, name) for name in names)
        try:
            replay = _replay(database, group, names, applied, baseline)
            after = replay.after
        except (Exception, Damaged) as failure:
            failed = f"the replay failed: {describe(failure)}"
        for name in names:
            stored = {
                table: [*map(_slim_stored, results.written(database, table, name, after))]
                for table in TABLES
            }
            problem = failed or next(_problems(database, stored, replay, name), None)
            verdicts.append(Verdict(name, sum(map(len, stored.values())), problem))
    return verdicts


def _replay(
    database: Database, name: str, streams: list[str], until: int, baseline: Baseline | None
) -> _Replay:
    group, read = load_group(database, name, kept=True), partial(log.read, database, name)
    after = max(group.last_id, baseline.last_id if baseline else 0)
    if baseline and group.seq < baseline.applied:
        outputs = apply_all(group, read(group.seq, baseline.applied), partial(read, 0))
        format_1.catch_up(database, group, outputs, baseline.last_id)
    rows: _Rows = defaultdict(lambda: defaultdict(list))
    opened = {
        each: OpenResults(database, each, after, group[each].scope if after else None)
        for each in streams
    }
    for output in apply_all(group, log.scan(database, name, group.seq, until), partial(read, 0)):
        for table, made in output.rows.items():
            for row in made:
                rows[row.stream][table].append(_slim(row) if table == "forecast_sets" else row)
        for row in output.rows.get("forecasts", ()):
            opened[row.stream].add_forecast(row)
        for task, densities in output.densities.items():
            opened[task[0]].add_densities(task, densities)
        for each in output.resets:
            opened[each].reset(group[each].scope)
    return _Replay(group, after, rows, opened)


def _problems(
    database: Database, stored: Mapping[str, list[Row]], replay: _Replay, stream: str
) -> Iterator[str]:
    yield from _differences(database, stored, replay.rows[stream])
    opened, scope = replay.opened[stream], replay.group[stream].scope
    yield from opened.wrong_latest(scope)
    for name, ours, theirs in opened.density_pairs(scope):
        if ours is None:
            yield f"the open density of {name} is missing"
        elif theirs is None:
            yield f"there is an open density of {name}, and the replay gave none"
        elif not _same_density(ours, theirs):
            yield f"the open density of {name} is not the one that the replay gave"


def _slim(row: ForecastSetRow) -> ForecastSetRow:
    """Put checksums in the place of large densities, so that the rows fit in memory."""
    numbers = [_checksum(each) if len(each) > _LARGE else each for each in row.numbers]
    return row._replace(numbers=NumberRows.of(numbers), shapes=[*map(_short, row.shapes)])


def _slim_stored(row: Row) -> Row:
    if row.get("shapes"):
        row["shapes"] = [*map(_short, row["shapes"])]
        row["numbers"] = [
            from_numbers(_checksum(np.array(each, float).tobytes()))
            if 8 * len(each or ()) > _LARGE
            else each
            for each in row["numbers"] or ()
        ]
    return row


def _checksum(numbers: bytes) -> bytes:
    """Return a checksum as two numbers, each too small for `_same` to overlook a difference."""
    return to_numbers(divmod(zlib.crc32(numbers), 2**16))


def _short(shape: str) -> str:
    return f"{zlib.crc32(shape.encode()):x}" if len(shape or "") > _LARGE else shape


def _same_density(old: Packed, new: Packed) -> bool:
    try:
        return old == new or _same(unpack(*new), unpack(*old))
    except (ValueError, LookupError, TypeError):  # it is too damaged to unpack
        return False


def _differences(
    database: Database, stored: Mapping[str, list[Row]], replayed: Mapping[str, list[Any]]
) -> Iterator[str]:
    """Yield a message for each difference between the stored rows and the replayed ones.

    Rows are matched by what they are about, and then in the order in which they were written.
    """
    for table, rows in stored.items():
        types = {name: kind for name, kind in database.types(table).items() if name != "id"}
        made = (
            replayed[table] and to_table([*zip(*replayed[table], strict=True)], types).to_pylist()
        )
        old, new = _by_key(rows), _by_key(made)
        for key in {**old, **new}:
            ours, theirs = old.get(key, []), new.get(key, [])
            if len(ours) != len(theirs):
                yield (
                    f"{table} has {len(ours)} rows for {key[0]}, "
                    + f"and the replay gave {len(theirs)}"
                )
            for one, other in zip(ours, theirs, strict=False):
                for column, value in one.items():
                    if not _same(value, other[column]):
                        yield (
                            f"in {table} for {key[0]}, {column} is {value!r:.80}, "
                            f"and the replay gave {other[column]!r:.80}"
                        )


def _by_key(rows: Sequence[Row]) -> dict[tuple[Any, ...], list[Row]]:
    keyed = defaultdict(list)
    for row in rows:
        keyed[tuple(map(row.get, _KEY))].append(row)
    return keyed


def _same(old: Any, new: Any) -> bool:
    """Whether two values are equal but for the last digits, which processors and libraries vary."""
    if old == new:
        return True
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_same(value, new.get(key)) for key, value in old.items())
    return (
        isinstance(old, float) and isinstance(new, float) and math.isclose(old, new, rel_tol=1e-9)
    )
