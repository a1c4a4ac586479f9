"""Authentication: which token a request bears, what it may do, and how much it may send."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from hmac import compare_digest

from fastapi import Request

from ...config import Settings
from .refusals import RefusalError

_BURST = 5  # seconds' worth of requests that may come at once
SAFE_METHODS = ("GET", "HEAD")


class Allowance:
    """One token's rate limit and quota of pending posts, so that it cannot crowd out others.

    Only the event loop's thread uses it.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self._full = max(_BURST * settings.max_request_rate, 1)
        self._credit = self._full
        self._credited = clock()
        self._requests = self._bytes = 0

    def spend(self) -> None:
        """Count a request against the rate. One that is refused costs nothing."""
        rate = self._settings.max_request_rate
        now = self._clock()
        self._credit = min(self._credit + rate * (now - self._credited), self._full)
        self._credited = now
        if self._credit < 1:
            why = f"over {rate:g} requests a second (max_request_rate); send events in batches"
            raise RefusalError(429, why, (1 - self._credit) / rate)
        self._credit -= 1

    @contextmanager
    def pending(self) -> Iterator[Callable[[int], None]]:
        """Count a post as pending, and yield a function that counts its bytes as they arrive."""
        most = self._settings.max_pending_requests
        room = self._settings.max_pending_bytes
        own = 0

        def charge(size: int) -> None:
            nonlocal own
            if self._bytes + size > room and self._bytes > own:  # one request alone always fits
                why = f"over {room} bytes are waiting to be stored (max_pending_bytes)"
                raise RefusalError(429, why, 1)
            own, self._bytes = own + size, self._bytes + size

        if self._requests >= most:
            raise RefusalError(429, f"{most} requests are waiting (max_pending_requests)", 1)
        self._requests += 1
        try:
            yield charge
        finally:
            self._requests, self._bytes = self._requests - 1, self._bytes - own


@dataclass(frozen=True)
class Caller:
    """The holder of one token, with its permissions and its allowance."""

    name: str  # of its token's setting
    allowance: Allowance
    reads: bool = False
    posts: bool = False
    agent: str | None = None  # the only one for which it may post

    def authorize(self, request: Request) -> None:
        """Refuse with 403 what this token may not do. Maintenance needs the full token."""
        reading = request.method in SAFE_METHODS
        posting = request.scope["path"] == "/v1/events"
        if not (self.reads if reading else self.posts and (posting or self.reads)):
            raise RefusalError(
                403, f"this token may only {'read' if self.reads else 'post events'}"
            )


class Callers:
    """All the tokens that the settings define."""

    def __init__(self, settings: Settings) -> None:
        self._anyone = Caller("token", Allowance(settings), reads=True, posts=True)
        holders = [
            (settings.token, self._anyone),
            (settings.read_token, Caller("read_token", Allowance(settings), reads=True)),
            (settings.write_token, Caller("write_token", Allowance(settings), posts=True)),
        ]
        for agent, token in settings.agent_tokens.items():
            caller = Caller(f"agent_tokens.{agent}", Allowance(settings), posts=True, agent=agent)
            holders.append((token, caller))
        self._known = [
            (sha256(secret.get_secret_value().encode()).digest(), caller)
            for secret, caller in holders
            if secret
        ]

    def identify(self, request: Request) -> Caller:
        """Return the caller whose token a request bears, or refuse with 401.

        Digests of all the tokens are compared, so that timing reveals neither a token nor its
        length.
        """
        if not self._known:
            return self._anyone
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        digest = sha256(given.encode("latin-1").strip()).digest()
        found = [caller for known, caller in self._known if compare_digest(known, digest)]
        if scheme.lower() != "bearer" or not found:
            raise RefusalError(401, "send the daemon's token as 'Authorization: Bearer <token>'")
        return found[0]
