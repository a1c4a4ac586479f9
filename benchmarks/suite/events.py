"""The path of an event through a daemon, beside DuckDB alone on the same disk."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd
from daemons import period_of

from .figures import Figure, race, ratio, seconds
from .posting import Poster, fresh_daemon

AGENTS, HISTORY, BATCH = 5, 200, 1_000


class Live:
    """A stream with some history, which then gets its events one by one."""

    def __init__(self, poster: Poster, name: str, history: int) -> None:
        self._poster, self._name, self._periods = poster, name, count(history)
        past = [event for period in range(history) for event in period_of(name, period, AGENTS)]
        poster.post(past, "wait=true&history=true")

    def latency(self, read: bool = False) -> float:
        """The median over 20 periods. If `read`, each post is followed by a GET of its result."""
        times, latest = [], f"/v1/forecasts/latest?stream={self._name}"
        for _ in range(20):
            for event in period_of(self._name, next(self._periods), AGENTS):
                posted = self._poster.post([event])
                times.append(posted + (self._poster.ask("GET", latest)[1] if read else 0))
        return median(times)


def measure() -> Iterator[Figure]:
    with bare_table() as bare:
        yield from _latency(bare)
        yield from _ingest(bare)


@contextmanager
def bare_table() -> Iterator[duckdb.DuckDBPyConnection]:
    with TemporaryDirectory() as scratch, duckdb.connect(Path(scratch, "bare.duckdb")) as bare:
        yield bare.execute("CREATE TABLE events (seq BIGINT, event VARCHAR)")


def bare_commit(bare: duckdb.DuckDBPyConnection) -> float:
    """The median time to insert one event's text."""
    insert, row = "INSERT INTO events VALUES (?, ?)", (1, json.dumps(period_of("short", 0, 1)[0]))
    return median(seconds(lambda: bare.execute(insert, row)) for _ in range(150))


def _latency(bare: duckdb.DuckDBPyConnection) -> Iterator[Figure]:
    commit = partial(bare_commit, bare)
    with fresh_daemon("--combiners", "bps") as poster:
        short = Live(poster, "short", HISTORY)
        posts, commits = race(8, short.latency, commit)
        yield ratio("One event with wait=true / one bare commit", posts, commits)
        reads, commits = race(3, lambda: short.latency(read=True), commit)
        yield ratio("  and then reading its forecast", reads, commits)
    with (
        fresh_daemon("--combiners", "bps") as one,
        fresh_daemon("--combiners", "bps") as other,
    ):
        sides = Live(one, "long", 10 * HISTORY), Live(other, "short", HISTORY)
        yield ratio("  with ten times the history", *race(8, *(side.latency for side in sides)))


def _ingest(bare: duckdb.DuckDBPyConnection) -> Iterator[Figure]:
    """Each batch is one period of 100 streams with nine agents, under the default combiners."""
    periods = count()

    def batch(prefix: str, period: int) -> bytes:
        streams = (period_of(f"{prefix}{n}", period, 9) for n in range(BATCH // 10))
        return json.dumps([event for own in streams for event in own]).encode()

    def send(*senders: Poster) -> float:
        """The mean time for each of ten batches."""
        own = [next(periods) for _ in range(10 // len(senders))]
        bodies = [[batch(f"s{n}-", period) for period in own] for n in range(len(senders))]
        with ThreadPoolExecutor() as pool:
            return seconds(lambda: [*pool.map(_send_all, senders, bodies)]) / 10

    def insert() -> float:
        return seconds(lambda: bare.append("events", frame), 10)

    frame = pd.DataFrame({"seq": range(BATCH), "event": map(json.dumps, json.loads(batch("s", 0)))})
    with fresh_daemon() as one:
        other = Poster(one.daemon)
        alone, together, inserts = race(8, lambda: send(one), lambda: send(one, other), insert)
    yield Figure("Durable ingest in batches of 1,000, one sender", BATCH / alone, "events/s")
    yield Figure("  two senders", BATCH / together, "events/s")
    yield ratio("  one sender's batch / a bare insert of it", alone, inserts)


def _send_all(poster: Poster, bodies: list[bytes]) -> None:
    for body in bodies:
        if (answer := poster.ask("POST", "/v1/events", body)[0]).get("accepted") != BATCH:
            raise RuntimeError(f"the events were not taken: {answer}")
