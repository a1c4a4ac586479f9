"""What a built-in agent is given: a stream's values and its predictors, on the working scale."""

from ....config.settings import is_among
from ....filters import JointReading, Reading
from ..state.stream import Stream
from ..state.track import TrackName


def reading_of(
    stream: Stream, name: TrackName, ordinal: int, previous: int | None
) -> Reading | JointReading | None:
    working = {v: stream.plan.working_value(x) for v, x in stream.periods[ordinal].values.items()}
    values = {variable: x for variable, x in sorted(working.items()) if x is not None}
    gap = 1 if previous is None else max(stream.calendar.distance(previous, ordinal), 1)
    rest = gap, _predictors(stream, name, ordinal), stream.calendar.season
    if name.variable is None:
        return JointReading(values, *rest) if values else None
    return Reading(values[name.variable], *rest) if name.variable in values else None


def _predictors(stream: Stream, name: TrackName, ordinal: int) -> dict[str, float]:
    patterns = stream.plan.predictors.get(name.name)
    known = stream.periods[ordinal].predictor_values if patterns else {}
    return {each: value for (source, each), value in known.items() if is_among(source, patterns)}


def edge_of(stream: Stream, name: TrackName, origin: int, steps: int) -> list[dict[str, float]]:
    """What is known of an agent's predictors after its last period, up to `steps` ahead."""
    if name.name not in stream.plan.predictors or stream.seen.predicted is None:
        return []
    ahead = range(1, min(stream.calendar.distance(origin, stream.seen.predicted), steps) + 1)
    return [_predictors(stream, name, stream.calendar.shift(origin, each)) for each in ahead]
