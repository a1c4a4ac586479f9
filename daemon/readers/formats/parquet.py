"""Reading Parquet files as tables."""

import glob
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from ....store.database import OFFLINE
from ..collector import Collector, refusal
from ..layouts import read_table
from ..tables.columns import column_key
from .compression import check_parquet
from .frames import frame_table

if TYPE_CHECKING:
    import pandas as pd

_OFFLINE = OFFLINE | {"autoload_known_extensions": False}
_ROWS = "FROM read_parquet(?, hive_partitioning = false)"
_PANDAS_METADATA = "SELECT value FROM parquet_kv_metadata(?) WHERE key = 'pandas'"


def read_parquet(path: Path, name: str, collector: Collector) -> None:
    pattern = glob.escape(str(path.absolute()))
    try:
        with duckdb.connect(config=_OFFLINE) as connection:
            check_parquet(connection, [path], name)
            frame = connection.execute(_ROWS, [pattern]).df()
            metadata = connection.execute(_PANDAS_METADATA, [pattern]).fetchone()
        for title in frame.select_dtypes("datetimetz"):
            frame[title] = frame[title].dt.tz_convert("UTC")  # DuckDB gives this machine's zone
        if metadata:
            frame = _as_pandas_saved_it(frame, json.loads(metadata[0]))
    except (duckdb.Error, ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise refusal(f"it cannot be read as Parquet: {cause}", name) from None
    table = frame_table(frame, name)
    table.subject = path.stem
    read_table(table, collector)


def _as_pandas_saved_it(frame: "pd.DataFrame", metadata: dict[str, Any]) -> "pd.DataFrame":
    """Restore the index and periods, which pandas stores as last columns and counts from 1970."""
    import pandas as pd

    for column in metadata["columns"]:
        title = column.get("field_name")
        dtype = str(column["numpy_type"])
        if dtype.startswith("period[") and title in frame:
            counts = frame[title].to_numpy("int64", na_value=pd.NaT.value)
            frame[title] = pd.PeriodIndex.from_ordinals(counts, freq=dtype[len("period[") : -1])
    if index := [title for title in frame if title in metadata["index_columns"]]:
        names = [title if column_key(str(title)) else None for title in index]
        return frame.set_index(index).rename_axis(names)
    return frame
