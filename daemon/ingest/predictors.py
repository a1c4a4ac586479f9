"""Copying observations into the logs of the streams whose agents use them as predictors.

A stream's own entries are then all that its replay needs.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple
from functools import lru_cache

from ...config.calendars import Calendar
from ...config.names import VALUE
from ...config.settings import is_among
from ...store.entries import Entry
from ...store.log import Setup
from ..engine.methods.plan import plan_of
from ..engine.ordering import stated_time
from ..engine.withdrawals import Terms
from .draft_commit import daemon_entry


def patterns_of(setup: Setup | None) -> tuple[str, ...]:
    """Return the predictor patterns of all a stream's agents."""
    return sum(plan_of(setup.settings).predictors.values(), ()) if setup else ()


def copies(
    events: Iterable[Entry], context: Iterable[Entry], target: str, setups: Mapping[str, Setup]
) -> Iterator[Entry]:
    """Yield the observations among `events`, and their withdrawals, as predictors of `target`.

    A copy's `agent` is the source stream. Its content lists the value, the source's period, and the
    time by which that period had ended and had all its forecasts in `context`. The source's
    calendar follows, if its periods differ from the target's.
    """
    own = setups[target].calendar
    patterns = patterns_of(setups[target])
    issued: dict[tuple[str, int], list[int]] = defaultdict(list)
    for entry in context:
        if entry.kind == "forecast" and (time := stated_time(entry)) is not None:
            issued[entry.stream, entry.ordinal].append(time)
    for entry in events:
        source = entry.stream
        observed = entry.kind in ("observation", "withdrawal") and not entry.agent
        if not observed or source == target or not is_among(source, patterns):
            continue
        ordinal, end, described = _locate(own, setups[source].calendar, entry.ordinal)
        if ordinal is None:
            continue
        copy = entry._replace(stream=target, ordinal=ordinal, agent=source, id=None)
        if entry.kind == "withdrawal":
            terms = Terms.of(entry)._replace(kind="predictor", source_period=entry.ordinal)
            name = terms.variable and _name(source, terms.variable)
            yield copy._replace(content=terms._replace(variable=name).dumps())
            continue
        known = max([end, *issued.get((source, entry.ordinal), ())])
        contents = _contents(entry.content, entry.ordinal, known, *described)
        for variable, content in zip(entry.variables, contents, strict=True):
            name = _name(source, variable)
            yield copy._replace(kind="predictor", content=content, variables=(name,))


def withdrawn(logged: Iterable[Entry]) -> list[Entry]:
    """Return withdrawals of all the predictors that were copied into a stream."""
    held = {(e.stream, e.ordinal, e.agent) for e in logged if e.kind == "predictor"}
    terms = Terms("predictor").dumps()
    return [
        daemon_entry(stream, "withdrawal", terms, ordinal=ordinal, agent=source)
        for stream, ordinal, source in sorted(held)
    ]


# The next two are cached, since many streams may copy the same observations.


@lru_cache(maxsize=8_192)
def _locate(own: str, source: str, ordinal: int) -> tuple[int | None, int, tuple[object, ...]]:
    """Return the target's period that holds one of a source's, the end of the source's period, and
    `_described`. Both calendars are given as JSON."""
    ours, theirs = Calendar.loads(own), Calendar.loads(source)
    return ours.holding(theirs, ordinal), theirs.local_end(ordinal), _described(theirs, ours)


@lru_cache(maxsize=16_384)
def _contents(values: str, *rest: object) -> tuple[str, ...]:
    """Return the content of each variable's copy, given an observation's values as JSON."""
    return tuple(json.dumps([value, *rest]) for value in json.loads(values))


def _described(source: Calendar, own: Calendar) -> tuple[tuple[object, ...], ...]:
    """Return the source's calendar for a copy's content, or nothing if the periods are alike."""
    if source.spacing == own.spacing or (source.unit == own.unit and not own.spaced):
        return ()
    return (astuple(source)[: 7 if source.unit in ("day", "second") else 1],)


def _name(source: str, variable: str) -> str:
    return source if variable == VALUE else f"{source}:{variable}"
