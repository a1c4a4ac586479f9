"""Events from files, DataFrames and request bodies.

A container (`delimited`, `json_events`, `parquet`, `frames`) gives events or a `Table`. A layout
(`forecasts`, `observations`) turns a table's rows into events.
"""

from .frames import read_frame
from .inputs import Input
from .json_text import decode_events
from .paths import find_files, read_paths

__all__ = ["Input", "decode_events", "find_files", "read_frame", "read_paths"]
