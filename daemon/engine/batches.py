"""Applying one batch of the log to a stream. The same batches always give the same output."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from ...config.calendars import Calendar
from ...config.settings import StreamSettings
from ...store.log import EVENT_KINDS, Entry
from .facts import report_changes
from .output import Output, collect_notes
from .playing import Player
from .rebuilding import Rebuilder
from .setup import changed_combiners
from .state import Stream, TrackName
from .timeline import Placed, origin_of, place


def apply(
    stream: Stream,
    batch: Sequence[Entry],
    read_log: Callable[[int], list[Entry]],
    executor: Executor,
) -> Output:
    """`read_log(seq)` gives all the stream's entries up to that one."""
    head, output = batch[-1], Output()

    def rebuild(combiners: Sequence[str], cause: str) -> None:
        events = [entry for entry in read_log(head.seq) if entry.kind in EVENT_KINDS]
        Rebuilder(stream, head, executor, output, combiners, True, cause=cause).rebuild(events)

    for entry in batch:
        if entry.kind == "calendar":
            stream.calendar = Calendar(**json.loads(entry.content))
        elif entry.kind == "settings" and (changed := _change_settings(stream, entry, output)):
            rebuild(changed, "settings")
    player = Player(stream, head, executor, output, stream.settings.combiners, head.history)
    if events := [entry for entry in batch if entry.kind in EVENT_KINDS]:
        ordinals = [entry.ordinal for entry in events]
        if max(ordinals) - min(ordinals) < 100 * len(ordinals):
            stream.book.load(min(ordinals), max(ordinals))  # in one query, if they lie close
        placed = place(events, lambda p: stream.book[p].logged, stream.calendar, stream.seen.newest)
        if head.history and any(_changes_the_past(stream, item) for item in placed):
            rebuild(stream.settings.combiners, "observation")
        else:
            player.play(placed)
    for entry in batch:
        if entry.kind in ("refit", "adopt"):
            _decide_refits(player, entry)
    collect_notes(stream, output, player.time)
    report_changes(stream, output)
    stream.seq = head.seq
    stream.unsaved += len(batch)
    return output


def _change_settings(stream: Stream, entry: Entry, output: Output) -> list[str]:
    """Take on new settings. Returns the combiners that have to be rebuilt."""
    old, new = stream.settings, StreamSettings.model_validate_json(entry.content)
    stream.settings = new
    if not stream.seq:
        return []
    output.combiners = new.combiners
    stream.tracks = {
        name: track
        for name, track in stream.tracks.items()
        if name.role == "agent" or name.name in new.combiners
    }
    return sorted(changed_combiners(old, new))


def _changes_the_past(stream: Stream, item: Placed) -> bool:
    """Whether an event of history belongs before one that has been played, or would move one."""
    (key, entry), seen = item, stream.seen
    record, calendar = stream.book[entry.ordinal], stream.calendar
    if entry.kind == "forecast":
        moves = any(other.history and other.stated is None for _, other in record.vintages)
        if calendar.unit == "integer" and entry.stated is not None:
            moves |= any(origin_of(entry, calendar) < last for last in seen.observed.values())
    else:
        first = not set(entry.variables) <= record.values.keys()
        moves = first and seen.awaited is not None and entry.ordinal <= seen.awaited
    return moves or key < seen.newest


def _decide_refits(player: Player, entry: Entry) -> None:
    """The timer asks for refits, or the daemon says that one has finished."""
    detail = json.loads(entry.content)
    for name, track in list(player.stream.tracks.items()):
        if entry.kind == "refit":
            track.due |= track.wants_refit and track.refit is None
            adopted = player.refit(name)
        elif track.refit and (TrackName(*detail["track"]), detail["ticket"]) == (
            name,
            track.refit.ticket,
        ):
            adopted = player.adopt(name, detail.get("error"))
        else:
            continue
        if adopted and name.horizon is not None:
            player.refresh("refit", [name.horizon], [name.name])
