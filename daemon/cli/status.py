"""`densecast status`: print the health of a daemon, its streams and its feeds."""

from typing import Any

from ...config import Settings, load_settings
from ...store import results
from ...store.publishing import published
from ..client import Client, DaemonError
from ..health import concerns_of, faults_of, with_health
from . import options
from .terminal import print_table

_COLUMNS = (
    *("stream", "health", "frequency", "last_observed"),
    *("observations", "forecasts", "late", "agents", "combiners"),
)
_FEED_COLUMNS = ("feed", "health", "last_success", "last_event", "events", "files", "waiting")

_Rows = list[dict[str, Any]]


def status(
    data: options.Data = None,
    url: options.Url = None,
    config: options.Config = None,
    tls_ca: options.Authority = None,
) -> None:
    """Show the health of the daemon, its streams and its feeds, or else what its folder holds."""
    settings = load_settings(config, data=data, tls_ca=tls_ca)
    streams, feeds = _fetch(settings, url, folder_named=data is not None)
    _show_streams(streams)
    if feeds:
        print()
        _show_feeds(feeds)


def _show_streams(streams: _Rows) -> None:
    if not streams:
        print("There are no streams yet.")
        return
    rows = (stream | {"agents": len(stream["agents"])} for stream in streams)
    print_table(_COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))
    for stream in streams:
        own = stream | {"stale": None}  # the daemon's troubles stand once, above the table
        found = [stream["error"], *faults_of(own), *concerns_of(own), *stream.get("notes", ())]
        for fault in filter(None, found):
            print(f"{stream['stream']}: {fault}")


def _show_daemon(client: Client) -> None:
    try:
        health = client.health()
    except DaemonError as error:
        if error.status != 404:  # as an older release answers
            raise
        health = {"troubles": [], "backlog": 0}
    print(f"The daemon is running at {client.url}.")
    for trouble in health["troubles"]:
        print(f"For {trouble['seconds']:,.0f} s, {trouble['message']}")
    if health["backlog"]:
        print(f"{health['backlog']:,} events are waiting to be applied.")
    print()


def _show_feeds(feeds: _Rows) -> None:
    print_table(_FEED_COLUMNS, ([feed[column] for column in _FEED_COLUMNS] for feed in feeds))
    for feed in feeds:
        retry = f" (next try at {feed['next_check']})" if feed["next_check"] else ""
        notes = [feed["error"] and feed["error"] + retry]
        if counts := [f"{count} {reason}" for reason, count in feed["set_aside"].items()]:
            notes.append(f"set aside or noted: {', '.join(counts)}")
        notes += feed["problems"]
        notes += [f"waiting for {name} to be finished" for name in feed["waiting_for"]]
        for note in filter(None, notes):
            print(f"{feed['feed']}: {note}")


def _fetch(settings: Settings, url: str | None, folder_named: bool) -> tuple[_Rows, _Rows]:
    """Print whether a daemon is running, and return the streams and feeds.

    With no daemon, the streams come from the published file, and there are no feeds.
    """
    has_folder = url is None and (folder_named or (settings.data / published.FILE).exists())
    url = url or options.running_at(settings)
    heading = f"No daemon is running on {settings.data}."
    if url or not has_folder:
        with options.client(settings, url, settings.read_token) as client:
            try:
                found = client.streams(), client.feeds()
                _show_daemon(client)
                return found
            except DaemonError as error:
                if not has_folder:
                    raise
                heading = f"{error}." if error.status else heading
    with published.connect(settings.data) as connection:
        print(f"{heading} This is what was last published.\n")
        return with_health(results.progress(connection)), []
