"""`densecast send`: post files to a daemon as history, in requests that fit its limits."""

from collections import deque

from ...config import InputError, load_settings
from ..client import Client, DaemonError
from . import options
from .terminal import progress_bar, report_set_aside, warn

_PATIENCE = 900  # seconds for a busy daemon to take each piece


def send(
    paths: options.Paths,
    url: options.Url = None,
    config: options.Config = None,
    single_stream: options.SingleStream = None,
    tls_ca: options.Authority = None,
    timezone: options.Timezone = None,
    day_ahead: options.DayAhead = None,
) -> None:
    """Send files to a running daemon as history, and wait until its forecasts reflect them."""
    from ..ingest.request_splitting import HistorySplitter
    from ..readers import Input, read_path_columns
    from ..readers.collector import localised

    settings = load_settings(config, tls_ca=tls_ca, timezone=timezone, day_ahead=day_ahead)
    settings = settings.about(single_stream)
    columns = localised(read_path_columns(paths, settings.tables, settings.zone_of), settings)
    data = Input.of(columns)
    hub = columns.batch.hub
    del columns  # which would double the memory that the events take
    report_set_aside(data.set_aside)
    accepted = 0
    restamped = 0
    limit = settings.max_body_bytes
    failed: dict[str, str] = {}
    with options.client(settings, url, settings.write_token) as client, progress_bar() as bar:
        client.patience = _PATIENCE
        history = HistorySplitter(data.events, settings, _known_streams(client))
        pending = deque(history.split(limit))
        task = bar.add_task("events", total=len(data.events))
        while pending:
            piece = pending.popleft()
            try:
                answer = client.send(history.events(piece), history=True, wait=True, hub=hub)
            except InputError as error:
                raise error.at([data.sources[position] for position in piece]) from None
            except DaemonError as error:
                if error.status != 413:
                    raise
                limit = history.size(piece) // 2  # the daemon's own limit is lower
                if (parts := history.split(limit, piece)) == [piece]:
                    raise DaemonError(f"{data.sources[piece[0]]}: {error}") from None
                pending.extendleft(reversed(parts))
                continue
            accepted += answer["accepted"]
            restamped += answer.get("restamped", 0)
            for stray in answer.get("strays", ()):
                source = data.sources[piece[stray["position"]]]
                warn(f"warning: {source}: {stray['reason']}, so it is kept as a stray")
            failed |= answer.get("failed", {})
            bar.update(task, completed=len(data.events) - sum(map(len, pending)))
    print(f"{accepted} events accepted, {len(data.events) - accepted} duplicates")
    if restamped:
        warn(f"warning: with an agent's token, {restamped} forecasts count as issued on receipt")
    if failed:
        raise DaemonError(
            "\n".join(f"{name} is stored, but failed: {why}" for name, why in failed.items())
        )


def _known_streams(client: Client) -> set[str]:
    """Return the daemon's streams, or none if this token may not read them."""
    try:
        return {row["stream"] for row in client.streams()}
    except DaemonError as error:
        if error.status != 403:  # a token that may only post
            raise
        return set()
