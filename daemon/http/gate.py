"""The checks that a request passes before its route: its origin, its token and its rate."""

import re
from functools import lru_cache
from ipaddress import ip_address

from fastapi import FastAPI, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...config.settings import Settings, matches
from .. import dashboard
from .callers import SAFE_METHODS, Callers
from .refusals import RefusalError, refuse

OPEN_PATHS = ("/healthz", "/readyz")

# Users' text is never taken for a page, nor an answer loaded into another site's page.
_ALWAYS = {b"x-content-type-options": b"nosniff", b"cross-origin-resource-policy": b"same-origin"}
_AUTHORITY = re.compile(r"(?:\[([^\]]*)\]|([^:]*))(?::\d*)?")
_HEADERS = b"host", b"sec-fetch-site", b"origin"
_PRIVATE_DOMAINS = (".localhost", ".internal")


class Gate:
    """ASGI middleware that applies those checks, and adds security headers to every answer."""

    def __init__(self, app: ASGIApp, owner: FastAPI, settings: Settings) -> None:
        """Guard `app`. `owner` is the FastAPI instance whose state a refusal needs."""
        self._owner = owner
        self._app = app
        self._settings = settings
        self._callers = Callers(settings)
        self._anonymous = not settings.tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                others = [pair for pair in message["headers"] if pair[0] not in _ALWAYS]
                message["headers"] = [*others, *_ALWAYS.items()]
            await send(message)

        scope["app"] = self._owner
        guarded = scope["type"] == "http" and scope["path"] not in OPEN_PATHS
        if scope.get("path") == "/readyz":
            request = Request(scope)
            request.state.may_read = self._may_read(request)
        answer = self._route(Request(scope)) if guarded else self._app
        await answer(scope, receive, send_marked)

    def _may_read(self, request: Request) -> bool:
        """Return whether the caller may read, and so be told the details in `/readyz`."""
        try:
            if self._anonymous:
                check_origin(request, self._settings)
            return self._callers.identify(request).reads
        except RefusalError:
            return False

    def _route(self, request: Request) -> ASGIApp:
        """Return the application if the request passes, and otherwise the refusal to send."""
        try:
            if self._anonymous:
                check_origin(request, self._settings)
            request.state.caller = caller = self._callers.identify(request)
            caller.allowance.spend()
            caller.authorize(request)
        except RefusalError as error:
            response = refuse(request, error)
            if (error.status, request.method, request.scope["path"]) == (401, "GET", "/"):
                response = dashboard.shell(401)
                response.headers.update(error.headers)
            return response
        return self._app


def check_origin(request: Request, settings: Settings) -> None:
    """Refuse a request from another site's web page. This protects a daemon with no token.

    A browser says where a request comes from, in headers that a page cannot set. Other clients send
    none of them. A page can also point its own name at this machine (DNS rebinding), and pass for
    the same origin; but that name is then in `Host`.
    """
    headers = request.headers
    first = dict(reversed(headers.raw))
    host, site, origin = [first.get(name, b"").decode("latin-1") for name in _HEADERS]
    name = _name_in(host)
    if not (_is_private(name) or name == settings.host.lower() or _is_listed(name, settings)):
        why = f"the daemon has no token, and {name!r:.80} is not among its allowed_hosts"
        raise RefusalError(403, why)
    if site:
        followed_link = request.method in SAFE_METHODS and request.scope["path"] == "/"
        followed_link &= headers.get("sec-fetch-dest") == "document"
        ours = site in ("same-origin", "none") or followed_link
    elif not origin:
        ours = True
    else:  # an old browser, or plain HTTP to another machine
        source = origin.partition("://")[2]
        proxied = _name_in(source) != name and _is_listed(_name_in(source), settings)
        ours = bool(source) and (source.lower() == host.lower() or proxied)
    if not ours:
        raise RefusalError(403, "the daemon has no token, so it refuses pages of other origins")


@lru_cache(maxsize=64)
def _name_in(authority: str) -> str:
    found = _AUTHORITY.fullmatch(authority)
    return (found[1] or found[2] or "" if found else authority).lower()


@lru_cache(maxsize=64)
def _is_private(name: str) -> bool:
    """Return whether a host is an IP address, or a name that nobody can register."""
    try:
        ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(_PRIVATE_DOMAINS)
    return True


def _is_listed(name: str, settings: Settings) -> bool:
    return any(matches(name, _name_in(pattern)) for pattern in settings.allowed_hosts)
