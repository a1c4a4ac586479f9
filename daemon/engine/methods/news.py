"""Recording why a built-in agent has revised its forecast of a period, if it can tell.

Each open period keeps the outlook behind the agent's last forecast of it, so that the next can be
compared with that, after a restart too.
"""

import math
from typing import Any

from ....filters import Point
from ....filters.agents.nowcasting.news import share_out
from ....filters.agents.protocol import Item
from ....filters.arrays import unflatten
from ....store.schema.tables import AgentNewsRow
from ..state.period import LastOutlook
from ..state.stream import Stream
from ..state.track import Track
from ..turn import Turn
from .readings import predictor_source


def record_news(
    turn: Turn, track: Track, ordinal: int, variable: str, now: LastOutlook, replaced: int | None
) -> None:
    """Keep an agent's new outlook, and write the causes of its move from the last forecast.

    `replaced` is the reference of that forecast, if there is one.
    """
    stream, (after, centre, outlook) = turn.stream, now
    outlooks = stream.periods.edit(ordinal, affects_results=False).outlooks
    previous, outlooks[track.label] = outlooks.get(track.label), now
    if not (previous and previous.reference == replaced != after):
        return
    agent: Any = track.method
    old = (
        unflatten(outlook, previous.outlook)
        if isinstance(previous.outlook, dict)
        else previous.outlook
    )
    if (items := agent.explain_move(old, outlook)) is None:
        return
    # On a transformed stream, the working scale's move is stretched to the published one.
    moved = outlook.mean - old.mean
    slope = (_published(stream, outlook.mean) - _published(stream, old.mean)) / (moved or math.inf)
    impacts = share_out([slope * item.impact for item in items], centre - previous.centre)
    causes = [_describe(stream, track, ordinal, item) for item in items]
    kinds, sources, labels, actuals, expecteds = zip(*causes, strict=True)
    about = stream.name, variable, stream.date(ordinal)[0], previous.reference, after
    turn.output.rows["agent_news"].append(
        AgentNewsRow(*about, kinds, sources, labels, actuals, expecteds, impacts)
    )


def _describe(stream: Stream, track: Track, target: int, item: Item) -> tuple[Any, ...]:
    """Return a cause's kind, stream, period, actual value and expected value, for its row."""
    if item.kind == "learning":
        return item.kind, track.name.name, None, None, None
    ordinal = stream.calendar.shift(target, -item.back)
    numbers = [None if math.isnan(x) else x for x in (item.actual, item.expected)]
    if item.name:
        return item.kind, *predictor_source(stream, ordinal, item.name, item.start), *numbers
    own = [None if x is None else _published(stream, x) for x in numbers]
    return item.kind, stream.name, stream.date(ordinal)[0], *own


def _published(stream: Stream, value: float) -> float:
    if stream.plan.is_plain:
        return value
    return float(stream.plan.domain.backward(Point(value)).quantile([0.5])[0])
