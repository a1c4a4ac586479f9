"""Rows as CSV or Parquet."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import duckdb
import pandas as pd

from ...store.database import OFFLINE, quote

Rows = Iterable[Sequence[object]]

_FORMULA = re.compile(r"[=@]|[-+](?![\d.]+$)")


def write_csv(file: TextIO, header: Sequence[str], rows: Rows) -> None:
    """Text that a spreadsheet would run as a formula gets a space before it, which readers trim."""

    def cell(value: object) -> object:
        if isinstance(value, str) and _FORMULA.match(value):
            return " " + value
        return value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)


def write_parquet(path: Path, types: dict[str, str], rows: Rows) -> None:
    """`types` gives each column's type in SQL."""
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
