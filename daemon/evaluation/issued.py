"""Fetching the whole densities of combiners' forecasts, from a store or its running daemon."""

from base64 import b64decode
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...config import load_settings
from ...config.packing import Packed
from ...config.settings import Settings
from ..client import ADDRESS_FILE, Client, DaemonError
from ..engine.state.issued import Issued, read_issued


def fetch_issued(
    folder: Path, streams: Iterable[str], settings: Settings | None = None
) -> dict[str, Issued]:
    """Return each stream's densities by version, leaving out any that cannot be read.

    `settings`, or else the environment, gives the token for a daemon.
    """
    names = sorted(set(streams))
    if (found := read_issued(folder, names)) is not None:
        return found
    found, settings = {}, settings or load_settings()
    token = settings.token or settings.read_token
    with suppress(OSError, DaemonError):
        url = (folder / ADDRESS_FILE).read_text().strip()
        with Client(url, token.get_secret_value() if token else None, ca=settings.tls_ca) as client:
            for name in names:
                rows = client.issued(name)
                found[name] = {
                    r["version"]: Packed(r["shape"], b64decode(r["numbers"])) for r in rows
                }
    return found
