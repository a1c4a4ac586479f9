"""Events from files, DataFrames and request bodies.

`paths` finds the files. One of the `formats` opens each, and gives events or a table. `tables`
works out which column is which, and `values` reads their cells. Any of the `layouts` that
recognises the table reshapes it, and `plain` turns its rows into events. `hubs` have a faster
reader of their own. Both validate whole columns with `column_checks`, and give pydantic
only the events
that are wrong or unusual. The result is `EventColumns`; `read_paths` and
`read_frame` go on to make a model of each event.
"""

from .collector import EventColumns, Input
from .formats.frames import read_frame, read_frame_columns
from .formats.json_text import decode_events
from .paths import find_files, read_path_columns, read_paths
from .posted_events import validate_events

__all__ = [
    "EventColumns",
    "Input",
    "decode_events",
    "find_files",
    "read_frame",
    "read_frame_columns",
    "read_path_columns",
    "read_paths",
    "validate_events",
]
