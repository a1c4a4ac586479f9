"""Writing forecasts as densecast's own tables and events, and any rows as CSV or Parquet."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import duckdb
import pandas as pd

from ...config.names import VALUE
from ...store.database import OFFLINE, quote
from ...store.files import drafting
from .rounds import Version

_TYPES = {"horizon": "INTEGER", "quantile": "DOUBLE", "value": "DOUBLE"}

Rows = Iterable[Sequence[object]]

_FORMULA = re.compile(r"[=@]|[-+](?![\d.]+$)")


def write_table(versions: Sequence[Version], agent: str, form: str, path: Path | None) -> None:
    """Write forecasts' quantiles as a table or as events that densecast can read back.

    Args:
        versions: The forecasts, from `round_versions`.
        agent: The name to write as their agent.
        form: "csv", "parquet" or "jsonl".
        path: The file to write, or None to print the text.
    """
    if path is None:
        _write_text(versions, agent, form, sys.stdout)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        if form == "parquet":
            header, rows = _table(versions, agent)
            write_parquet(draft, {name: _TYPES.get(name, "VARCHAR") for name in header}, rows)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                _write_text(versions, agent, form, file)


def _write_text(versions: Sequence[Version], agent: str, form: str, file: TextIO) -> None:
    if form == "csv":
        write_csv(file, *_table(versions, agent))
        return
    for version, task in zip(versions, _tasks(versions, agent), strict=True):
        given = {key: value for key, value in task.items() if value is not None}
        density = {"kind": "quantiles", "levels": version.levels, "values": version.quantiles}
        print(json.dumps({"type": "forecast", **given, "density": density}), file=file)


def _table(versions: Sequence[Version], agent: str) -> tuple[list[str], Rows]:
    tasks = _tasks(versions, agent)
    rows = (
        (*task.values(), *pair)
        for version, task in zip(versions, tasks, strict=True)
        for pair in zip(version.levels, version.quantiles, strict=True)
    )
    return [*tasks[0], "quantile", "value"], rows


def _tasks(versions: Sequence[Version], agent: str) -> list[dict[str, Any]]:
    """Return, for each version, the columns that identify its forecast."""
    several = {version.stream for version in versions if version.variable != VALUE}
    return [
        {
            "stream": each.stream,
            **({"variable": each.variable if each.stream in several else None} if several else {}),
            "agent": agent,
            "period": each.period if each.first_day else int(each.period),
            "horizon": each.horizon,
            "issued_at": each.issued_at.isoformat() + "Z",
        }
        for each in versions
    ]


def write_csv(file: TextIO, header: Sequence[str], rows: Rows) -> None:
    """Write rows as CSV, with a space before text that a spreadsheet would run as a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str) and _FORMULA.match(value):
            return " " + value
        return value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)


def write_parquet(path: Path, types: dict[str, str], rows: Rows) -> None:
    """Write rows as Parquet. `types` gives each column's name and SQL type."""
    frame = pd.DataFrame(list(rows), dtype=object)
    names = ['"' + name.replace('"', '""') + '"' for name in types]
    columns = [f"#{n}::{kind} AS {names[n - 1]}" for n, kind in enumerate(types.values(), 1)]
    with duckdb.connect(config=OFFLINE | {"pandas_analyze_sample": len(frame)}) as connection:
        connection.register("rows", frame)
        query = f"SELECT {', '.join(columns)} FROM rows"
        try:
            connection.execute(f"COPY ({query}) TO {quote(path.absolute())} (FORMAT parquet)")
        except duckdb.IOException as error:
            raise OSError(str(error)) from None
