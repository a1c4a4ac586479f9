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

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...config import Settings, limits
from ...config.errors import Problem
from ..ingest.batch import EventBatch

_KINDS = "forecast", "observation"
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


def report_unpaired(batch: EventBatch, settings: Settings) -> None:
    """Warn if no stream has both forecasts and observations, which is seldom what was meant."""
    held = set(zip(batch.types, batch.streams, strict=True))
    forecast, observed = ({name for kind, name in held if kind == wanted} for wanted in _KINDS)
    if not observed or forecast & observed:
        return
    if any(settings.for_stream(name).with_group_agents().agents for name in observed):
        return
    found = f"forecasts of {_some(forecast)}" if forecast else "no forecasts"
    warn(
        f"warning: there are observations of {_some(observed)}, and {found}. If the files are all "
        "about one thing, give --single-stream NAME. To forecast from the data, give --agents."
    )


def _some(names: set[str]) -> str:
    return ", ".join(map(repr, sorted(names)[:4])) + ", ..." * (len(names) > 4)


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


def print_rows(names: Sequence[str], rows: Sequence[Sequence[object]], format: Format) -> None:
    """Print rows as a table, CSV or JSON."""
    if format == "table":
        print_table(names, rows)
    elif format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([names, *map(_plain_list, rows)])
    else:
        print(json.dumps([dict(zip(names, _plain_list(row), strict=True)) for row in rows]))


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
