"""What users write, as validated models: settings, events and densities.

`settings` loads the config, whose parts are in `access`, `feeds`, `tables`, `hubs`, `cron` and
`methods/`. `events` defines the events, with their `densities`, `joint_densities` and `names`,
within the fixed `limits`. `packing` gives a density the compact form that the log stores.

`times`, `zones` and `periods` read times and periods. `calendars` orders a stream's periods, and
`strays` finds those that look like mistakes. `errors` words every refusal.

>>> raw = {"type": "observation", "stream": "gdp", "period": "2026Q4", "value": 0.4}
>>> parse_events([raw])[0].values
{'value': 0.4}
>>> load_settings(environment={}, port=9000).port
9000
"""

from .errors import InputError, Problem
from .events import Event, Forecast, Observation, Posted, Withdrawal, parse_events
from .settings import Settings, load_settings

__all__ = [
    "Event",
    "Forecast",
    "InputError",
    "Observation",
    "Posted",
    "Problem",
    "Settings",
    "Withdrawal",
    "load_settings",
    "parse_events",
]
