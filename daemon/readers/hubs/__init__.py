"""Hubverse hubs, and the older COVID-19 hubs.

`layout` finds the files, `tables` queries them for columns, and `hub` learns what holds
throughout. `forecasts` and `observations` add the events, and `tally` counts what they set aside.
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
