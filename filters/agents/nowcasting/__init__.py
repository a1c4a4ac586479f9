"""Agents for a slow series with faster indicators, such as GDP with monthly and weekly data.

`panel` lays all that is known on a grid of months, in standard units. `dfm` runs a Kalman filter
(`kalman`) over it, with the model of `factors` and parameters from `estimation`. `bridge` fills the
grid's missing months and regresses. `agent` is what the two share, and `news` says why a forecast
has moved.

The modules share these terms:

    target       the stream that is forecast
    indicator    one of its predictors
    slot         a row of the grid, which is a month for a quarterly target with faster indicators
    span         the number of slots from one of a column's values to the next
    frame        the choice of columns, with the span and units of each, which a refit makes
    differenced  said of a column that trends, and so is modelled by its changes
    crisis       a factor of 1 or more on all variances, which rises when most indicators are wild
    begun        said of a slot of which only the first weeks or days are known
    outlook      all that a forecast rests on, which is kept to explain the next forecast's move
"""

from typing import Any

from ..protocol import Agent
from .agent import Nowcaster
from .bridge import Bridge
from .dfm import Dfm

__all__ = ["AGENTS", "Nowcaster"]

AGENTS: dict[str, type[Agent[Any]]] = {"dfm": Dfm, "bridge": Bridge}
