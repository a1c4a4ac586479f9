"""The reader for each type of file."""

from collections.abc import Callable
from pathlib import Path

from .delimited import read_delimited
from .inputs import Collector
from .json_events import read_json
from .parquet import read_parquet

FORMATS: dict[str, Callable[[Path, str, Collector], None]] = {
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".json": read_json,
    ".jsonl": read_json,
    ".ndjson": read_json,
    ".parquet": read_parquet,
}
