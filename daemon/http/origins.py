"""Keeping web pages of other origins away from a daemon that has no token.

A browser says where a request comes from, in headers that a page cannot set. Other clients send
none of them. A page can also point its own name at this machine (DNS rebinding), and pass for
the same origin; but that name is then in `Host`.
"""

import re
from functools import lru_cache
from ipaddress import ip_address

from fastapi import Request

from ...config.settings import Settings, matches
from .callers import SAFE_METHODS
from .refusals import RefusalError

_AUTHORITY = re.compile(r"(?:\[([^\]]*)\]|([^:]*))(?::\d*)?")
_HEADERS = b"host", b"sec-fetch-site", b"origin"
_PRIVATE_DOMAINS = (".localhost", ".internal")


def check_origin(request: Request, settings: Settings) -> None:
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
    """Whether it is an address, or a name that nobody can register, such as a container's."""
    try:
        ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(_PRIVATE_DOMAINS)
    return True


def _is_listed(name: str, settings: Settings) -> bool:
    return any(matches(name, _name_in(pattern)) for pattern in settings.allowed_hosts)
