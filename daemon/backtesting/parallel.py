"""Playing a backtest's groups on several cores or machines, which changes no result."""

import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack

from ...config import Settings
from ...store.entries import Entry
from ..engine.engine import Played, play_whole_log
from ..engine.methods.plan import make_method, plan_of
from ..engine.state.checkpoint import Checkpoints
from ..service.cluster import Workers, processes, workers
from ..service.kernels import load_kernels_for

WORTH_PROCESSES = 6.0
"""The seconds of work left that repay starting processes: a few times what that takes."""

_USUAL_PACE = 1e-4  # seconds for an event: a fifth of what the default combiners take
_AHEAD = 3  # groups for each worker

Groups = dict[str, list[Entry]]


def play_all(groups: Groups, settings: Settings) -> Iterator[tuple[Played, Checkpoints]]:
    """Yield each group's results and checkpoints in order of name, and remove it from `groups`.

    Unless the job is plainly large, they are played here until their pace shows that the rest would
    repay starting processes.
    """
    names = deque(sorted(groups))
    left = sum(map(_events, groups.values()))
    played, seconds = 0, 0.0
    texts = _settings_of(entry for entries in groups.values() for entry in entries)
    may_share = min(len(names), settings.threads) > 1
    with ExitStack() as stack:
        pool = None
        if may_share and settings.dask is None and left * _USUAL_PACE > WORTH_PROCESSES:
            pool = stack.enter_context(_workers_for(texts, settings))
            pool.executor.submit(_events, [])  # so that they do their imports meanwhile
        for text in texts if settings.dask is None else ():
            load_kernels_for(text)  # so that they are compiled once, and no part of the pace
        while names and settings.dask is None and not pool:
            pace = seconds / played if played else 0
            if may_share and len(names) > 1 and left * pace > WORTH_PROCESSES:
                break
            entries, started = groups.pop(names[0]), time.perf_counter()
            result = _play(names.popleft(), entries)
            seconds += time.perf_counter() - started
            played += _events(entries)
            left -= _events(entries)
            yield result
        if names:
            pool = pool or stack.enter_context(_workers_for(texts, settings))
            yield from _play_on(pool, names, groups)


def _workers_for(texts: Iterable[str], settings: Settings) -> AbstractContextManager[Workers]:
    if settings.dask is None and all(map(_can_travel, texts)):
        return processes(settings.threads)
    return workers(settings)


def _play_on(
    pool: Workers, names: deque[str], groups: Groups
) -> Iterator[tuple[Played, Checkpoints]]:
    """Play groups on some workers, giving out only a few ahead so that results do not pile up."""
    running: deque[tuple[str, set[str], Future[tuple[Played, Checkpoints]]]] = deque()
    while names or running:
        while names and len(running) < _AHEAD * pool.size():
            entries = groups.pop(name := names.popleft())
            streams = {entry.stream for entry in entries}
            running.append((name, streams, pool.executor.submit(_play, name, entries)))
        name, streams, future = running.popleft()
        try:
            result = future.result()
        except Exception as failure:  # a worker could not run it
            result = Played.failure(name, streams, failure), {}
        yield result


def _play(group: str, entries: list[Entry]) -> tuple[Played, Checkpoints]:
    for text in _settings_of(entries):
        load_kernels_for(text)
    played, points = play_whole_log(group, entries)
    played.output.notes = [each for each in played.output.notes if each[1].status == "failed"]
    return played, {owner: point.encoded() for owner, point in points.items()}


def _can_travel(text: str) -> bool:
    """Whether a new process could import each method in some settings, unlike a notebook's."""
    settings = plan_of(text).settings
    for role, names in (("combiner", settings.combiners), ("agent", settings.agents)):
        for name in names:
            module = type(make_method(settings, role, name)).__module__
            path = str(getattr(settings, role)[name]["method"]).partition(":")[0]
            in_a_file = path != "__main__" and getattr(sys.modules.get(path), "__spec__", None)
            if not (module.startswith("densecast.") or in_a_file):
                return False
    return True


def _settings_of(entries: Iterable[Entry]) -> set[str]:
    return {entry.content for entry in entries if entry.kind == "settings"}


def _events(entries: list[Entry]) -> int:
    return sum(entry.events for entry in entries)
