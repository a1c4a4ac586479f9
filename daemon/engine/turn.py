"""One stream's part in a batch of the log: its events, its clock, and how it is to be played."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from ...config.strays import is_ahead
from ...config.times import DAY
from ...store.entries import Entry
from .methods.refits import Finished
from .ordering import MAX_KEY, MIN_KEY, Key, Placed
from .results.output import Output
from .state.evidence import Evidence
from .state.stream import Stream

Cause = Literal["observation", "settings", "withdrawal"]


@dataclass(eq=False)
class Turn:
    """One stream's part in a batch, which is passed to all the code that plays its events.

    With no `cause`, it plays new events. With one, it plays the stream's past again, and
    `replay.py` says what that means for the versions that have been issued.
    """

    stream: Stream
    evidence: Evidence  # the group's evidence, as far as this turn may see it
    head: Entry  # the batch's last entry
    finished: Finished | None  # gives the results of refits that ran in the background
    output: Output
    combiners: Sequence[str]  # that are to learn and forecast, which in a replay may be only some
    history: bool
    events: Sequence[Placed]
    cause: Cause | None = None
    is_quiet: bool = False  # in an upgrade, which publishes no new forecasts or diagnostics
    is_catching_up: bool = False  # with what an earlier release applied, as in `format_1.py`
    key: Key = MIN_KEY  # of the moment that is being played
    time: int = 0  # what its versions are stamped with
    # Among its events: the key of the last vintage of each period and variable, and the key of
    # each task's first backcast.
    ahead: dict[tuple[int, str], Key] = field(default_factory=dict)
    backcasts: dict[tuple[object, ...], Key] = field(default_factory=dict)
    stale: set[int] = field(default_factory=set)  # horizons not issued since an observation
    # In a replay: from when a version of each period and horizon can be final, and the key of each
    # forecast of a built-in agent's that is kept, by period, horizon, agent and variables.
    closing: dict[tuple[int, int], Key] = field(default_factory=dict)
    kept: dict[tuple[int, int, str, tuple[str, ...]], Key] = field(default_factory=dict)
    sealed: frozenset[int] = frozenset()  # the rounds that a replay may not date a version in

    def __post_init__(self) -> None:
        # A stream whose events state their times runs on their clock, and any other on the wall's.
        self.key, received = self.stream.seen.newest, self.head.received
        self.issued_before = self.stream.versions  # the number of its last version so far
        self.time = received if self.key.tier == 2 else min(self.key.time, received)

    @property
    def first_issue(self) -> Key:
        """The earliest key at which this turn could issue a version that becomes final."""
        anything = bool(self.stream.settings.agents)
        return min((k for k, e in self.events if anything or e.kind == "forecast"), default=MAX_KEY)

    def round_at(self, time: int) -> int:
        """Return the round of an export that holds a time: the start of its day.

        Where periods are not made of days, each time is a round of its own.
        """
        return time if self.stream.calendar.unit in ("second", "integer") else time - time % DAY

    def move_to(self, items: Sequence[Placed]) -> None:
        """Move the turn's clock, and the stream's, to the last of some events."""
        seen, self.key = self.stream.seen, max(items).key
        if self.history:
            self.time = self.key.time
        else:
            self.time = max(min(seen.newest.time, self.head.received), *(i.time for i in items))
            on_wall = seen.newest.tier == 2 or seen.newest == MIN_KEY  # or on no clock yet
            if on_wall and any(is_ahead(e.stated, e.received) for _, e in items):
                self.time = max(self.time, self.head.received)
        seen.newest = max(seen.newest, self.key)
