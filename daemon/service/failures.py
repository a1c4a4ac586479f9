"""Counting and logging the failures of the daemon's own work, and tracking those that persist."""

import logging
import time
from collections.abc import Callable, Hashable
from math import inf
from typing import NamedTuple

from prometheus_client import Counter

from ..engine.failures import describe
from ..health import Trouble

_PAUSE = 60  # seconds before the same failure is logged again
_GRACE = 2  # seconds in which a retry may mend a failure before it counts as trouble
# Only new events make the daemon try these again, and a daemon that is not ready may be sent none.
# So their failures lapse after this many seconds, unless they are repeated.
_LAPSE = {"log": 60, "checkpoint": 300}

logger = logging.getLogger(__name__)


class _Standing(NamedTuple):
    """A failure that has not been cleared, with the times of its first and last occurrence."""

    reason: str
    first: float
    last: float


class Failures:
    """The current failures, by part of the daemon and by job. A success clears only its own job."""

    def __init__(self, counter: Counter, clock: Callable[[], float] = time.monotonic) -> None:
        self._counter, self._clock = counter, clock
        self._reported: dict[str, tuple[str, float]] = {}  # each part's last failure, and when
        self._standing: dict[tuple[str, Hashable], _Standing] = {}  # by part and job

    def attempt(self, part: str, work: Callable[..., object], *arguments: object) -> bool:
        """Call `work`, note or clear its failure, and return whether it succeeded."""
        try:
            work(*arguments)
        except Exception as failure:
            self.note(part, failure, work)
            return False
        self.clear(part, work)
        return True

    def note(self, part: str, failure: Exception, job: Hashable = None) -> None:
        """Record a failure. The same message is logged at most once a minute."""
        now = self._clock()
        text = describe(failure)
        last, when = self._reported.get(part, ("", 0.0))
        if text != last or now - when > _PAUSE:
            self._reported[part] = text, now
            logger.error("%s failed: %s", part, text, extra={"part": part})
            logger.debug("where it failed", exc_info=failure)
        self._counter.labels(part, "").inc()
        old = self._standing.get((part, job))
        first = old.first if old and now - old.last <= _LAPSE.get(part, inf) else now
        self._standing[part, job] = _Standing(text, first, now)

    def clear(self, part: str, job: Hashable = None) -> None:
        self._standing.pop((part, job), None)

    def troubles(self) -> dict[str, Trouble]:
        """Return each part's oldest failure that has outlasted the grace period."""
        now = self._clock()
        standing = self._standing.copy().items()
        return {
            part: Trouble(part, reason, now - first)
            for (part, _), (reason, first, last) in sorted(standing, key=lambda s: -s[1].first)
            if now - first >= _GRACE and now - last <= _LAPSE.get(part, inf)
        }
