"""Backtests: the daemon's own log and engine, fed with history and never looking at the clock."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import pandas as pd

from ..config import InputError, Problem, Settings, load_settings
from ..config.settings import is_among, matches
from ..store import Database, database, log, published
from ..store.log import Entry
from .admission.admission import Admission
from .admission.orders import Request
from .admission.predictors import patterns_of
from .admission.translation import Templates
from .cluster import Workers, workers
from .engine.engine import Engine
from .engine.replaying import Played, play_whole_log
from .engine.setup import check_methods
from .evaluation.ranking import leaderboard
from .evaluation.spans import parse_bound
from .kernels import load_kernels_for
from .readers import Input, read_frame, read_paths

Table: TypeAlias = "pd.DataFrame | pd.Series[Any]"

_TABLES = pd.DataFrame, pd.Series
_NEVER = 0  # when a backtest's events were received
_AHEAD = 3  # groups for each worker
_HELD_STREAMS = 16  # whose checkpoints share a commit
_VIEWS = (
    "forecasts",
    "latest_forecasts",
    "final_forecasts",
    "scores",
    "weights",
    "members",
    "observations",
    "vintages",
    "agent_forecasts",
    "diagnostics",
    "figures",
)


@dataclass(frozen=True)
class Backtest:
    """The views of `forecasts.duckdb`, a leaderboard, and the input that was set aside."""

    forecasts: pd.DataFrame
    latest_forecasts: pd.DataFrame
    final_forecasts: pd.DataFrame
    scores: pd.DataFrame
    weights: pd.DataFrame
    members: pd.DataFrame
    observations: pd.DataFrame
    vintages: pd.DataFrame
    agent_forecasts: pd.DataFrame
    diagnostics: pd.DataFrame
    figures: pd.DataFrame
    leaderboard: pd.DataFrame
    set_aside: list[Problem]
    failed: dict[str, str]  # the error of each stream that could not be replayed


def backtest(
    *inputs: "Table | str | os.PathLike[str]",
    forecasts: "Table | None" = None,
    observations: "Table | None" = None,
    out: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    single_stream: str | None = None,
    streams: str | None = None,
    start: str | int | None = None,
    **settings: Any,
) -> Backtest:
    """Replay tables of forecasts and observations, given as DataFrames, Series, files or folders.

    Any setting may be a keyword, as in `combiners=["bps"]`. `streams` is a pattern of the names to
    keep, `start` the leaderboard's first period, and `out` a folder to keep the results in.
    """
    path = None if config is None else Path(config)
    try:
        chosen = load_settings(path, **settings).about(single_stream)
    except InputError as error:  # a keyword is not a flag
        problems = (p._replace(source=p.source and p.source.lstrip("-")) for p in error.problems)
        raise InputError(problems) from None
    check_methods(chosen, path)
    first = parse_bound("start", start)
    named = {"forecasts": forecasts, "observations": observations}
    frames = {f"table {n}": each for n, each in enumerate(inputs, 1)} | named
    parts = [_read(f, name, chosen) for name, f in frames.items() if isinstance(f, _TABLES)]
    if paths := [Path(each) for each in inputs if not isinstance(each, _TABLES)]:
        parts.append(read_paths(paths, chosen.tables))
    data = select(parts, streams, chosen)
    with TemporaryDirectory() as scratch:
        folder = Path(out or scratch)
        failed = run(data, chosen, folder)
        with published.connect(folder) as connection:
            views = {name: connection.sql(f"FROM {name} ORDER BY ALL").df() for name in _VIEWS}
    return Backtest(
        **views,
        leaderboard=leaderboard(views["scores"], first),
        set_aside=data.set_aside,
        failed=failed,
    )


def _read(table: Table, name: str, settings: Settings) -> Input:
    data = read_frame(pd.DataFrame(table), name, settings.tables)
    if name == "forecasts" and all(event.type != "forecast" for event in data.events):
        advice = 'give single_stream="NAME" if each column is an agent'
        raise InputError(f"forecasts has no column named agent; add one, or {advice}")
    return data


def select(parts: list[Input], pattern: str | None, settings: Settings) -> Input:
    """Join inputs, keeping the streams that match and their predictors. This empties `parts`."""
    if not (names := {event.stream for part in parts for event in part.events}):
        raise InputError("there are no forecasts or observations to replay")
    if not (wanted := {name for name in names if pattern is None or matches(name, pattern)}):
        raise InputError(f"no stream matches {pattern!r}")
    if wanted != names:
        templates = Templates(settings)
        setups = (templates.new_setup(name, [], history=True) for name in wanted)
        patterns = tuple({each for setup in setups for each in patterns_of(setup)})
        wanted |= {name for name in names if is_among(name, patterns)}
    data = Input([], [], [problem for part in parts for problem in part.set_aside])
    for part in parts:
        for event, source in zip(part.events, part.sources, strict=True):
            if event.stream in wanted:
                data.events.append(event)
                data.sources.append(source)
    parts.clear()
    return data


def run(
    data: Input, settings: Settings, out: Path, tick: Callable[[int], object] = bool
) -> dict[str, str]:
    """Write a backtest's files to `out`, and return the error of each stream that failed.

    `data` is emptied once it is in the log, since a hub's takes a gigabyte. `tick` is called as
    each group is done, with the number of them all.
    """
    _claim(out)
    failed: dict[str, str] = {}
    with TemporaryDirectory(prefix=".backtest-", dir=out) as scratch:
        with logged(data, settings, Path(scratch)) as (store, entries), workers(settings) as pool:
            data.events.clear()
            data.sources.clear()
            groups: dict[str, list[Entry]] = defaultdict(list)
            for entry in entries:
                groups[entry.group].append(entry)
            entries.clear()
            engine, count = Engine(store), len(groups)
            for played in _play_all(groups, pool):
                failed |= {name: error for name, _, error in engine.accept(played) if error}
                if engine.loaded > _HELD_STREAMS:
                    engine.unload(keep=0)
                tick(count)
            engine.unload(keep=0)
            engine.writer.commit()
            published.publish(store, whole=True)
        for name in (database.FILE, published.FILE):
            (out / f"{name}.wal").unlink(missing_ok=True)
            os.replace(Path(scratch, name), out / name)
    return failed


def _play_all(groups: dict[str, list[Entry]], pool: Workers) -> Iterator[Played]:
    """In order of name, and only a few ahead, so that results do not pile up."""
    running: deque[tuple[str, set[str], Future[Played]]] = deque()
    names = deque(sorted(groups))
    while names or running:
        while names and len(running) < _AHEAD * pool.size:
            entries = groups.pop(name := names.popleft())
            streams = {entry.stream for entry in entries}
            running.append((name, streams, pool.executor.submit(_play, name, entries)))
        name, streams, future = running.popleft()
        try:
            played = future.result()
        except Exception as failure:  # a cluster could not run it
            played = Played.failure(name, streams, failure)
        yield played


def _play(group: str, entries: list[Entry]) -> Played:
    for text in {entry.content for entry in entries if entry.kind == "settings"}:
        load_kernels_for(text)
    return play_whole_log(group, entries)


@contextmanager
def logged(data: Input, settings: Settings, folder: Path) -> Iterator[tuple[Database, list[Entry]]]:
    """A new store whose log holds the input as history, and the entries of that log."""
    with Database(folder) as store:
        [answer], entries = Admission(store, settings).admit([Request(data.events, True)], _NEVER)
        if isinstance(answer, InputError):
            raise answer.at(data.sources)
        yield store, entries


def _claim(out: Path) -> None:
    """An earlier backtest may be replaced, but never what a daemon has stored."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out must be a folder")
    out.mkdir(parents=True, exist_ok=True)
    if (out / database.FILE).exists():
        with Database(out) as store:
            if log.last_received(store) > _NEVER:
                raise InputError(f"{out} holds a daemon's store; choose another --out folder")
