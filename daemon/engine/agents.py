"""Asking the built-in agents for their forecasts."""

from collections.abc import Iterator
from typing import Any

from ...filters import Joint
from ...filters.densities import Domain
from ...filters.randomness import keyed_generator
from ...store.log import Entry
from .contents import content_of
from .lessons import edge_of
from .output import describe
from .records import BUILT_IN
from .state import Stream, TrackName


def forecasts(stream: Stream, name: TrackName, time: int, history: bool) -> Iterator[Entry]:
    """For each horizon, from the last period that the agent has seen."""
    observed = stream.seen.observed
    origin = observed[name.variable] if name.variable else max(observed.values())
    for horizon in stream.settings.horizons:
        if said := _ask(stream, name, origin, max(horizon, 1)):
            (content, variables), ordinal = said, stream.calendar.shift(origin, max(horizon, 1))
            about = ordinal, horizon, name.name, variables
            yield Entry(BUILT_IN, 0, stream.name, "forecast", time, history, content, *about)


def _ask(
    stream: Stream, name: TrackName, origin: int, steps: int
) -> tuple[str, tuple[str, ...]] | None:
    """A density as JSON and its variables, unless the agent abstains or fails."""
    track, ordinal = stream.track(name), stream.calendar.shift(origin, steps)
    agent: Any = track.method
    domain = stream.plan.domain
    variables: tuple[str, ...] = (str(name.variable),)
    try:
        rng = keyed_generator(*track.key, ordinal, steps)
        density = agent.predict(track.state, steps, rng, edge_of(stream, name, origin, steps))
        if density is None:
            track.abstain(ordinal)
            return None
        if not isinstance(density, Joint):
            density = domain.backward(density)
            describe(density, [])
        else:
            if domain != Domain():
                density = density.map_marginals(lambda _, each: domain.backward(each))
            for variable in (variables := tuple(density.variables)):
                describe(density.marginal(variable), [])
        content = content_of(density)
    except Exception as failure:
        track.fail("predict", ordinal, failure)
        return None
    track.succeed("predict")
    return content, variables
