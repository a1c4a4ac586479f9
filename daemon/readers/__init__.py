"""Reading events from files, DataFrames and request bodies.

`paths` finds the files, and one of the `formats` opens each as events or as a table. `tables` works
out which column is which, and `values` parses the cells. Any of the `layouts` that recognises the
table reshapes it, `clock_changes` puts its local times in UTC, and `plain` turns its rows into
events. `hubs` is a faster reader for forecast hubs.

Both validate whole columns with `column_checks`, and put their events and problems in a
`collector`. `explaining` describes the result for `densecast check`. `posted_events` validates the
events of a request.

>>> import pandas as pd
>>> frame = pd.DataFrame({"stream": ["gdp"], "period": ["2026Q4"], "value": [0.4]})
>>> events, sources, set_aside = read_frame(frame, "outcomes")
>>> events[0].value, sources[0]
(0.4, 'outcomes row 1')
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
