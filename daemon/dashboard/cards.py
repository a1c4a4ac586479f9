"""What a page is made of: tiles, and cards that hold a chart, a table or a remark.

All of it is JSON. The page writes text as text, except inside a chart, where Plotly reads markup:
every name that goes there passes through `plain`. A colour is the name of a variable in
`style.css`, with any opacity after a slash.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Page = dict[str, Any]
Card = dict[str, Any]
Trace = dict[str, Any]

_ENTITIES = {ord(sign): f"&#{ord(sign)};" for sign in "&<>%$"}


class Column(NamedTuple):
    """A table column's heading, the format of its cells, and its tooltip."""

    label: str
    form: str = "text"  # or count, number, change, ratio, percent, health, link
    help: str = ""


def plain(text: object, longest: int = 40) -> str:
    """Escape text so that Plotly finds no markup in it, and shorten it to `longest`."""
    return cut(str(text), longest).translate(_ENTITIES)


def cut(text: str, longest: int) -> str:
    """Shorten a long text by replacing its middle with an ellipsis."""
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def numbers(values: Any) -> list[Any]:
    """Convert an array to lists, with None for what is not finite."""
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def number_format(width: float) -> str:
    """Return a Python and Plotly format with enough digits to tell values `width` apart."""
    if not 1e-6 < width < 1e12:
        return ",.6g"
    return f",.{max(2 - math.floor(math.log10(width)), 0)}f"


def counted(count: int, noun: str) -> str:
    """Return a count and its noun, such as "3 agents"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def tile(label: str, value: str, detail: str = "") -> dict[str, str]:
    """Return a tile, which shows one headline figure."""
    return {"label": label, "value": value, "detail": detail}


def remark(title: str, note: str, code: str = "") -> Card:
    """Return a card of text, with an optional block of code."""
    return {"title": title, "note": note, "code": code}


def chart(
    title: str, note: str, traces: Sequence[Trace], half: bool = False, **layout: Any
) -> Card:
    """Return a card with a Plotly chart, which takes `half` the page's width or all of it."""
    return {"title": title, "note": note, "half": half, "chart": {"data": traces, "layout": layout}}


def with_numbers(card: Card, rows: pd.DataFrame) -> Card:
    """Attach rows to a chart's card, for the reader to save as CSV."""
    text = rows.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
    return card | {"csv": text}


def table(
    title: str, note: str, columns: Mapping[str, Column], rows: Iterable[Mapping[Any, Any]]
) -> Card:
    """Return a card with a table. `columns` are keyed as the rows are, and combiners are bold."""
    listed = [
        {"cells": [_cell(row[key]) for key in columns], "strong": row.get("role") == "combiner"}
        for row in rows
    ]
    heads = [column._asdict() for column in columns.values()]
    return {"title": title, "note": note, "table": {"columns": heads, "rows": listed}}


def _cell(value: Any) -> Any:
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
