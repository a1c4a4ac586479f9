"""Replacing and removing files, so that none is ever found half written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RECENT = ".recent"
JOURNALS = (".wal", ".wal.checkpoint", ".wal.recovery", RECENT)
"""The suffixes of the files that lie beside a DuckDB file, and are part of it."""

Stamp = tuple[int, int] | None
"""A file's size and the time of its last change, or None if it is missing."""


def stamp(path: Path) -> Stamp:
    """Return a file's size and modification time, or None if it is missing."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a temporary path to write, which then replaces `target` atomically."""
    draft = target.with_name(f".{target.name}.new")
    try:
        discard(draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        discard(draft)


def sync_folder(folder: Path) -> None:
    """Make the names of a folder's files durable. Windows neither needs nor allows that."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def discard(path: Path) -> None:
    """Delete a DuckDB file and its journals, if they exist."""
    path.unlink(missing_ok=True)
    remove_journals(path)


def remove_journals(path: Path) -> None:
    for suffix in JOURNALS:
        path.with_name(path.name + suffix).unlink(missing_ok=True)
