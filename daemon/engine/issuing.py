"""Turning a period's standing forecasts into versions, and its outcome into a lesson."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...filters import Case, Combiner, Density, Panel, Reading
from ...filters.densities import Domain
from ...filters.randomness import keyed_generator
from .output import Output, density_of, describe, task
from .records import Version, basis
from .setup import domain_of
from .state import Stream, TrackName
from .timeline import Key, Placed

_SURE_OF_COUNTS = 8  # whole observations, after which it does not matter what the agents say


class Occasion(NamedTuple):
    """When and why a version is issued."""

    cause: str
    key: Key
    time: int
    history: bool
    live: bool


def issue(
    stream: Stream,
    ordinal: int,
    horizon: int,
    combiners: Iterable[str],
    occasion: Occasion,
    output: Output,
) -> None:
    """Issue a version from each combiner. One that fails is noted, and stops no other."""
    settings, record = stream.settings, stream.book.edit(ordinal)
    items = record.panel(horizon, settings, None if occasion.cause == "forecast" else occasion.time)
    panel = _working_panel(stream, items)
    if len(panel) < settings.min_agents:
        return
    for name in combiners:
        track = stream.track(TrackName("combiner", name, horizon))
        try:
            rng = keyed_generator(*track.key, ordinal, "predict")
            working, weights = cast(Combiner[object], track.method).predict(track.state, panel, rng)
            density = _published_domain(stream, items, working).backward(working)
            row = describe(density, settings.levels)
            content = json.dumps(density.to_dict(), allow_nan=False)
            if not np.isfinite(weights).all():
                raise FloatingPointError("the weights are not finite")
        except Exception as failure:
            track.fail("predict", ordinal, failure)
            continue
        track.succeed("predict")
        stream.versions += 1
        row |= task(stream, ordinal) | {"ordinal": ordinal, "horizon": horizon, "combiner": name}
        row |= {"version": stream.versions, "agents": list(panel), "weights": weights.tolist()}
        row |= {"issued_at": occasion.time, "cause": occasion.cause, "live": occasion.live}
        output.rows.append(("forecasts", row))
        record.current[f"{horizon} {name}"] = content
        if occasion.cause == "forecast":
            made = stream.versions, occasion.key, occasion.history, content
            record.versions.append(Version(horizon, name, basis(items), *made))


def lesson(
    stream: Stream, horizon: int | None, ordinal: int, previous: int | None
) -> Case | Reading | None:
    """What a period teaches a horizon's combiners or, with no horizon, the built-in agents."""
    record, domain = stream.book[ordinal], domain_of(stream.settings)
    if horizon is None:
        value: float | None = float(record.vintages[-1].entry.content)
    else:
        value = record.outcome(horizon, stream.settings, stream.calendar)
    if value is None or domain.objection(value):  # it may be older than the stream's bounds
        return None
    value = domain.forward_value(value)
    if horizon is None:
        gap = 1 if previous is None else stream.calendar.distance(previous, ordinal)
        return Reading(value, max(gap, 1))
    panel = _working_panel(stream, record.panel(horizon, stream.settings))
    return Case(panel, value) if panel else None


def _working_panel(stream: Stream, items: list[Placed]) -> Panel:
    domain = domain_of(stream.settings)
    mapped = {entry.agent: domain.forward(density_of(entry.content)) for _, entry in items}
    return {agent: density for agent, density in mapped.items() if density is not None}


def _published_domain(stream: Stream, items: list[Placed], working: Density) -> Domain:
    """The stream's domain, with a lower bound of 0 if it has so far looked like counts."""
    domain, seen = domain_of(stream.settings), stream.seen
    if not (stream.settings.infer_counts and seen.counts and seen.observations):
        return domain
    lowest = [density_of(entry.content).stated_minimum for _, entry in items]
    agreed = all(value is not None and value >= 0 for value in lowest)
    unbounded = domain.bounds[0] == -np.inf and domain.bounds[1] > 0
    if unbounded and (agreed or seen.observations >= _SURE_OF_COUNTS) and working.cdf(0.0) > 1e-6:
        return replace(domain, lower=0.0)
    return domain
