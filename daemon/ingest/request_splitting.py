"""Splitting a large history into requests that give the same results as one request would.

The streams of a group learn from each other, so a group goes whole if it fits, and otherwise in the
order in which its events became known. Its agents' predictors go with it, since each one that came
later would cost a replay.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import groupby

from ...config import Event, InputError, Settings
from ...config.calendars import Calendar
from ...config.periods import MONTHS_IN, parse_period
from ...config.settings import is_among
from ..engine.ordering import MIN_KEY, place
from .batch import EventBatch
from .duplicates import Duplicates
from .local_time import with_times_in_utc
from .predictors import patterns_of
from .translation import Templates, translate

_EVENTS_AT_ONCE = 2_000  # where whole groups share a request

Piece = list[int]
"""The positions in the history of the events of one request."""

_Rank = tuple[object, ...]
"""An event's sort key. A split falls between events that differ as early in it as possible."""

_FIRST: _Rank = (MIN_KEY.time, MIN_KEY, "", 0, 0, 0)


class HistorySplitter:
    def __init__(self, events: Sequence[Event], settings: Settings, known: Container[str]) -> None:
        """Prepare to split `events`. `known` are the streams that the daemon has already."""
        self._events, self._known = events, known
        self._templates = Templates(settings)
        self._sizes = [_size(event) for event in events]
        self._group_of = cache(lambda stream: settings.for_stream(stream).group_of(stream))
        self._ranks: dict[int, _Rank] = {}
        self._calendars: dict[str, Calendar] = {}  # of the streams that have been ranked

    def size(self, piece: Iterable[int]) -> int:
        """Estimate the bytes of a piece's request."""
        return sum(self._sizes[position] for position in piece)

    def split(self, limit: int, piece: Piece | None = None) -> list[Piece]:
        """Split the whole history, or one `piece`, into pieces of at most `limit` bytes.

        An event that is larger goes alone. A group that has to be split loses its repeated events.
        """
        groups = self._groups([*range(len(self._events))] if piece is None else piece)
        whole = [group for group in groups.values() if self.size(group) <= limit]
        pieces = list(self._pack(whole, limit, _EVENTS_AT_ONCE))
        for group in groups.values():
            if self.size(group) > limit:
                pieces += self._pack(self._runs(self._in_order(group), limit), limit, len(group))
        return [sorted(each) for each in pieces]

    def events(self, piece: Piece) -> list[Event]:
        """Return a piece's events.

        A stream's first request fixes its unit. So where a piece has too few dates to show the
        unit, they are respelled, as `2026Q4` for example.
        """
        events = {position: self._events[position] for position in piece}
        for stream, own in self._by_stream(piece).items():
            calendar = self._calendars.get(stream)
            if calendar is None or stream in self._known:
                continue
            periods = {i: parse_period(event.period) for i, event in own.items()}
            shown = Calendar.infer(periods.values(), from_spacing=True)
            if shown.unit != calendar.unit and calendar.unit in (*MONTHS_IN, "second"):
                for i in (i for i in own if self._ranks[i] != _FIRST):
                    label = calendar.label(calendar.resolve(calendar.read(own[i].period)))
                    events[i] = own[i].model_copy(update={"period": label})
        return list(events.values())

    def _groups(self, piece: Piece) -> dict[str, Piece]:
        """Return the positions by group, each joined to those that hold its predictors."""
        streams = self._by_stream(piece)
        keys = {stream: self._group_of(stream) for stream in streams}
        for stream in streams:
            if patterns := patterns_of(self._templates.new_setup(stream)):
                joined = {key for other, key in keys.items() if is_among(other, patterns)}
                keys |= {other: keys[stream] for other, key in keys.items() if key in joined}
        groups: dict[str, Piece] = defaultdict(list)
        for position in piece:
            groups[keys[self._events[position].stream]].append(position)
        return groups

    def _by_stream(self, piece: Piece) -> dict[str, dict[int, Event]]:
        streams: dict[str, dict[int, Event]] = defaultdict(dict)
        for position in piece:
            streams[self._events[position].stream][position] = self._events[position]
        return streams

    def _in_order(self, group: Piece) -> Piece:
        for stream, events in self._by_stream(group).items():
            if stream not in self._calendars:
                self._rank(stream, events)
        return sorted((i for i in group if i in self._ranks), key=self._ranks.__getitem__)

    def _rank(self, stream: str, events: dict[int, Event]) -> None:
        """Place a stream's events as a backtest would. Any that it would refuse come first."""
        positions = list(events)
        batch = EventBatch.of(events.values())
        with suppress(InputError):  # which the daemon will raise too
            batch = with_times_in_utc(batch, self._templates.settings_of)
        entries, setups, problems = translate(
            batch, history=True, templates=self._templates, known=lambda _: None
        )
        self._calendars[stream] = calendar = Calendar.loads(setups[stream].calendar)
        for problem in problems:
            if problem.field == "period" and problem.position is not None:
                self._ranks[positions[problem.position]] = _FIRST
        duplicates = Duplicates(entries, (), set())
        fresh = [entry for entry in duplicates.entries if duplicates.admit(entry, 0)]
        for key, entry in place(fresh, lambda _: (), calendar, MIN_KEY):
            for position in map(positions.__getitem__, entry.forecasts.seqs or [entry.seq]):
                rank = key.time, key, stream, entry.ordinal, entry.horizon, position
                self._ranks[position] = rank

    def _runs(self, ordered: Piece, limit: int, depth: int = 0) -> Iterator[Piece]:
        """Split ranked events by instant, and further only where an instant exceeds the limit."""
        if self.size(ordered) <= limit or depth == len(_FIRST):
            yield ordered
        else:
            for _, run in groupby(ordered, lambda position: self._ranks[position][depth]):
                yield from self._runs(list(run), limit, depth + 1)

    def _pack(self, runs: Iterable[Piece], limit: int, most: int) -> Iterator[Piece]:
        """Join consecutive runs into pieces of at most `limit` bytes and `most` events."""
        piece: Piece = []
        room = limit
        for run in runs:
            if piece and (self.size(run) > room or len(piece) + len(run) > most):
                yield piece
                piece = []
                room = limit
            piece += run
            room -= self.size(run)
        if piece:
            yield piece


def _size(event: Event) -> int:
    """Estimate an event's bytes as the client writes it, with a space after each separator."""
    text = event.model_dump_json(exclude_none=True)
    return len(text) + text.count(",") + text.count(":") + len(", ")
