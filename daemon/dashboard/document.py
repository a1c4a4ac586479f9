"""The HTML document, and the policy that lets it run its own scripts and no others."""

import hashlib
import json
from base64 import b64encode
from functools import cache
from importlib.resources import files
from string import Template

from fastapi.responses import HTMLResponse

_SCRIPTS = "sources.js", "charts.js", "saving.js", "cards.js", "app.js"


def shell(status: int = 200) -> HTMLResponse:
    """Return the page without data. With the status 401, it asks the reader for a token."""
    headers = {
        "Content-Security-Policy": f"{_policy()}; connect-src 'self'; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    return HTMLResponse(_document({"locked": status != 200}), status, headers)


def standalone(contents: dict[str, object]) -> str:
    """Return the page with its data inside, under a policy that allows no requests."""
    return _document(contents, f'<meta http-equiv="Content-Security-Policy" content="{_policy()}">')


@cache
def plotly_script() -> bytes:
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


@cache
def plotly_hash() -> str:
    return _hash(plotly_script())


def _document(contents: dict[str, object], policy: str = "") -> str:
    data = json.dumps(contents).replace("<", "\\u003c")  # so that no name can end the element
    parts = {"policy": policy, "style": _static("style.css"), "script": _static(*_SCRIPTS)}
    return Template(_static("page.html")).substitute(parts, contents=data)


@cache
def _policy() -> str:
    # A <script src> cannot send a token, so Plotly is fetched, and then run inline by its hash.
    # It adds styles of its own, which can fetch nothing under this policy.
    return (
        f"default-src 'none'; script-src '{_hash(_static(*_SCRIPTS).encode())}' '{plotly_hash()}'; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )


@cache
def _static(*names: str) -> str:
    return "\n".join((files(__package__) / "static" / name).read_text("utf-8") for name in names)


def _hash(content: bytes) -> str:
    return "sha256-" + b64encode(hashlib.sha256(content).digest()).decode()
