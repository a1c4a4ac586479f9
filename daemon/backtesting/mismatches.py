"""Warnings about names in the input and the settings that were probably meant to match."""

from itertools import chain

from ...config import Settings
from ...config.errors import some
from ...config.settings import matches
from ..ingest.batch import EventBatch


def mismatches(batch: EventBatch, settings: Settings, is_whole: bool = True) -> list[str]:
    """Return a warning for each name that matches nothing, which would otherwise pass unseen.

    `is_whole` is false if streams were left out on purpose, so that settings may name absent ones.
    """
    found = _unpaired(batch, settings)
    for name in sorted(set(settings.benchmarks) - {*batch.agents, *settings.agents}):
        found.append(f"no agent is called {name!r}, so there is no such benchmark")
    if not is_whole:
        return found
    streams = set(batch.streams)
    for pattern in settings.stream:
        if not any(matches(stream, pattern) for stream in streams):
            found.append(f'[stream."{pattern}"] matches no stream; the input has {some(streams)}')
    if isinstance(codes := settings.tables.transform_codes, dict):
        variables = chain.from_iterable(filter(None, set(batch.variables)))
        if absent := codes.keys() - {*streams, *variables}:
            found.append(f"transform_codes names {some(absent)}, which the input does not have")
    return found


def _unpaired(batch: EventBatch, settings: Settings) -> list[str]:
    """Warn if no stream has both forecasts and observations, which is seldom what was meant."""
    held = set(zip(batch.types, batch.streams, strict=True))
    forecast = {name for kind, name in held if kind == "forecast"}
    observed = {name for kind, name in held if kind == "observation"}
    if not observed or forecast & observed:
        return []
    if any(settings.for_stream(name).with_group_agents().agents for name in observed):
        return []
    found = f"forecasts of {some(forecast)}" if forecast else "no forecasts"
    return [
        f"there are observations of {some(observed)}, and {found}. If the files are all about one "
        "thing, give --single-stream NAME (in Python, single_stream). To forecast from the data, "
        "give --agents."
    ]
