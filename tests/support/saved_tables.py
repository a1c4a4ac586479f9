"""Tables written to files and read back, with their events in a form that is short to compare."""

from densecast.config.periods import parse_period
from densecast.config.tables import TableSettings
from densecast.daemon.readers import read_paths


def read_saved(path, content, **settings):
    """`content` is bytes, text or a list of lines."""
    content = "\n".join(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_paths([path], TableSettings(**settings))


def observations(found):
    events = [event for event in found.events if event.type == "observation"]
    return [(event.stream, str(parse_period(event.period)), event.value) for event in events]


def points(found):
    events = [event for event in found.events if event.type == "forecast"]
    return [(event.stream, event.agent, event.period, event.density.value) for event in events]


def notes(found):
    return "\n".join(map(str, found.set_aside))


def vintages(found):
    events = [event for event in found.events if event.type == "observation"]
    return [(e.stream, e.period, e.as_of and str(e.as_of.date()), e.value) for e in events]


def densities(found):
    """Each forecast's density as a dict without its kind, by stream, agent, period and horizon."""
    events = [event for event in found.events if event.type == "forecast"]
    said = {
        (e.stream, e.agent, e.period, e.horizon): e.density.model_dump(exclude={"kind"})
        for e in events
    }
    assert len(said) == len(events)
    return said
