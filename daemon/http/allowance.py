"""One token's share of the daemon, so that a busy sender crowds out no other.

Only the event loop's thread uses it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...config import Settings
from .refusals import RefusalError

_BURST = 5  # seconds' worth of requests that may come at once


class Allowance:
    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self._full = max(_BURST * settings.max_request_rate, 1)
        self._credit, self._credited = self._full, clock()
        self._requests = self._bytes = 0

    def spend(self) -> None:
        """Count a request against the rate. One that is refused costs nothing."""
        rate, now = self._settings.max_request_rate, self._clock()
        self._credit = min(self._credit + rate * (now - self._credited), self._full)
        self._credited = now
        if self._credit < 1:
            why = f"over {rate:g} requests a second (max_request_rate); send events in batches"
            raise RefusalError(429, why, (1 - self._credit) / rate)
        self._credit -= 1

    @contextmanager
    def pending(self) -> Iterator[Callable[[int], None]]:
        """Hold a place in the queue. What it gives counts the request's bytes as they come."""
        most, room, own = self._settings.max_pending_requests, self._settings.max_pending_bytes, 0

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
