"""What every learning combiner does first: name its agents, and put a panel in standard units."""

from .roster import Roster, Seen
from .rosters import Rosters

__all__ = ["Roster", "Rosters", "Seen"]
