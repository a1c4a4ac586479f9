"""Writing a backtest's folder: the log, the results, the checkpoints and the published file."""

import gc
import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

from duckdb import DuckDBPyConnection

from ...config import InputError, Settings
from ...config.periods import parse_period
from ...config.settings import is_among, matches
from ...config.times import DAY, SECOND
from ...store import Database, checkpoints, database
from ...store.entries import Entry
from ...store.files import remove_journals
from ...store.publishing import published
from ...store.results import progress
from ..engine.engine import Engine
from ..engine.methods.issue import STALE_NOTE
from ..engine.state.checkpoint import Checkpoints
from ..ingest.admission import Admission
from ..ingest.batch import EventBatch
from ..ingest.draft_commit import DraftCommit
from ..ingest.predictors import patterns_of
from ..ingest.requests import Request
from ..ingest.translation import Templates
from ..readers import EventColumns
from .parallel import play_all

_STALE = """
    SELECT stream, period, message, count(DISTINCT (stream, period)) OVER () FROM diagnostics
    WHERE kind = 'predict' AND starts_with(message, ?) ORDER BY stream, id LIMIT 1
"""
_NEVER = 0  # when a backtest's events were received
_HELD_STREAMS = 32  # whose checkpoints share a commit


def select(parts: list[EventColumns], pattern: str | None, settings: Settings) -> EventColumns:
    """Join inputs, keeping the streams that match and their predictors. This empties `parts`."""
    batch = parts[0].batch if parts else EventBatch()
    for part in parts[1:]:
        batch.extend(part.batch)
    sources = [*chain.from_iterable(part.sources for part in parts)]
    set_aside = [problem for part in parts for problem in part.set_aside]
    parts.clear()
    if not (names := set(batch.streams)):
        raise InputError("there are no forecasts or observations to replay")
    if not (wanted := {name for name in names if pattern is None or matches(name, pattern)}):
        raise InputError(f"no stream matches {pattern!r}")
    if wanted == names:
        return EventColumns(batch, sources, set_aside)
    setups = map(Templates(settings).new_setup, wanted)
    patterns = tuple({each for setup in setups for each in patterns_of(setup)})
    wanted |= {name for name in names if is_among(name, patterns)}
    kept = [position for position, name in enumerate(batch.streams) if name in wanted]
    return EventColumns(batch.take(kept), [sources[position] for position in kept], set_aside)


def look_ahead(batch: EventBatch, settings: Settings) -> list[str]:
    """Return warnings about streams of several periods a day whose forecasts may see too much."""
    timed = {x for x in set(batch.periods) if ":" in str(x) and parse_period(x).unit == "second"}
    if not timed:
        return []
    seconds = defaultdict(set)
    for stream, period in set(zip(batch.streams, batch.periods, strict=True)):
        if period in timed:
            seconds[stream].add(parse_period(period).ordinal)
    own = {
        stream: settings.for_stream(stream)
        for stream, times in sorted(seconds.items())
        if len({time * SECOND // DAY for time in times}) < len(times)
    }
    events = zip(batch.streams, batch.types, batch.times, batch.horizons, strict=True)
    untimed = {s for s, kind, time, h in events if time is None and h <= 1 and kind == "forecast"}
    cautions = {
        "the forecasts of {} have no times, so each period learns from the one before it, which "
        "a forecast made a day ahead could not have seen; if they were made on the day before, "
        "set day_ahead to the hour, as in --day-ahead 09:00": [
            stream for stream, each in own.items() if stream in untimed and not each.day_ahead
        ],
        "the built-in agents of {} forecast after each period, whatever day_ahead says, so their "
        "combination is not a day-ahead forecast": [
            stream for stream, each in own.items() if each.day_ahead and each.agents
        ],
    }
    return [
        text.format(repr(names[0]) + f" and {len(names) - 1} more" * (len(names) > 1))
        for text, names in cautions.items()
        if names
    ]


def run(
    data: EventColumns, settings: Settings, out: Path, tick: Callable[[int], object] = bool
) -> dict[str, str]:
    """Write a backtest's files to `out`, and return the error of each stream that failed.

    `data` is emptied once it is admitted. `tick` is called as each group is done, with the number
    of them all.
    """
    _claim(out)
    with (
        _rare_collections(),
        TemporaryDirectory(prefix=".backtest-", dir=out) as made,
        TemporaryFile(dir=out) as spool,
    ):
        scratch = Path(made)
        with Database(scratch, durable=False) as store:
            draft = admitted(data, settings, store)
            data.batch.clear()
            failed, points = _play(store, draft.entries, settings, tick, spool)
            published.clone(store)
            draft.write(store)
            for each in chain(_spooled(spool), [points]):
                with store.transaction():
                    checkpoints.save(store, each)
            store.checkpoint()
        for name in (database.FILE, published.FILE):
            remove_journals(out / name)
            os.replace(scratch / name, out / name)
    return failed


def closing_notes(connection: DuckDBPyConnection) -> list[str]:
    """Return notes on the predictors that built-in agents could not use, and on stale forecasts.

    Each note is given once, for all the streams alike.
    """
    streams: dict[str, list[str]] = defaultdict(list)
    for name, (_, summary) in sorted(progress(connection).items()):
        for note in summary.get("notes", ()):
            streams[note].append(name)
    more = {note: f" and {len(own) - 1} more" * (len(own) > 1) for note, own in streams.items()}
    notes = [f"{own[0]}{more[note]}: {note}" for note, own in streams.items()]
    for stream, period, note, count in connection.execute(
        _STALE, [STALE_NOTE.partition("{")[0]]
    ).fetchall():
        notes.append(f"{stream} {period}{f' and {count - 1} more' * (count > 1)}: {note}")
    return notes


def admitted(data: EventColumns, settings: Settings, store: Database) -> DraftCommit:
    """Check the input, and return it as history for a new store's log. Nothing is written yet."""
    [answer], draft = Admission(store, settings).consider([Request(data.batch, True)], _NEVER)
    if isinstance(answer, InputError):
        raise answer.at(data.sources)
    return draft


def _play(
    store: Database,
    entries: list[Entry],
    settings: Settings,
    tick: Callable[[int], object],
    spool: IO[bytes],
) -> tuple[dict[str, str], Checkpoints]:
    """Write the results. Returns the failures, and the checkpoints that are not in `spool`."""
    groups: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[entry.group].append(entry)
    engine, count = Engine(store), len(groups)
    failed: dict[str, str] = {}
    held: Checkpoints = {}
    for played, points in play_all(groups, settings):
        engine.accept(played)
        if played.error:
            failed |= dict.fromkeys(sorted(played.output.streams), played.error)
        engine.writer.keep_up()
        if len(held) > _HELD_STREAMS:
            pickle.dump(held, spool, pickle.HIGHEST_PROTOCOL)
            held = {}
        held |= points
        tick(count)
    engine.writer.commit()
    return failed, held


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Collect garbage seldom for a while, since a replay makes many rows and few cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 500_000))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _spooled(spool: IO[bytes]) -> Iterator[Checkpoints]:
    """Yield the checkpoints that `_play` has put in a temporary file to save memory."""
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)


def _claim(out: Path) -> None:
    """Make the output folder. It may hold an earlier backtest, but never a daemon's store."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out must be a folder")
    out.mkdir(parents=True, exist_ok=True)
    if (out / database.FILE).exists() and database.is_a_daemons(out):
        raise InputError(f"{out} holds a daemon's store; choose another --out folder")
