"""Logging a feed's events as history, leaving out those that their streams refuse."""

import threading
from collections.abc import Callable, Container, Mapping, Sequence

from ...config import Event, InputError, Problem
from ...config.hubs import HubRules
from ..ingest.batch import EventBatch
from ..ingest.request_splitting import HistorySplitter
from ..ingest.requests import Request
from ..service.service import Service

_PIECE_BYTES = 16 * 2**20


class StoppingError(Exception):
    """The daemon is stopping. A feed reads again at the next start whatever it has not finished."""


def deliver(
    events: Sequence[Event],
    service: Service,
    stopping: threading.Event,
    count: Callable[[int], None],
    first_load: bool,
    hub: Mapping[str, HubRules] = {},
    corrections: Container[int] = (),
) -> dict[int, Problem]:
    """Log the events in pieces, and return once they are durable.

    Args:
        events: The events to log.
        service: The running daemon.
        stopping: Raises StoppingError before the next piece, once it is set.
        count: Is called with the number of events that each piece adds.
        first_load: Whether these are the feed's first. After that, a forecast is late if its
            outcome is already in the log.
        hub: The rules of any hub that they come from, by target.
        corrections: The positions of events with a time whose values have changed in their files.

    Returns:
        The problem of each refused event, by its position.
    """
    unfit = {}
    for stream in {event.stream for event in events}:
        try:
            service.settings.for_stream(stream)
        except InputError as error:
            unfit[stream] = error.problems[0]
    refused = {i: unfit[event.stream] for i, event in enumerate(events) if event.stream in unfit}
    fit = [position for position in range(len(events)) if position not in refused]
    history = HistorySplitter(
        [events[i] for i in fit], service.settings, set(service.admission.setups)
    )
    busy: set[str] = set()
    for piece in history.split(_PIECE_BYTES):
        service.applied(busy).result()  # so that the engine holds one piece at a time
        if stopping.is_set():
            raise StoppingError
        pending = dict(zip((fit[i] for i in piece), history.events(piece), strict=True))
        busy = {event.stream for event in pending.values()}
        while pending:
            request = Request(
                EventBatch.of(pending.values(), hub),
                history=True,
                found=not first_load,
                corrections={n for n, position in enumerate(pending) if position in corrections},
            )
            try:
                count(service.submit(request).result().accepted)
                break
            except InputError as error:
                sent = list(pending)
                faults = {sent[p.position]: p for p in error.problems if p.position is not None}
                if not faults:
                    raise
                refused |= faults
                pending = {i: event for i, event in pending.items() if i not in faults}
    return refused
