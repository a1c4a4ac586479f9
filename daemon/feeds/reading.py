"""Reading files together, so that a bad one stops no other."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ...config import InputError, Problem
from ...config.tables import TableSettings
from ..engine.tracks import describe
from ..readers import Input, read_paths

_NOTHING = "there are no forecasts or observations"


class Origins:
    """Which file a source is in. A source is the end of a path, and then a place such as a line."""

    def __init__(self, files: Collection[Path]) -> None:
        self._only = next(iter(files)) if len(files) == 1 else None
        self._named: dict[str, Path] = {}
        for file in sorted(files, key=lambda file: -len(file.parts)):
            self._named |= {Path(*file.parts[i:]).as_posix(): file for i in range(len(file.parts))}

    def __call__(self, source: str | None) -> Path | None:
        while source and source not in self._named:
            source = source.rpartition(" ")[0]
        return self._named[source] if source else self._only


class Reading(NamedTuple):
    data: Input
    origin: Origins


def read_apart_from_bad(
    files: Collection[Path], tables: TableSettings
) -> tuple[list[Reading], dict[Path, list[Problem]]]:
    """What the good files hold, and the problems of each bad one."""
    if not files:
        return [], {}
    origin = Origins(files)
    try:
        return [Reading(read_paths(files, tables), origin)], {}
    except InputError as error:
        problems = error.problems
    except Exception as failure:
        problems = [Problem(f"it cannot be read: {describe(failure)}")]
    if problems[0].message.startswith(_NOTHING):
        return [Reading(Input([], [], problems[1:]), origin)], {}
    bad: dict[Path, list[Problem]] = defaultdict(list)
    for problem in problems:
        if file := origin(problem.source):
            bad[file].append(problem._replace(source=problem.source or file.name))
    rest = [file for file in files if file not in bad]
    halves = [rest] if bad else [rest[: len(rest) // 2], rest[len(rest) // 2 :]]
    readings = []
    for half in halves:
        good, more = read_apart_from_bad(half, tables)
        readings += good
        bad |= more
    return readings, bad
