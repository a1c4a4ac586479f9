"""The first step of most learning combiners: track the agents, and put a panel in standard units.

`Roster` (roster.py) lists the agents and their past errors, and its `see` gives a panel as a model
takes it. `Rosters` does so for several variables. units.py and bias.py hold the kernels, and
dressing.py gives point forecasts a spread.
"""

from .roster import Roster, Seen
from .rosters import Rosters

__all__ = ["Roster", "Rosters", "Seen"]
