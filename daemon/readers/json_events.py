"""JSON and JSON Lines files, which hold either events or the rows of a table."""

from pathlib import Path
from typing import Any

from ...config.errors import Problem
from .cells import to_cell
from .inputs import Collector
from .json_text import split_json
from .layouts import read_table
from .table import Table
from .text import decode_text


def read_json(path: Path, name: str, collector: Collector) -> None:
    text = decode_text(path.read_bytes(), name)
    if not text or text.isspace():
        collector.note("the file is empty", name, "empty_file")
        return
    values, lines, faults = split_json(text)
    collector.problems += [
        Problem(fault.message, source=f"{name} line {fault.line}", kind="json") for fault in faults
    ]
    unit, numbers = ("event", range(1, len(values) + 1)) if lines is None else ("line", lines)
    if values and all(map(_is_row, values)):
        header = list(dict.fromkeys(key for row in values for key in row))
        columns = [[to_cell(row.get(key)) for row in values] for key in header]
        read_table(Table(name, unit, numbers, header, columns), collector)
    else:
        for number, raw in zip(numbers, values, strict=True):
            collector.add(raw, f"{name} {unit} {number}")


def _is_row(value: Any) -> bool:
    return isinstance(value, dict) and "type" not in value and "density" not in value
