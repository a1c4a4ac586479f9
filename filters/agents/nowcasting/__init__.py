"""Agents for a slow series with faster indicators, such as GDP with monthly and weekly data.

`panel.py` lays all that is known on a grid of months, in standard units. `dfm.py` runs a Kalman
filter over it (`kalman.py`), with parameters from `estimation.py`. `bridge.py` fills the grid's
missing months and regresses. `agent.py` is what they share, and `news.py` says why a forecast
has moved.
"""

from typing import Any

from ..protocol import Agent
from .agent import Nowcaster
from .bridge import Bridge
from .dfm import Dfm

__all__ = ["AGENTS", "Nowcaster"]

AGENTS: dict[str, type[Agent[Any]]] = {"dfm": Dfm, "bridge": Bridge}
