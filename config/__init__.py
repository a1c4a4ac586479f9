"""What users write: settings, events, densities and periods, and the limits on them."""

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
