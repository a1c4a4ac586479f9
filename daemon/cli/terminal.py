"""Tables on standard output; progress and warnings on standard error."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...config import limits
from ...config.errors import Problem

_UNLIMITED = 100_000  # columns, so that output to a pipe is never cut or wrapped


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def report_set_aside(problems: list[Problem]) -> None:
    """If they are many, give the first of each kind, so that no reason goes unseen."""
    lines = [str(problem) for problem in problems]
    if len(problems) > limits.PROBLEMS_SHOWN:
        counts = Counter(problem.kind for problem in problems)
        firsts = {problem.kind: problem for problem in reversed(problems)}
        lines = [
            f"{firsts[k]}" + f"; and {n - 1} more like it" * (n > 1) for k, n in counts.items()
        ]
    if problems:
        warn("\n".join([f"set aside ({len(problems)}):", *lines]))


def progress_bar() -> progress.Progress:
    return progress.Progress(
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        disable=not sys.stderr.isatty(),
    )


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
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
