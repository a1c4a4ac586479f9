"""`densecast status`"""

from typing import Any

from ...config import Settings, load_settings
from ...store import published, results
from ..client import DaemonError
from ..health import with_health
from . import options
from .terminal import print_table

_COLUMNS = (
    *("stream", "health", "frequency", "last_observed"),
    *("observations", "forecasts", "late", "agents", "combiners"),
)


def status(
    data: options.Data = None, url: options.Url = None, config: options.Config = None
) -> None:
    """Show each stream and its health, from the daemon or else from its folder."""
    streams = _streams(load_settings(config, data=data), url, folder_named=data is not None)
    if not streams:
        print("There are no streams yet.")
        return
    rows = (stream | {"agents": len(stream["agents"])} for stream in streams)
    print_table(_COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))
    for stream in streams:
        if stream["error"]:
            print(f"{stream['stream']}: {stream['error']}")
        for method in stream["methods"]:
            for kind, error in method["errors"].items():
                print(f"{stream['stream']}: {kind} of {method['name']} failed: {error}")


def _streams(settings: Settings, url: str | None, folder_named: bool) -> list[dict[str, Any]]:
    has_folder = url is None and (folder_named or (settings.data / published.FILE).exists())
    url = url or options.running_at(settings)
    heading = f"No daemon is running on {settings.data}."
    if url or not has_folder:
        with options.client(settings, url) as client:
            try:
                streams = client.streams()
                print(f"The daemon is running at {client.url}.\n")
                return streams
            except DaemonError as error:
                if not has_folder:
                    raise
                heading = f"{error}." if error.status else heading
    with published.connect(settings.data) as connection:
        print(f"{heading} This is what was last published.\n")
        return with_health(results.progress(connection))
