"""Keeping a daemon's published file current, and deleting history files that no reader needs.

A reader keeps the copy that it opened, and that copy names its parts. DuckDB locks a file that it
reads, so a link to each replaced copy shows whether anyone still has it open.
"""

import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from ..database import Database
from ..files import Stamp, stamp
from . import history, published
from .history import HistoryPart

GRACE = 60.0  # seconds that a merged part stays in any case, for readers whose locks do not show
SETTLE = 2.0  # seconds in which a reader that has opened a copy will have locked it


class Publisher:
    """Publishes a daemon's results. One thread may `publish` while another calls `compact`."""

    def __init__(self, database: Database, seen_as: str | None = None) -> None:
        self._database = database
        self._draft = published.PublishedDraft(database, seen_as)
        self._links = database.folder / history.FOLDER / ".copies"
        self._parts = history.current_parts(database)  # those that the newest copy names
        self._unused: dict[HistoryPart, float] = {}  # since when
        self._copied: dict[str, int] = {}
        self._known: dict[HistoryPart, Stamp] = {}
        self._target = database.folder / published.FILE
        self._written = stamp(self._target)
        for draft in database.folder.glob(f"{history.FOLDER}/*/*part-*.new"):  # left by a crash
            draft.unlink()

    def publish(self) -> None:
        """Replace the published file with one that holds all committed results."""
        self._open_copies()
        self._copied = history.seal(self._database, self._copied)
        parts = history.current_parts(self._database)
        target = self._target
        copy = target.with_name(f".{target.name}.new")
        try:
            shutil.copyfile(self._draft.update(parts), copy)
            self._link(target)
            written = stamp(copy)
            published.replace(target, copy)
        finally:
            copy.unlink(missing_ok=True)
        self._parts, self._written = parts, written

    def close(self) -> None:
        self._draft.discard()

    def compact(self) -> bool:
        """Delete unused parts, repair damaged ones, and merge small ones.

        Returns whether to publish again, because parts were merged or the published file was
        altered.
        """
        folder = self._database.folder
        now = time.monotonic()
        unused = history.on_disk(folder) - {*self._parts} - {*history.current_parts(self._database)}
        self._unused = {part: self._unused.get(part, now) for part in unused}
        read = max(self._open_copies(), default=0)
        for part, since in self._unused.items():
            if now - since >= GRACE and part.last > read:
                with suppress(PermissionError):  # on Windows, while it is being read
                    (folder / part.path).unlink(missing_ok=True)
        self._known = history.repair(self._database, self._known)
        return history.merge(self._database) or stamp(self._target) != self._written

    def _link(self, copy: Path) -> None:
        """Keep a hard link to a copy that is being replaced, to see later if a reader holds it."""
        if sys.platform == "win32":  # where a copy that is open cannot be replaced at all
            return
        if last := max((part.last for part in self._parts), default=0):
            with suppress(OSError):  # there is no copy yet, or the file system has no links
                self._links.mkdir(exist_ok=True)
                os.link(copy, self._links / f"{last}-{time.time_ns()}")

    def _open_copies(self) -> list[int]:
        """Return the last sealed id of each old copy that is still open, and unlink the rest."""
        lasts = []
        for link in self._links.glob("*-*"):
            last, replaced = map(int, link.name.split("-"))
            if time.time_ns() - replaced < SETTLE * 1e9:
                continue  # GRACE covers it
            if _is_locked(link):
                lasts.append(last)
            else:
                link.unlink(missing_ok=True)
        return lasts


def _is_locked(path: Path) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with path.open("r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    return False
