"""`densecast send`"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from ...config import Event, InputError, load_settings
from ...config.calendars import Calendar
from ...config.periods import parse_period
from ..client import DaemonError
from . import options
from .terminal import progress_bar, report_set_aside

_EVENTS_AT_ONCE = 2_000

_Sourced = tuple[Event, str]


def send(paths: options.Paths, url: options.Url = None, config: options.Config = None) -> None:
    """Send files to a running daemon as history, and wait until its forecasts reflect them."""
    from ..readers import read_paths

    settings = load_settings(config)
    data = read_paths(paths, settings.tables)
    report_set_aside(data.set_aside)
    total: Counter[str] = Counter()
    failed: dict[str, str] = {}
    with options.client(settings, url) as client, progress_bar() as bar:
        task = bar.add_task("events", total=len(data.events))
        pending = list(_requests(list(zip(data.events, data.sources, strict=True))))
        while pending:
            request = pending.pop(0)
            try:
                answer = client.send([event for event, _ in request], history=True, wait=True)
            except InputError as error:
                raise error.at([source for _, source in request]) from None
            except DaemonError as error:
                if error.status != 413 or len(request) == 1:
                    raise
                pending[:0] = _halves(request)
                continue
            total.update(accepted=answer["accepted"], duplicates=answer["duplicates"])
            failed |= answer.get("failed", {})
            bar.advance(task, len(request))
    print(f"{total['accepted']} events accepted, {total['duplicates']} duplicates")
    if failed:
        raise DaemonError(
            "\n".join(f"{name} is stored, but failed: {why}" for name, why in failed.items())
        )


def _requests(events: Sequence[_Sourced]) -> Iterator[list[_Sourced]]:
    """Keep each stream whole, so that the daemon sees all of its history at once."""
    streams: dict[str, list[_Sourced]] = defaultdict(list)
    for item in events:
        streams[item[0].stream].append(item)
    request: list[_Sourced] = []
    for own in streams.values():
        if request and len(request) + len(own) > _EVENTS_AT_ONCE:
            yield request
            request = []
        request += own
    yield request


def _halves(request: list[_Sourced]) -> list[list[_Sourced]]:
    """Split a request that is too large by stream and period, between periods if that can be."""

    def place(item: _Sourced) -> tuple[str, int]:
        unit, ordinal = parse_period(item[0].period)
        return item[0].stream, Calendar(unit).end(ordinal)

    ordered = sorted(request, key=lambda item: (place(item), item[0].type))
    middle = len(ordered) // 2
    cut = [*map(place, ordered)].index(place(ordered[middle])) or middle
    return [ordered[:cut], ordered[cut:]]
