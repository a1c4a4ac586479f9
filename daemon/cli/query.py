"""`densecast query`: run SQL on the published file."""

import re
from typing import Annotated

import duckdb
from typer import Argument, Option

from ...config import InputError, load_settings
from ...store import StoreError
from ...store.publishing import published
from ...store.schema.views import VIEWS
from . import options
from .terminal import Format, print_rows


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
            names = result.columns
            rows = result.project(", ".join(columns)).fetchall()
        except duckdb.CatalogException as error:
            raise InputError(f"{error}\nThe views are {', '.join(VIEWS)}.") from None
        except duckdb.Error as error:
            if re.search(r"history[/\\]\w+[/\\]part-\d+-\d+\.parquet", str(error)):
                hint = "A daemon on this folder writes a damaged file again within 30 seconds."
                raise StoreError(f"{error}\n{hint}") from None
            raise InputError(str(error)) from None
    print_rows(names, rows, format, verbatim=True)
