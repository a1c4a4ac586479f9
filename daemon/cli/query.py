"""`densecast query`"""

import csv
import json
import math
import re
import sys
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Annotated

import duckdb
from typer import Argument, Option

from ...config import InputError, load_settings
from ...store import StoreError
from ...store.publishing import published
from ...store.schema.views import VIEWS
from . import options
from .terminal import print_table


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def query(
    sql: Annotated[str, Argument(metavar="SQL", help="Such as 'FROM latest_forecasts'.")],
    data: options.Data = None,
    config: options.Config = None,
    format: Annotated[Format, Option(help="How to print the rows.")] = Format.table,
) -> None:
    """Run SQL on the published forecasts, whether or not the daemon is running."""
    with published.connect(load_settings(config, data=data).data) as connection:
        try:
            connection.execute("SET TimeZone = 'UTC'")
            if (result := connection.sql(sql)) is None:
                return
            # Python needs pytz to take a time with a zone, so such times come as plain UTC.
            columns = [
                f"#{n}::TIMESTAMP" if str(kind) == "TIMESTAMP WITH TIME ZONE" else f"#{n}"
                for n, kind in enumerate(result.types, 1)
            ]
            names, rows = result.columns, result.project(", ".join(columns)).fetchall()
        except duckdb.CatalogException as error:
            raise InputError(f"{error}\nThe views are {', '.join(VIEWS)}.") from None
        except duckdb.Error as error:
            if re.search(r"history[/\\]\w+[/\\]part-\d+-\d+\.parquet", str(error)):
                hint = "A daemon on this folder writes a damaged file again within 30 seconds."
                raise StoreError(f"{error}\n{hint}") from None
            raise InputError(str(error)) from None
    print_rows(names, rows, format)


def print_rows(names: Sequence[str], rows: Sequence[Sequence[object]], format: Format) -> None:
    if format == "table":
        print_table(names, rows)
    elif format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([names, *map(_plain_list, rows)])
    else:
        print(json.dumps([dict(zip(names, _plain_list(row), strict=True)) for row in rows]))


def _plain_list(values: Sequence[object]) -> list[object]:
    return [_plain(value) for value in values]


def _plain(value: object) -> object:
    """The value as JSON can hold it."""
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
