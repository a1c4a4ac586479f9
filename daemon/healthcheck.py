"""The image's health check: `python -m densecast.daemon.healthcheck` exits 0 if `/healthz` is 200.

It runs twice a minute, so it imports only the standard library. `http.client` obeys no proxy.
"""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import urlsplit

_PATIENCE = 4  # seconds, within the image's timeout


def main() -> int:
    problems = []
    for url in _addresses():
        if (problem := _ask(url)) is None:
            return 0
        problems.append(f"{url}/healthz: {problem}")
    print(*problems, sep="\n")
    return 1


def _addresses() -> list[str]:
    """Return the URLs to try: the one that the daemon left in its folder, or else the default."""
    try:
        folder = Path(os.environ.get("DENSECAST_DATA", "densecast-data"))
        return [(folder / "daemon.url").read_text().strip()]
    except OSError:  # it is still starting, or was given another folder
        port = os.environ.get("DENSECAST_PORT", "8750")
        return [f"{scheme}://127.0.0.1:{port}" for scheme in ("http", "https")]


def _ask(url: str) -> str | None:
    """Request `/healthz`, and return what is wrong, or None."""
    parts = urlsplit(url)
    try:
        if parts.scheme == "https":
            connection: HTTPConnection = HTTPSConnection(
                parts.netloc, timeout=_PATIENCE, context=_trusting_anyone()
            )
        else:
            connection = HTTPConnection(parts.netloc, timeout=_PATIENCE)
        connection.request("GET", "/healthz")
        response = connection.getresponse()
        text = response.read(200).decode(errors="replace")
    except (OSError, HTTPException) as error:
        return str(error)
    return None if response.status == 200 else f"{response.status} {text}"


def _trusting_anyone() -> ssl.SSLContext:
    """Return a TLS context that checks no certificate.

    The certificate bears the daemon's public name, not loopback, and the request holds no secret.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


if __name__ == "__main__":
    sys.exit(main())
