"""Finding a hub's files, and reading what their paths say."""

import os
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path

SUBMISSION_FOLDERS = ("model-output", "data-processed", "data-forecasts")
TARGET_FOLDERS = ("target-data", "data-truth")
_SETTINGS_FOLDERS = ("hub-config", "model-metadata")

_TABLES = (".csv", ".tsv", ".parquet", ".xlsx", ".gz")
_UNREAD_TABLES = (".arrow", ".feather", ".xls", ".zip")  # found, so that they can be reported
_SUBMISSION = re.compile(r"(\d{4}-\d\d-\d\d)-(.+?)(?:\.(?:csv|gz|gzip|snappy|zstd|lz4|brotli))?")
_STANDARD = re.compile(r"(time[-_]series)|(oracle[-_]output)", re.I)

TIME_SERIES, ORACLE, OWN_DESIGN = range(3)
"""The kinds of target file, best first."""


def is_hub(folder: Path) -> bool:
    """Return whether a folder is a hub.

    The older hubs' folder names are common ones, so there the files' names must fit too.
    """
    return (folder / SUBMISSION_FOLDERS[0]).is_dir() or any(
        name_parts(path) and path.stem.endswith(path.parent.name)
        for name in SUBMISSION_FOLDERS[1:]
        for path in (folder / name).glob("*/*")
    )


def hub_of(path: Path) -> Path | None:
    """Return the root of the hub whose standard folders hold this path, if there is one."""
    path = Path(os.path.abspath(path))
    for part in (path, *path.parents):
        named = part.name in (*SUBMISSION_FOLDERS, *TARGET_FOLDERS, *_SETTINGS_FOLDERS)
        if named and is_hub(part.parent):
            return part.parent
    return None


def data_files(root: Path, within: Path) -> list[Path]:
    """Return the submissions and target files at or under `within`. Both paths are absolute."""
    if within == root:
        return submission_files(root) + target_files(root)
    if is_target(root, within):
        return [path for path in target_files(root) if path.is_relative_to(within)]
    is_submitted = within.relative_to(root).parts[0] in SUBMISSION_FOLDERS
    return list(_tables(within, set())) if is_submitted else []


def submission_files(root: Path) -> list[Path]:
    return [path for name in SUBMISSION_FOLDERS for path in _tables(root / name, set())]


def target_files(root: Path) -> list[Path]:
    """Return the standard target files, and others at the top or else one folder down."""
    modern, older = (root / name for name in TARGET_FOLDERS)
    found = [
        path
        for path in _tables(modern, set())
        if path.parent == modern or target_kind(root, path) != OWN_DESIGN
    ]
    found = found or [path for path in _tables(modern, set()) if path.parent.parent == modern]
    truths = [path for path in _tables(older, set()) if path.name.lower().startswith("truth")]
    top = [path for path in truths if path.parent == older]
    return found + (top or [path for path in truths if path.parent.parent == older])


def parts_within(root: Path, path: Path) -> tuple[str, ...]:
    """Return a path's parts below `root`, faster than `relative_to` does."""
    return path.parts[len(root.parts) :]


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLES


def is_target(root: Path, path: Path) -> bool:
    return parts_within(root, path)[0] in TARGET_FOLDERS


def target_kind(root: Path, path: Path) -> int:
    found = _STANDARD.fullmatch(path.relative_to(root).parts[1].partition(".")[0])
    return OWN_DESIGN if not found else TIME_SERIES if found[1] else ORACLE


def name_parts(path: Path) -> tuple[date, str] | None:
    """Return the round and the model in a name such as `2025-01-04-team-model.csv`."""
    found = _SUBMISSION.fullmatch(path.stem)
    try:
        return (date.fromisoformat(found[1]), found[2]) if found else None
    except ValueError:
        return None


def loose_names(path: Path) -> tuple[str | None, str | None]:
    """Return the target and model in the path of a submission outside any hub.

    Nowcast hubs keep `source/disease/model/<round>-source-disease-model.csv`, with no column of
    targets.
    """
    if not (named := name_parts(path)):
        return None, None
    folders = [each.name for each in Path(os.path.abspath(path)).parents]
    for depth in range(2, len(folders)):
        if "-".join(folders[:depth][::-1]) == named[1]:
            return "-".join(folders[1:depth][::-1]), folders[0]
    return None, named[1]


def round_in_name(path: Path) -> date | None:
    return named[0] if (named := name_parts(path)) else None


def _tables(path: Path, seen: set[Path], is_file: bool = False) -> Iterator[Path]:
    """Yield the table files under a path.

    `is_file` saves a disk call if a listing has told that.
    """
    if is_file or not path.is_dir():
        if path.suffix.lower() in _TABLES + _UNREAD_TABLES:
            yield path
    elif path.resolve() not in seen:
        seen.add(path.resolve())
        for child in sorted(os.scandir(path), key=lambda child: child.name):
            if not child.name.startswith((".", "~$")):
                yield from _tables(path / child.name, seen, child.is_file(follow_symlinks=False))
