"""Reading a feed's files together, so that a bad file does not stop the others."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from ...config import InputError, Problem
from ...config.hubs import HubRules
from ...config.tables import TableSettings
from ...config.zones import ZoneOf
from ..engine.failures import describe
from ..readers import Input
from ..readers.paths import read_with_rules

UNNAMED = "stream_name"
"""The kind of note that a table gets when its stream is named after its file."""

NAMING = 'tables = { stream = "NAME" }'

_NOTHING = "there are no forecasts or observations"
_BAD_IN_HUB = "unreadable_file"
_TALLY = re.compile(r"(\d+) (?:forecast|observation|file)s?\b")


class SourceFiles:
    """Maps a source, such as "a/b.csv line 12", to the file that it names."""

    def __init__(self, files: Collection[Path]) -> None:
        self._only = next(iter(files)) if len(files) == 1 else None
        self._named: dict[str, Path] = {}
        for file in sorted(files, key=lambda file: -len(file.parts)):
            self._named |= {Path(*file.parts[i:]).as_posix(): file for i in range(len(file.parts))}

    def __call__(self, source: str | None) -> Path | None:
        while source and source not in self._named:
            source = source.rpartition(" ")[0]
        return self._named[source] if source else self._only


class ReadFiles(NamedTuple):
    """The events read from some files, a way to trace each to its file, and any hub's rules."""

    data: Input
    origin: SourceFiles
    hub: Mapping[str, HubRules] = {}

    def renamed(self, stem: str, stream: str) -> "ReadFiles":
        """Rename the stream to `stream`, if it was named after the file `stem`."""
        events, sources, notes = self.data
        naming = [note for note in notes if note.kind == UNNAMED and repr(stem) in note.message]
        if not naming:
            return self
        name = {"stream": stream}
        events = [each.model_copy(update=name) if each.stream == stem else each for each in events]
        told = f"the stream is named {stream!r}; for another name, set {NAMING} in the feed"
        notes = [note._replace(message=told) if note in naming else note for note in notes]
        return self._replace(data=Input(events, sources, notes))


_Outcome = tuple[list[ReadFiles], dict[Path, list[Problem]]]


def count_of(problem: Problem) -> int:
    """Return how many things a problem counts. A hub reports all of one reason as one problem."""
    return int(found[1]) if (found := _TALLY.match(problem.message)) else 1


def read_apart_from_bad(
    files: Collection[Path], tables: TableSettings, zone_of: ZoneOf
) -> _Outcome:
    """Read the files, and return what the good ones hold and the problems of each bad one.

    If an error names no file, the files are halved until the bad one is found.
    """
    if not files:
        return [], {}
    origin = SourceFiles(files)
    try:
        data, hub = read_with_rules(files, tables, zone_of)
        return _without_bad(ReadFiles(data, origin, hub), files, tables, zone_of)
    except InputError as error:
        problems = error.problems
    except Exception as failure:
        problems = [Problem(f"it cannot be read: {describe(failure)}")]
    if problems[0].message.startswith(_NOTHING):
        return _without_bad(ReadFiles(Input([], [], problems[1:]), origin), files, tables, zone_of)
    bad: dict[Path, list[Problem]] = defaultdict(list)
    for problem in problems:
        if file := origin(problem.source):
            bad[file].append(problem._replace(source=problem.source or file.name))
    rest = [file for file in files if file not in bad]
    halves = [rest] if bad else [rest[: len(rest) // 2], rest[len(rest) // 2 :]]
    readings = []
    for half in halves:
        good, more = read_apart_from_bad(half, tables, zone_of)
        readings += good
        bad |= more
    return readings, bad


def _without_bad(
    reading: ReadFiles, files: Collection[Path], tables: TableSettings, zone_of: ZoneOf
) -> _Outcome:
    """Move a hub's unreadable files from the notes to the bad files.

    A hub's note names only the first such file, so the others that gave no events are read again.
    """
    data, origin, _ = reading
    tallies = [p for p in data.set_aside if p.kind == _BAD_IN_HUB and origin(p.source)]
    bad = {file: [p] for p in tallies if (file := origin(p.source))}
    if sum(map(count_of, tallies)) > len(bad):
        known = {*bad, *map(origin, set(data.sources))}
        suspects = [file for file in files if file not in known]
        bad |= read_apart_from_bad(suspects, tables, zone_of)[1]
    others = [problem for problem in data.set_aside if problem not in tallies]
    return [reading._replace(data=data._replace(set_aside=others))], bad
