"""Serving until a signal says to stop."""

import signal
import socket
from collections.abc import Callable

import uvicorn
from prometheus_client import disable_created_metrics

from ...config import Settings
from ..client import ADDRESS_FILE, DaemonError, address
from ..feeds import Feeds
from ..service import Service
from .app import create_app

_GRACE = 20  # seconds for open requests to finish


def serve(settings: Settings, on_start: Callable[[Service, str], None]) -> None:
    """Run the daemon. `on_start` gets its URL once it can take requests."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    service = Service(settings)
    feeds = Feeds(service)
    app = create_app(service, feeds, lambda: server.should_exit)
    server: uvicorn.Server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=_GRACE)
    )
    # uvicorn raises a signal again once it has stopped, and this handler lets the process live on.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    with _listen(settings.host, settings.port) as listener, service, feeds:
        url, note = address(*listener.getsockname()[:2]), service.database.folder / ADDRESS_FILE
        note.with_suffix(".new").write_text(url + "\n")
        note.with_suffix(".new").replace(note)
        on_start(service, url)
        server.run([listener])
        note.unlink(missing_ok=True)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = (error.strerror or str(error)).split(" (while")[0]
        raise DaemonError(f"cannot listen on {host} port {port}: {reason}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
