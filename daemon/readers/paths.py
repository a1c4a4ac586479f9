"""Files and folders: which files are read, in what order, and by which reader."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...config.errors import InputError, Problem
from ...config.tables import TableSettings
from .formats import FORMATS
from .inputs import Collector, Input


def read_paths(paths: Iterable[Path], tables: TableSettings | None = None) -> Input:
    """Read files and folders, or raise one InputError that lists every problem in them."""
    roots = [Path(path) for path in paths]
    collector = Collector(tables)
    for path, name in _find_files(roots, collector.problems).items():
        try:
            if path.stat().st_size:
                FORMATS[path.suffix.lower()](path, name, collector)
            else:
                collector.note("the file is empty", name, "empty_file")
        except InputError as error:
            collector.problems += error.problems
        except OSError as error:
            collector.problems.append(_unreadable(error, name))
    return collector.finish(", ".join(map(str, roots)) or "an empty list of paths")


def _find_files(roots: list[Path], problems: list[Problem]) -> dict[Path, str]:
    """Each file once, with its name in messages: a short one, unless two files share it."""
    names: dict[Path, str] = {}
    seen: set[Path] = set()
    for root in roots:
        try:
            root.stat()
            if root.is_dir():
                names |= {path: path.relative_to(root).as_posix() for path in _walk(root, seen)}
            elif root.suffix.lower() in FORMATS:
                names |= dict.fromkeys(_walk(root, seen), root.name)
            else:
                message = f"this type of file is not read; use one of {', '.join(FORMATS)}"
                problems.append(Problem(message, source=str(root)))
        except OSError as error:
            problems.append(_unreadable(error, str(error.filename or root)))
    uses = Counter(names.values())
    return {path: name if uses[name] == 1 else str(path) for path, name in names.items()}


def _walk(path: Path, seen: set[Path]) -> Iterator[Path]:
    is_folder = path.is_dir()
    if not is_folder and path.suffix.lower() not in FORMATS:
        return
    path.stat()  # a broken link is an error, and not an absent file
    if (target := path.resolve()) in seen:
        return
    seen.add(target)
    if is_folder:
        for child in sorted(path.iterdir()):
            if not child.name.startswith("."):
                yield from _walk(child, seen)
    else:
        yield path


def _unreadable(error: OSError, source: str) -> Problem:
    if isinstance(error, FileNotFoundError):
        return Problem("there is no such file or folder", source=source)
    return Problem(f"it cannot be read: {error.strerror}", source=source)
