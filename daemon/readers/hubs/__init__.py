"""Reading hubverse hubs, and the older COVID-19 hubs.

`reading` is the entry point. `folders` finds the files, and `hub_config` loads `tasks.json`.
`queries` and `parquet_runs` fetch the files' columns, with a `fallback` to the general readers.
`hub` infers the hub's conventions: its `stream_names`, `timing` and `rules`.

`submissions` groups each file's rows, `outputs` makes densities of them, and `forecasts` adds the
events. `target_files` and `observations` do the same for outcomes. Nothing in a hub is an error:
`set_aside` counts what cannot be used.
"""

from .folders import data_files, hub_of, is_hub, parts_within
from .hub_config import FILE as TASKS_FILE
from .reading import is_submission, read_hub

__all__ = [
    "TASKS_FILE",
    "data_files",
    "hub_of",
    "is_hub",
    "is_submission",
    "parts_within",
    "read_hub",
]
