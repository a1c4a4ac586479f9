"""What commands print: rows on standard output, and progress and warnings on standard error."""

import csv
import json
import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...config import limits
from ...config.errors import Problem

_USUAL_CONFIG = "densecast.toml"
_PERIODS = "period", "source_period", "first", "last"  # columns in which -1 is a number
_UNLIMITED = 100_000  # columns, so that output to a pipe is never cut or wrapped


class Format(StrEnum):
    """The ways in which a command can print rows."""

    table = "table"
    csv = "csv"
    json = "json"


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def report_set_aside(problems: list[Problem]) -> None:
    """Print the skipped input. If there is much, print the first of each kind and a count."""
    lines = [str(problem) for problem in problems]
    if len(problems) > limits.PROBLEMS_SHOWN:
        counts = Counter(problem.kind for problem in problems)
        firsts = {problem.kind: problem for problem in reversed(problems)}
        lines = [
            f"{firsts[k]}" + f"; and {n - 1} more like it" * (n > 1) for k, n in counts.items()
        ]
    if problems:
        warn("\n".join([f"set aside or noted ({len(problems)}):", *lines]))


def remind_of_config(config: Path | None) -> None:
    """Point out a config in this folder that was not named, since none is read unasked."""
    if config is None and Path(_USUAL_CONFIG).is_file():
        warn(f"warning: {_USUAL_CONFIG} is not read; to use it, give --config {_USUAL_CONFIG}")


def progress_bar() -> progress.Progress:
    """Return a progress bar that is shown only on a terminal."""
    return progress.Progress(
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, quiet=not sys.stderr.isatty()),  # or Rich 13 adds a line
        disable=not sys.stderr.isatty(),
    )


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print an aligned table, with numbers to five digits."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(columns):
        numeric = any(isinstance(row[index], int | float) for row in rows)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED).print(table)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, float):
        return (
            "" if value != value else f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
        )
    return "" if value is None else str(value)


def print_rows(
    names: Sequence[str], rows: Sequence[Sequence[object]], format: Format, verbatim: bool = False
) -> None:
    """Print rows as a table, CSV or JSON. Unless it is `verbatim`, CSV holds no formula."""
    if format == "table":
        print_table(names, rows)
    elif format == "csv":
        lines = (_plain_list(row) if verbatim else map(_inert, names, row) for row in rows)
        csv.writer(sys.stdout, lineterminator="\n").writerows([names, *lines])
    else:
        print(json.dumps([dict(zip(names, _plain_list(row), strict=True)) for row in rows]))


def _inert(column: str, value: object) -> object:
    """Return a CSV cell, with an apostrophe before a name that a spreadsheet would run."""
    if isinstance(value, float) and math.isinf(value):  # as a log score can be
        return value
    risky = column not in _PERIODS and isinstance(value, str) and value.startswith(tuple("=+-@"))
    return f"'{value}" if risky else _plain(value)


def _plain_list(values: Sequence[object]) -> list[object]:
    return [_plain(value) for value in values]


def _plain(value: object) -> object:
    """Convert a DuckDB value to something that JSON can hold."""
    match value:
        case list() | tuple():
            return _plain_list(value)
        case dict():
            return {str(key): _plain(each) for key, each in value.items()}
        case date():
            return value.isoformat() + "Z" * isinstance(value, datetime)
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case None | int() | str():
            return value
    return str(value)
