"""`densecast send`: post files to a daemon as history, in requests that fit its limits."""

from collections import defaultdict, deque

from ...config import InputError, load_settings
from ...config.errors import some
from ..client import Client, DaemonError, Row
from ..ingest.batch import EventBatch
from . import options
from .terminal import progress_bar, remind_of_config, report_set_aside, warn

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

    remind_of_config(config)
    settings = load_settings(config, tls_ca=tls_ca, timezone=timezone, day_ahead=day_ahead)
    settings = settings.about(single_stream)
    columns = localised(read_path_columns(paths, settings.tables, settings.zone_of), settings)
    data = Input.of(columns)
    hub = columns.batch.hub
    horizons = _horizons(columns.batch)
    del columns  # which would double the memory that the events take
    report_set_aside(data.set_aside)
    accepted = 0
    restamped = 0
    limit = settings.max_body_bytes
    failed: dict[str, str] = {}
    with options.client(settings, url, settings.write_token) as client, progress_bar() as bar:
        client.patience = _PATIENCE
        known = _known_streams(client)
        history = HistorySplitter(data.events, settings, set(known))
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
    _report_novelties(horizons, known)
    if restamped:
        warn(f"warning: with an agent's token, {restamped} forecasts count as issued on receipt")
    if failed:
        raise DaemonError(
            "\n".join(f"{name} is stored, but failed: {why}" for name, why in failed.items())
        )


def _known_streams(client: Client) -> dict[str, Row]:
    """Return the daemon's streams by name, or none if this token may not read them."""
    try:
        return {row["stream"]: row for row in client.streams()}
    except DaemonError as error:
        if error.status != 403:  # a token that may only post
            raise
        return {}


def _horizons(batch: EventBatch) -> dict[str, set[int]]:
    """Return the horizons of each stream's forecasts, which are none if it is only observed."""
    horizons: dict[str, set[int]] = defaultdict(set)
    for kind, stream, horizon in set(zip(batch.types, batch.streams, batch.horizons, strict=True)):
        horizons[stream].update([horizon] if kind == "forecast" else [])
    return horizons


def _report_novelties(sent: dict[str, set[int]], known: dict[str, Row]) -> None:
    """Point out new streams and horizons, since a misspelt name or a missing column makes one."""
    if known and (new := sent.keys() - known.keys()):
        warn(f"note: this made {len(new)} new stream(s): {some(new)}")
    apart = []
    for stream in sorted(sent.keys() & known.keys()):
        usual = {each["horizon"] for each in known[stream].get("methods", ())} - {None}
        if usual and (other := sent[stream] - usual):
            had, got = (", ".join(map(str, sorted(each))) for each in (usual, other))
            apart.append(f"{stream!r} had forecasts only at horizon(s) {had}, so those at {got}")
    if apart:
        more = f"; and {len(apart) - 1} more like it" * (len(apart) > 1)
        warn(f"note: {apart[0]} are not combined with them (horizon is 1 unless given){more}")
