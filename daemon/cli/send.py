"""`densecast send`"""

from collections import deque

from ...config import InputError, load_settings
from ..client import DaemonError
from . import options
from .terminal import progress_bar, report_set_aside


def send(paths: options.Paths, url: options.Url = None, config: options.Config = None) -> None:
    """Send files to a running daemon as history, and wait until its forecasts reflect them."""
    from ..pieces import History
    from ..readers import read_paths

    settings = load_settings(config)
    data = read_paths(paths, settings.tables)
    report_set_aside(data.set_aside)
    accepted, limit = 0, settings.max_body_bytes
    failed: dict[str, str] = {}
    with options.client(settings, url) as client, progress_bar() as bar:
        history = History(data.events, settings, {row["stream"] for row in client.streams()})
        pending = deque(history.split(limit))
        task = bar.add_task("events", total=len(data.events))
        while pending:
            piece = pending.popleft()
            try:
                answer = client.send(history.events(piece), history=True, wait=True)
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
            failed |= answer.get("failed", {})
            bar.update(task, completed=len(data.events) - sum(map(len, pending)))
    print(f"{accepted} events accepted, {len(data.events) - accepted} duplicates")
    if failed:
        raise DaemonError(
            "\n".join(f"{name} is stored, but failed: {why}" for name, why in failed.items())
        )
