"""Backtests: the daemon's own log and engine, fed with history and never looking at the clock."""

import os
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ..config import InputError, Problem, Settings, load_settings
from ..config.settings import matches
from ..store import Database, database, log, published
from .engine.admission import Admission, Request
from .engine.engine import Engine
from .engine.predictors import is_among, patterns_of
from .engine.setup import check_methods, plan_of
from .engine.translation import new_setup
from .kernels import load_kernels
from .leaderboard import leaderboard, parse_start
from .readers import Input, read_frame, read_paths

_NEVER = 0  # when a backtest's events were received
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
    *inputs: pd.DataFrame | str | os.PathLike[str],
    forecasts: pd.DataFrame | None = None,
    observations: pd.DataFrame | None = None,
    out: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | None = None,
    streams: str | None = None,
    start: str | int | None = None,
    **settings: Any,
) -> Backtest:
    """Replay tables of forecasts and observations, given as DataFrames, files or folders.

    Any setting may be a keyword, as in `combiners=["bps"]`. `streams` is a pattern of the names to
    keep, `start` the leaderboard's first period, and `out` a folder to keep the results in.
    """
    path = None if config is None else Path(config)
    chosen = load_settings(path, **settings)
    check_methods(chosen, path)
    first = parse_start(start)
    named = {"forecasts": forecasts, "observations": observations}
    frames = {f"table {n}": each for n, each in enumerate(inputs, 1)} | named
    parts = [
        read_frame(f, name, chosen.tables)
        for name, f in frames.items()
        if isinstance(f, pd.DataFrame)
    ]
    if paths := [Path(each) for each in inputs if not isinstance(each, pd.DataFrame)]:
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


def select(parts: list[Input], pattern: str | None, settings: Settings) -> Input:
    """Join inputs, keeping the streams that match and their predictors. This empties `parts`."""
    if not (names := {event.stream for part in parts for event in part.events}):
        raise InputError("there are no forecasts or observations to replay")
    if not (wanted := {name for name in names if pattern is None or matches(name, pattern)}):
        raise InputError(f"no stream matches {pattern!r}")
    if wanted != names:
        setups = (new_setup(settings, name, [], history=True) for name in wanted)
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
        with (
            logged(data, settings, Path(scratch)) as store,
            ThreadPoolExecutor(settings.threads) as refits,
            ThreadPoolExecutor(settings.threads) as workers,
        ):

            def each(*work: Any) -> Iterator[Any]:
                for result in workers.map(*work):
                    tick(len(groups))
                    yield result

            data.events.clear()
            data.sources.clear()
            groups: dict[str, dict[str, int]] = defaultdict(dict)
            heads = log.recent_heads(store)
            for name, setup in sorted(log.setups(store).items()):
                load_kernels(plan_of(setup.settings).settings)
                groups[setup.group][name] = heads[name]
            engine = Engine(store, refits)
            work, size = list(groups.values()), 2 * settings.threads
            for first in range(0, len(work), size):
                due = dict(ChainMap(*work[first : first + size][::-1]))
                failed |= {name: error for name, _, error in engine.advance(due, each) if error}
                engine.unload(keep=0)
            published.publish(store, whole=True)
        for name in (database.FILE, published.FILE):
            (out / f"{name}.wal").unlink(missing_ok=True)
            os.replace(Path(scratch, name), out / name)
    return failed


@contextmanager
def logged(data: Input, settings: Settings, folder: Path) -> Iterator[Database]:
    """A new store whose log holds the input, as history."""
    with Database(folder) as store:
        [answer], _ = Admission(store, settings).admit([Request(data.events, True)], _NEVER)
        if isinstance(answer, InputError):
            raise answer.at(data.sources)
        yield store


def _claim(out: Path) -> None:
    """An earlier backtest may be replaced, but never what a daemon has stored."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out must be a folder")
    out.mkdir(parents=True, exist_ok=True)
    if (out / database.FILE).exists():
        with Database(out) as store:
            if log.last_received(store) > _NEVER:
                raise InputError(f"{out} holds a daemon's store; choose another --out folder")
