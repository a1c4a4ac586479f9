"""Many live streams under the default combiners: memory, the cost of an event, and a restart."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from time import perf_counter

from daemons import period_of, running

from .figures import Figure, race, ratio
from .posting import Poster

STREAMS, AGENTS, TOGETHER = 10_000, 5, 100


class Fleet:
    """Each stream is alone in its group. It has learned from one period, and forecasts the next."""

    def __init__(self, poster: Poster, size: int) -> None:
        self.poster, self._size, self._turns, self._periods = poster, size, count(), count(2)
        for first in range(0, size, TOGETHER):
            names = [f"s{n}" for n in range(first, first + TOGETHER)]
            poster.post([event for name in names for event in self._step(name, 0, first=True)])

    def cold(self) -> float:
        """The mean time for each event, over a period of streams that have left memory."""
        lap, first = divmod(next(self._turns) * TOGETHER, self._size)
        events = [e for n in range(first, first + TOGETHER) for e in self._step(f"s{n}", 1 + lap)]
        return self.poster.post(events) / len(events)

    def hot(self) -> float:
        """The same for single events on one stream, with all the work that they leave behind."""
        events = [e for _ in range(5) for e in period_of("hot", next(self._periods), AGENTS)]
        return mean(self.poster.post([event]) for event in events)

    def _step(self, name: str, period: int, first: bool = False) -> list[dict]:
        """A period's outcome, and the next one's forecasts."""
        own = period_of(name, period, AGENTS)
        return [*(own if first else own[-1:]), *period_of(name, period + 1, AGENTS)[:-1]]


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as scratch:
        folders = {size: Path(scratch, str(size)) for size in (STREAMS, STREAMS // 10)}
        with ExitStack() as stack:
            many, few = (
                Fleet(Poster(stack.enter_context(running(folder))), size)
                for size, folder in folders.items()
            )
            yield ratio(
                "Ten times the streams: an event on a cold one", *race(8, many.cold, few.cold)
            )
            yield ratio("  on a hot one", *race(8, many.hot, few.hot))
            peak = many.poster.daemon.megabytes("VmHWM")
            yield Figure(f"Peak memory with {STREAMS:,} streams", [peak], "MB")
        size = (folders[STREAMS] / "store.duckdb").stat().st_size
        yield Figure("  their store", [size / 1e6], "MB")
        for size, folder in folders.items():
            yield Figure(
                f"Start-up with {size:,} streams", [start_up(folder) for _ in range(3)], "s"
            )


def start_up(folder: Path, **variables: str) -> float:
    """Until `/readyz` says so."""
    began = perf_counter()
    with running(folder, **variables) as daemon:
        taken = perf_counter() - began
        daemon.process.send_signal(signal.SIGKILL)
    return taken
