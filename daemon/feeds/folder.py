"""Watching a folder or file: which files have changed, and when they are ready to read."""

import os
import signal
import sys
import time
from contextlib import suppress
from fnmatch import fnmatchcase
from hashlib import file_digest
from pathlib import Path
from typing import NamedTuple

from ...config.feeds import FeedSettings
from ..readers import find_files, hubs
from .health import FeedError
from .intake import Arrival, Intake, printable

_STALLED = 20  # times `patience`, for a file that is both open and cut short

if sys.platform == "linux":
    import fcntl

DELIMITED = (".csv", ".tsv")
JSON_LINES = (".jsonl", ".ndjson")

_TAIL = 8  # bytes, which hold a line end in any encoding


class _Sighting(NamedTuple):
    version: list[str]
    since: float  # when this version was first seen
    first: float  # when the file was first seen to differ from what has been read


class Folder:
    """The source of a feed with a `path`."""

    def __init__(self, root: Path, settings: FeedSettings, intake: Intake, store: Path) -> None:
        self._root = root
        self._ignored = settings.ignore
        self._intake = intake
        self._store = store
        self._settle = settings.settle.total_seconds()
        self._patience = settings.patience.total_seconds()
        self._changed: dict[str, _Sighting] = {}
        self._first_load: set[str] = set()  # the items of it that are yet to be read
        self.items: list[str] = []
        self.waiting: list[str] = []

    def check(self) -> None:
        """Read the changed files that have settled, unless others are still being copied."""
        files = self._files()
        now = time.monotonic()
        earlier = self._changed
        self._changed = {}
        for item, path in files.items():
            if (version := _version(path)) != self._intake.version(item):
                seen = earlier.get(item, _Sighting(version, now, now))
                moved = _Sighting(version, now, seen.first)
                self._changed[item] = seen if seen.version == version else moved
        still = {item for item, seen in self._changed.items() if now - seen.since >= self._settle}
        # While a set of files is being copied, the first wait for the rest, though not for ever.
        copying = any(
            now - seen.first < self._patience
            for item, seen in self._changed.items()
            if item not in still
        )
        overdue = any(now - self._changed[item].first >= self._patience for item in still)
        self.items, self.waiting = list(files), list(self._changed)
        if not self._intake.has_loaded:
            self._first_load = set(self._changed)
        if overdue or not copying:
            self._take({item: path for item, path in files.items() if item in still})
        self.waiting = [item for item in self._changed if not self._is_read(item)]
        self._changed = {item: self._changed[item] for item in self.waiting}
        self._first_load &= self._changed.keys()

    def _is_read(self, item: str) -> bool:
        return self._changed[item].version == self._intake.version(item)

    def _files(self) -> dict[str, Path]:
        """Return the files to watch, by their paths within the folder."""
        if not self._root.is_dir():
            if not self._root.exists():
                raise FeedError(f"there is no file or folder {self._root}")
            return {self._root.name: self._root}
        files = {}
        root = self._root.resolve()
        # The store keeps Parquet files of its own, and may lie in the folder.
        store = self._store.relative_to(root) if root in self._store.parents else None
        for path in _find(self._root):
            relative = path.relative_to(self._root)
            item = printable(relative.as_posix())
            ignored = any(fnmatchcase(item, p) or fnmatchcase(path.name, p) for p in self._ignored)
            if not (
                ignored or is_temporary(relative) or store in relative.parents or _is_pipe(path)
            ):
                files[item] = path
        return files

    def _take(self, still: dict[str, Path]) -> None:
        """Give the intake the settled files that look finished.

        A renamed file is known by its digest.
        """
        finished = {item: path for item, path in still.items() if self._is_finished(item, path)}
        if not finished:
            return
        places = self._intake.places
        present = set(self.items)
        gone = {place.digest: item for item, place in places.items() if item not in present}
        arrivals = {}
        for item, path in finished.items():
            version = self._changed[item].version
            digest = _digest(path)
            heir_of = None if item in places else gone.get(digest)
            arrivals[path] = Arrival(
                item, version, digest, heir_of, held_back=item in self._first_load
            )
        self._intake.take(arrivals, lambda path: _version(path) == arrivals[path].version)

    def _is_finished(self, item: str, path: Path) -> bool:
        """Return whether a file has rested long enough to be read.

        A CSV that is cut short may still be valid, so one that ends in mid-line or is open for
        writing must rest longer.
        """
        try:
            cut = stops_mid_line(path)
            held = has_writer(path)
            age = time.time() - path.stat().st_ctime
        except OSError:
            return True  # the reader will say what is wrong
        rest = max(age, time.monotonic() - self._changed[item].since)
        if cut and held:
            return rest >= _STALLED * self._patience
        shows_a_cut = path.suffix.lower() in JSON_LINES
        return shows_a_cut or not (cut or held) or rest >= self._patience


def _find(folder: Path) -> list[Path]:
    """List a folder's files.

    What cannot be listed, such as a broken link, is kept for the reader to report.
    """
    try:
        return find_files(folder)
    except OSError:
        if hubs.is_hub(folder):
            raise
    found = []
    for child in sorted(folder.glob("[!.]*")):
        try:
            found += find_files(child) if child.is_symlink() else _find(child)
        except OSError:
            found.append(child)
    return found or [folder]


def _version(path: Path) -> list[str]:
    """Return a key that changes whenever a file does, even if its size and mtime stay the same."""
    with suppress(OSError):
        status = path.stat()
        return [*map(str, (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))]
    return []


def _is_pipe(path: Path) -> bool:
    """Return whether a path is a named pipe, which would block for ever if it were opened."""
    with suppress(OSError):
        return path.is_fifo()
    return False


def _digest(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
    return ""


def is_temporary(relative: Path) -> bool:
    """Return whether a path is named like a lock, a backup or a file that is being written."""
    hidden = any(part.startswith((".", "~", "_temporary")) for part in relative.parts)
    return hidden or not {".tmp", ".partial"}.isdisjoint(map(str.lower, relative.suffixes))


def ends_a_line(data: bytes) -> bool:
    return data[-_TAIL:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def stops_mid_line(path: Path) -> bool:
    if path.suffix.lower() not in DELIMITED + JSON_LINES:
        return False
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _TAIL, 0))
        return size > 0 and not ends_a_line(file.read())


def has_writer(path: Path) -> bool:
    """Return whether a program has the file open for writing.

    Only Linux tells, and only its owner.
    """
    if sys.platform == "linux":
        with path.open("rb") as file:
            try:
                # A writer that came before the close would raise SIGIO, which kills.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except OSError as error:
                return isinstance(error, BlockingIOError)
    return False
