"""JSON and JSON Lines files, which hold either events or the rows of a table."""

from typing import Any

from ....config.errors import Problem
from ....config.tables import COLUMNS
from ..collector import Collector
from ..layouts import read_table
from ..tables.cells import to_cell
from ..tables.columns import SYNONYMS, mapped_keys
from ..tables.table import Table
from .json_text import split_json
from .text import read_text

_KNOWN = frozenset(COLUMNS).union(*SYNONYMS.values())


def read_json(data: bytes, name: str, subject: str, collector: Collector) -> None:
    text = read_text(data, name, collector)
    if not text or text.isspace():
        collector.note("the file is empty", name, "empty_file")
        return
    values, lines, faults = split_json(text)
    collector.problems += [
        Problem(fault.message, source=f"{name} line {fault.line}", kind="json") for fault in faults
    ]
    if lines and len(values) == 1 and _is_row(values[0]):
        rows = _from_columns(values[0]) or _from_envelope(values[0], name, collector)
        values, lines = (rows, None) if rows else (values, lines)
    unit, numbers = ("event", range(1, len(values) + 1)) if lines is None else ("line", lines)
    if values and all(map(_is_row, values)):
        header = list(dict.fromkeys(key for row in values for key in row))
        columns = [[to_cell(row.get(key)) for row in values] for key in header]
        read_table(Table(name, unit, numbers, header, columns, subject=subject), collector)
    else:
        for number, raw in zip(numbers, values, strict=True):
            collector.add(raw, f"{name} {unit} {number}")


def _is_row(value: Any) -> bool:
    return isinstance(value, dict) and "type" not in value and "density" not in value


def _from_columns(table: dict[str, Any]) -> list[Any]:
    """Return the rows of an object of columns, each a list or (as pandas writes) keyed by row."""
    columns = {key: dict(enumerate(x)) if isinstance(x, list) else x for key, x in table.items()}
    labels = [list(x) if isinstance(x, dict) else None for x in columns.values()]
    if len(labels) < 2 or not labels[0] or labels.count(labels[0]) < len(labels):
        return []
    return [{key: column[label] for key, column in columns.items()} for label in labels[0]]


def _from_envelope(outer: dict[str, Any], name: str, collector: Collector) -> list[Any]:
    """Return the one list of objects inside a web service's answer, or [] if there is none.

    Each row inherits the outer object's keys that are names of our columns.
    """
    lists = [key for key, x in outer.items() if isinstance(x, list) and x]
    lists = [key for key in lists if all(isinstance(item, dict) for item in outer[key])]
    if len(lists) != 1:
        return []
    rest = [title for title in outer if title != lists[0]]
    keys = zip(rest, mapped_keys(rest, collector.tables), strict=True)
    shared = {title: outer[title] for title, key in keys if key in _KNOWN}
    if ignored := ", ".join(title for title in rest if title not in shared):
        collector.note(f"these keys are ignored: {ignored}", name, "ignored_columns")
    return [shared | item for item in outer[lists[0]]]
