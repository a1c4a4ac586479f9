"""Files and folders: which files are read, in what order, and by which reader."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ...config.errors import InputError, Problem
from ...config.hubs import HubRules
from ...config.tables import TableSettings
from ...config.zones import ZoneOf, no_zone
from . import hubs
from .collector import Collector, EventColumns, Input, TableReport
from .formats import FORMATS
from .formats.compression import unzip


class _File(NamedTuple):
    path: Path
    hub: Path | None = None


def read_path_columns(
    paths: Iterable[Path], tables: TableSettings | None = None, zone_of: ZoneOf = no_zone
) -> EventColumns:
    """Read files and folders as columns of events.

    Args:
        paths: Files, folders, zip files or hubs.
        tables: How to read tables that are ambiguous.
        zone_of: Gives a stream's `timezone`, in which its tables' times of day are read.

    Returns:
        The events, the source of each, and notes of what was skipped. Whatever is wrong in a hub
        is among the notes, since its files come from many teams.

    Raises:
        InputError: It lists every other problem in the files.
    """
    return read_and_explain(paths, tables, zone_of)[0]


def read_and_explain(
    paths: Iterable[Path], tables: TableSettings | None = None, zone_of: ZoneOf = no_zone
) -> tuple[EventColumns, list[TableReport]]:
    """Read as `read_path_columns` does, and also return a report on each table."""
    roots = [Path(path) for path in paths]
    collector = Collector(tables, zone_of)
    _read_roots(roots, collector)
    name = ", ".join(map(str, roots)) or "an empty list of paths"
    return collector.finish(name), collector.readings


def read_paths(
    paths: Iterable[Path], tables: TableSettings | None = None, zone_of: ZoneOf = no_zone
) -> Input:
    """Read as `read_path_columns` does, and return `(events, sources, set_aside)` with models."""
    return Input.of(read_path_columns(paths, tables, zone_of))


def read_with_rules(
    paths: Iterable[Path], tables: TableSettings | None = None, zone_of: ZoneOf = no_zone
) -> tuple[Input, dict[str, HubRules]]:
    """Read as `read_paths` does, and also return the rules of any hubs, by target."""
    columns = read_path_columns(paths, tables, zone_of)
    return Input.of(columns), columns.batch.hub


def find_files(folder: Path) -> list[Path]:
    """Return the files that reading this folder would use, as paths under it."""
    return [file.path for file in _walk(Path(folder), set())]


def _read_roots(roots: list[Path], collector: Collector) -> None:
    by_hub: dict[Path | None, list[Path]] = {}
    for (path, hub), name in _name_files(roots, collector.problems).items():
        if hub or hubs.is_submission(path, collector.tables):
            by_hub.setdefault(hub, []).append(_absolute(path))
        else:
            _read_file(path, name, collector)
    for hub, files in by_hub.items():
        first = len(collector.batch)
        try:
            hubs.read_hub(hub, files, collector)
        except OSError as error:
            collector.problems.append(_unreadable(error, str(error.filename or hub)))
        kind = f"{len(files)} file(s) of a forecast hub"
        events = range(first, len(collector.batch))
        collector.readings.append(TableReport((hub or files[0]).name, [kind], events))


def _read_file(path: Path, name: str, collector: Collector) -> None:
    collector.path, first, tables = path, len(collector.batch), len(collector.readings)
    try:
        if path.stat().st_size:
            _FORMATS[path.suffix.lower()](path, name, collector)
        else:
            collector.note("the file is empty", name, "empty_file")
    except InputError as error:
        collector.problems += error.problems
    except OSError as error:
        collector.problems.append(_unreadable(error, name))
    if len(collector.readings) == tables and len(collector.batch) > first:
        collector.readings.append(TableReport(name, ["events"], range(first, len(collector.batch))))


def _read_zip(path: Path, name: str, collector: Collector) -> None:
    """Read a zip file as the folder that it unpacks to."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, path.stem)
        inner = Collector(collector.tables, collector.zone_of)
        for skipped in unzip(path, name, folder):
            inner.note("a zip file inside another is skipped", skipped, "not_a_table")
        _read_roots([folder], inner)
    collector.absorb(inner, f"{name} file ")


_FORMATS = FORMATS | {".zip": _read_zip}


def _name_files(roots: list[Path], problems: list[Problem]) -> dict[_File, str]:
    """Map each file to its name in messages, which is short unless two files would share it."""
    names: dict[_File, str] = {}
    seen: set[str] = set()
    for root in roots:
        try:
            root.stat()
            if root.is_dir():
                names |= {f: "/".join(hubs.parts_within(root, f.path)) for f in _walk(root, seen)}
            elif root.suffix.lower() in _FORMATS or hubs.hub_of(root):
                names |= dict.fromkeys(_walk(root, seen), root.name)
            else:
                message = f"this type of file is not read; use one of {', '.join(_FORMATS)}"
                problems.append(Problem(message, source=str(root)))
        except OSError as error:
            problems.append(_unreadable(error, str(error.filename or root)))
    uses = Counter(names.values())
    return {file: name if uses[name] == 1 else str(file.path) for file, name in names.items()}


def _walk(path: Path, seen: set[str]) -> Iterator[_File]:
    """Yield the readable files under a path, except those whose real paths are in `seen`."""
    is_folder = path.is_dir()
    whole = _absolute(path)
    if hub := whole if is_folder and hubs.is_hub(whole) else hubs.hub_of(whole):
        real_folder = cache(os.path.realpath)  # which would otherwise be sought for each file
        for file in hubs.data_files(hub, whole):
            folder, name = os.path.split(os.path.realpath(file) if file.is_symlink() else file)
            if _is_new(os.path.join(real_folder(folder), name), seen):
                yield _File(file if path == whole else path / file.relative_to(whole), hub)
    elif is_folder or path.suffix.lower() in _FORMATS:
        path.stat()  # a broken link is an error, and not an absent file
        if not _is_new(os.path.realpath(path), seen):
            return
        if not is_folder:
            yield _File(path)
        for child in sorted(path.iterdir()) if is_folder else ():
            if not child.name.startswith((".", "~$")):
                yield from _walk(child, seen)


def _absolute(path: Path) -> Path:
    whole = os.path.abspath(path)
    return path if whole == str(path) else Path(whole)


def _is_new(real_path: str, seen: set[str]) -> bool:
    count = len(seen)
    seen.add(real_path)
    return len(seen) > count


def _unreadable(error: OSError, source: str) -> Problem:
    if isinstance(error, FileNotFoundError):
        return Problem("there is no such file or folder", source=source)
    return Problem(f"it cannot be read: {error.strerror}", source=source)
