"""What a built-in agent is given: a stream's values and its predictors, on the working scale."""

from collections import defaultdict
from contextlib import suppress
from functools import lru_cache

from ....config.calendars import Calendar
from ....config.periods import day_of
from ....config.settings import is_among
from ....config.times import DAY, SECOND
from ....filters import JointReading, Reading
from ....filters.agents.parts import Part, Predictors
from ....filters.agents.protocol import Values
from ..state.period import Period, PredictorValues, fingerprint
from ..state.stream import Stream
from ..state.track import TrackName

_MONTHS = Calendar("month")
_MOST_PARTS = 10_000  # in a period; a predictor that is finer still is only averaged


def reading_of(
    stream: Stream, name: TrackName, ordinal: int, previous: int | None
) -> Reading | JointReading | None:
    """Return what an agent learns from a period, or None if that has no usable value.

    `previous` is the last period that the agent has learned.
    """
    working = {v: stream.plan.working_value(x) for v, x in stream.periods[ordinal].values.items()}
    values = {variable: x for variable, x in sorted(working.items()) if x is not None}
    gap = 1 if previous is None else max(stream.calendar.distance(previous, ordinal), 1)
    rest = gap, _predictors(stream, name, ordinal), stream.calendar.season
    if name.variable is None:
        return JointReading(values, *rest) if values else None
    return Reading(values[name.variable], *rest) if name.variable in values else None


def edge_of(stream: Stream, name: TrackName, origin: int, steps: int) -> list[Values]:
    """Return an agent's predictors in the periods after `origin`, up to `steps` ahead."""
    if name.name not in stream.plan.predictors or stream.seen.predicted is None:
        return []
    ahead = range(1, min(stream.calendar.distance(origin, stream.seen.predicted), steps) + 1)
    return [_predictors(stream, name, stream.calendar.shift(origin, each)) for each in ahead]


def predictor_mark(period: Period) -> str:
    """Return a mark of a period's predictors. Checkpoints hold it, so its form may not change."""
    values = ((name, own.values) for name, own in sorted(period.copies.items()))
    return fingerprint({name: own if len(own) > 1 else sum(own.values()) for name, own in values})


def predictor_source(
    stream: Stream, ordinal: int, name: str, start: float
) -> tuple[str, str | None]:
    """Return a predictor's stream, and the label there of the part that begins at `start`."""
    for (source, each), own in stream.periods[ordinal].copies.items():
        if each == name:
            calendar = _calendar_of(stream.calendar, ordinal, own)
            return source, _part_label(stream.calendar, ordinal, calendar, (*own.values,), start)
    return name, None


@lru_cache(maxsize=1_024)  # the news of each open period names the same parts
def _part_label(
    calendar: Calendar, ordinal: int, source: Calendar, known: tuple[int, ...], start: float
) -> str:
    spans = _spans(calendar, ordinal, source)
    return source.label(min(known, key=lambda n: abs(spans.get(n, (0, 1))[0] - start)))


def _predictors(stream: Stream, name: TrackName, ordinal: int) -> Values:
    if not (patterns := stream.plan.predictors.get(name.name)):
        return {}
    period, key = stream.periods[ordinal], (patterns, stream.calendar)
    if key not in period.readings:
        period.readings[key] = _read(period, ordinal, stream.calendar, patterns)
    found = period.readings[key]
    return found if isinstance(found, Predictors) else {**found}


def _read(period: Period, ordinal: int, calendar: Calendar, patterns: tuple[str, ...]) -> Values:
    values, parts = {}, {}
    for (source, name), own in sorted(period.copies.items()):
        if not own.cached or own.cached[0] is not calendar or own.cached[1] != patterns:
            if not _is_among(source, patterns):
                continue
            own.cached[:] = calendar, patterns, *_mean_and_parts(own, ordinal, calendar)
        _, _, values[name], own_parts = own.cached
        if own_parts:
            parts[name] = own_parts
    return Predictors(values, parts, calendar.months) if parts else values


def _mean_and_parts(
    own: PredictorValues, ordinal: int, calendar: Calendar
) -> tuple[float, list[Part]]:
    """Return a predictor's mean in a period, and its parts if it is faster than the stream."""
    values = sorted(own.values.items())
    mean = sum([value for _, value in values]) / len(values)
    spans = _spans(calendar, ordinal, _calendar_of(calendar, ordinal, own))
    if spans and own.values.keys() <= spans.keys():
        return mean, [Part(*spans[n], value) for n, value in values]
    return mean, []


def _calendar_of(calendar: Calendar, ordinal: int, own: PredictorValues) -> Calendar:
    """Return a predictor's calendar. For format 1, which has none, guess it from the ordinals."""
    if own.calendar:
        return _calendar(*own.calendar)
    if [*own.values] == [ordinal]:
        return calendar
    for unit in ("year", "quarter", "month", "day", "second"):
        with suppress(ValueError, OverflowError):
            guess = Calendar(unit).including(sorted(own.values))
            if all(calendar.holding(guess, each) == ordinal for each in own.values):
                return guess
    return calendar


_calendar = lru_cache(maxsize=1_024)(Calendar)
_is_among = lru_cache(maxsize=4_096)(is_among)


@lru_cache(maxsize=4_096)
def _spans(calendar: Calendar, ordinal: int, source: Calendar) -> dict[int, tuple[float, float]]:
    """Return where each of a source's periods lies in one of the stream's, if it is faster.

    The stream's period runs from 0 to 1. Each of its months has the same share of that, which is
    divided among the source's periods that end in it.
    """
    if source.spacing == calendar.spacing or not (source.spaced and calendar.spaced):
        return {}
    start, end = calendar.start(ordinal) or 0, calendar.end(ordinal)
    if source.months:
        if not 0 < source.months < calendar.months:
            return {}
        inside = [source.holding(_MONTHS, n) for n in range(_month(start), _month(end) + 1)]
        blocks = [sorted({n for n in inside if n is not None})]
    else:
        by_month: dict[int, list[int]] = defaultdict(list)
        per_unit, stride = DAY if source.unit == "day" else SECOND, source.step
        first = start // per_unit - stride
        candidates = range(
            first + ((source.anchor or 0) - first) % stride, end // per_unit + 1, stride
        )
        for each in candidates if len(candidates) <= _MOST_PARTS else ():
            if start <= (last := source.end(each)) <= end and source.fits(each):
                by_month[_month(last) if calendar.months else 0].append(each)
        blocks = [*by_month.values()]
    spans = {
        each: ((n + k / len(block)) / len(blocks), (n + (k + 1) / len(block)) / len(blocks))
        for n, block in enumerate(blocks)
        for k, each in enumerate(block)
    }
    return spans if len(spans) > 1 else {}


def _month(time: int) -> int:
    day = day_of(time // DAY)
    return 12 * day.year + day.month - 1
