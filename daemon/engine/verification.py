"""Checking that the log, played from where it starts, gives the results that are stored."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

from ...store import Database, log, results
from ...store.checkpoints import Damaged
from ...store.database import Row
from .group import Group
from .replaying import replay
from .tracks import describe


class Verdict(NamedTuple):
    stream: str
    rows: int
    problem: str | None


def verify(database: Database) -> Iterator[Verdict]:
    """A verdict for each stream. A daemon may go on writing meanwhile."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name, (_, summary) in sorted(results.progress(database.connection).items()):
        groups[summary["group"]].append(name)
    for group, names in groups.items():
        yield from _verify_group(database, group, names)


def _verify_group(database: Database, name: str, names: list[str]) -> Iterator[Verdict]:
    replayed: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    failed, after = None, 0
    with database.transaction():  # which keeps the rows as they were when `applied` was read
        applied = max(results.applied(database, each) for each in names)
        try:
            group = Group.restore(database, name, kept=True)
            after, read = group.last_id, partial(log.read, database, name)
            for outputs in replay(group, read(group.seq, applied), partial(read, 0)):
                for name, output in outputs.items():
                    for table, row in output.rows:
                        replayed[name][table].append(row)
        except (Exception, Damaged) as failure:
            failed = f"the replay failed: {describe(failure)}"
        verdicts = []
        for name in names:
            stored = {t: results.written(database, t, name, after) for t in results.TABLES}
            problem = failed or next(_differences(stored, replayed[name]), None)
            verdicts.append(Verdict(name, sum(map(len, stored.values())), problem))
    yield from verdicts


def _differences(stored: dict[str, list[Row]], replayed: dict[str, list[Row]]) -> Iterator[str]:
    for table, rows in stored.items():
        for old, new in zip_longest(rows, replayed[table]):
            if old is None or new is None:
                yield f"{table} has {len(rows)} rows, and the replay gave {len(replayed[table])}"
                break
            for column, value in old.items():
                if not _same(value, new.get(column)):
                    yield (
                        f"in {table} for {old['period']}, {column} is {value!r:.80}, "
                        f"and the replay gave {new.get(column)!r:.80}"
                    )


def _same(old: Any, new: Any) -> bool:
    """Equal, but for the last digits, in which processors and library versions differ."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_same(value, new.get(key)) for key, value in old.items())
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-9)
    return old == new
