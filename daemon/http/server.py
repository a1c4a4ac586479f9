"""Running the daemon under uvicorn, from opening its socket to a prompt stop on a signal."""

import asyncio
import gc
import logging
import os
import queue
import signal
import socket
import ssl
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType

import uvicorn
from prometheus_client import disable_created_metrics

from ...config import InputError, Settings
from ...store.files import drafting
from .. import kafka, webhooks
from ..client import ADDRESS_FILE, DaemonError, address
from ..feeds import Feeds
from ..service import cluster_health
from ..service.service import Service
from .app import create_app

_LAST_PATIENCE = 1  # seconds for a client that reads nothing, once the daemon is stopping
_DRAIN = 4  # seconds for which the backlog is still applied
_DEADLINE = 8  # seconds, within the 10 that Docker allows by default

logger = logging.getLogger(__name__)


def serve(settings: Settings, on_start: Callable[[Service, str], None]) -> None:
    """Run the daemon until a signal stops it. `on_start` is called with the service and its URL."""
    settings.check_exposure()
    if settings.tls_cert:
        _check_certificate(settings.tls_cert, settings.tls_key)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    countdown = _Countdown()
    # uvicorn raises a signal again once it has stopped, and this handler lets the process live on.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, countdown.begin)
    service = Service(settings)
    note = service.database.folder / ADDRESS_FILE
    countdown.halt = service.halt
    countdown.tidy = lambda: note.unlink(missing_ok=True)
    feeds = Feeds(
        service, [*kafka.links(service), *webhooks.links(service), *cluster_health.links(service)]
    )
    app = create_app(service, feeds, lambda: countdown.begun)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        interface="asgi3",
        ws="none",
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    server = _Server(config, settings.stall_timeout.total_seconds(), countdown)
    with _listen(settings.host, settings.port) as listener, service, feeds:
        url = address(settings.host, listener.getsockname()[1], tls=bool(settings.tls_cert))
        with drafting(note) as draft:
            draft.write_text(url + "\n")
        on_start(service, url)
        gc.freeze()  # what start-up has made is not looked through again
        server.run([listener])
        note.unlink(missing_ok=True)


class _Server(uvicorn.Server):
    """A uvicorn server that disconnects clients that stop reading, rather than wait for ever."""

    def __init__(self, config: uvicorn.Config, patience: float, countdown: "_Countdown") -> None:
        super().__init__(config)
        self._patience, self._countdown = patience, countdown

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._countdown.begin()
        super().handle_exit(sig, frame)

    async def on_tick(self, counter: int) -> bool:
        self.should_exit |= self._countdown.begun  # the signal may have come before it served
        return await super().on_tick(counter)

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        watch = asyncio.create_task(self._drop_stalled())
        try:
            await super().serve(sockets)
        finally:
            watch.cancel()

    async def _drop_stalled(self) -> None:
        since: dict[tuple[asyncio.Transport, int], float] = {}  # by the bytes that wait to be sent
        while True:
            await asyncio.sleep(_LAST_PATIENCE / 2)
            now = time.monotonic()
            patience = _LAST_PATIENCE if self.should_exit else self._patience
            transports = [connection.transport for connection in self.server_state.connections]
            unsent = [(each, each.get_write_buffer_size()) for each in transports]
            since = {state: since.get(state, now) for state in unsent if state[1]}
            for (transport, _), start in since.items():
                if now - start >= patience:
                    transport.abort()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = (error.strerror or str(error)).split(" (while")[0]
        raise DaemonError(f"cannot listen on {host} port {port}: {reason}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Countdown:
    """Ends the process soon after a stop signal, whatever it is doing.

    Python cannot interrupt a thread that is in a long batch, a refit or a call to a broker. But the
    store survives a kill at any moment, and the log holds all that was acknowledged. So if the
    orderly stop takes too long, the process saves what it can and exits.
    """

    def __init__(self) -> None:
        self.begun = False
        self.halt: Callable[[], object] = lambda: None  # takes no more work, and saves what is done
        self.tidy: Callable[[], object] = lambda: None  # the last thing before a forced end
        self._signals: queue.SimpleQueue[None] = queue.SimpleQueue()
        threading.Thread(target=self._run, daemon=True).start()

    def begin(self, *_: object) -> None:
        """Start the countdown, which cannot be called off. It is safe in a signal handler."""
        self.begun = True
        self._signals.put(None)

    def _run(self) -> None:
        self._signals.get()
        time.sleep(_DRAIN)
        threading.Thread(target=self.halt, daemon=True).start()
        time.sleep(_DEADLINE - _DRAIN)
        try:
            self.tidy()
            logger.warning("densecast has stopped in mid-work; the next start carries on")
        finally:
            os._exit(0)


def _check_certificate(certificate: Path, key: Path | None) -> None:
    """Raise `InputError` if the TLS certificate or its key cannot be used."""
    for name, path in (("tls_cert", certificate), ("tls_key", key)):
        try:
            if path:
                path.read_bytes()
        except OSError as error:
            raise InputError(f"{name}: cannot read {path}: {error.strerror}") from None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"tls_cert and tls_key: {certificate} must be a PEM certificate, and "
            f"{key or certificate} must hold its key, with no passphrase"
        ) from None
