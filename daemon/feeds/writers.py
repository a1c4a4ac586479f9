"""Signs that a file which has stopped changing is not finished."""

import os
import signal
import sys
from pathlib import Path

if sys.platform == "linux":
    import fcntl

DELIMITED = (".csv", ".tsv")
JSON_LINES = (".jsonl", ".ndjson")

_TAIL = 8  # bytes, which hold a line end in any encoding


def is_temporary(relative: Path) -> bool:
    """Whether it is named as programs name their locks, backups and files in the making."""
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
    """Whether a program has it open for writing. Only Linux tells, and only the file's owner."""
    if sys.platform == "linux":
        with path.open("rb") as file:
            try:
                # A writer that came before the close would raise SIGIO, which kills.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except OSError as error:
                return isinstance(error, BlockingIOError)
    return False
