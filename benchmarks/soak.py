"""Post a million events to one daemon, and see whether anything grows with them. Linux only.

Usage: python benchmarks/soak.py [PERIODS]

Each period has 1,000 events: 39 agents on 24 streams of a group under `auto`, and three agents on
ten streams, of which one has `bps` too. A subscriber, an SQL reader and a scraper stay attached.
Latency is that of a period's request, with its results. The daemon is never restarted: a restart
is timed on a copy of its folder, as a kill would have left it, up to the next period's results.
A shared machine's speed drifts, so each time is also given over that of some fixed work beside it.
"""

import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
import httpx
import pandas as pd
from daemons import Running, period_of, running
from suite.figures import seconds

from densecast.daemon import Client

STREAMS = {f"hub/{n}": 39 for n in range(24)} | {f"small{n}": 3 for n in range(10)}
CONFIG = 'combiners = ["auto"]\n[stream.small0]\ncombiners = ["auto", "bps"]\n'


def post(client: Client, period: int) -> float:
    events = [each for name, n in STREAMS.items() for each in period_of(name, period, n)]
    started = time.perf_counter()
    answer = client.send(events, wait=True)
    if answer["accepted"] != len(events) or "failed" in answer:
        raise RuntimeError(f"period {period} was not applied: {answer}")
    return time.perf_counter() - started


def fixed_work() -> float:
    return seconds(lambda: sum(n * n for n in range(200_000)))


def subscribe(url: str) -> None:
    live = httpx.stream("GET", f"{url}/v1/forecasts/live", timeout=None, trust_env=False)
    with suppress(httpx.TransportError), live as response:
        for _ in response.raise_for_status().iter_raw():
            pass


def read(url: str, folder: Path, done: threading.Event) -> None:
    while not done.wait(2):
        for path in ("/metrics", "/v1/forecasts/latest"):
            httpx.get(url + path, timeout=120, trust_env=False).raise_for_status()
        with duckdb.connect(folder / "forecasts.duckdb", read_only=True) as reader:
            reader.execute("FROM latest_forecasts; SELECT max(id) FROM forecasts").fetchall()


def restart_seconds(
    daemon: Running, folder: Path, period: int, *arguments: str
) -> tuple[float, float]:
    """The faster of two, while the first daemon stands still, and the time of the fixed work."""
    copy, times = folder.with_name("copy"), []
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(2):
            shutil.copytree(folder, copy)
            started = time.perf_counter()
            with running(copy, *arguments) as second, Client(second.url) as client:
                post(client, period)
                times.append(
                    (time.perf_counter() - started, median(fixed_work() for _ in range(25)))
                )
            shutil.rmtree(copy)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    return min(times)


def soak(folder: Path, periods: int) -> pd.DataFrame:
    (config := folder.with_suffix(".toml")).write_text(CONFIG)
    arguments, done, rows, size = ("--config", str(config)), threading.Event(), {}, periods // 10
    with ThreadPoolExecutor() as pool, running(folder, *arguments) as daemon:
        readers = pool.submit(subscribe, daemon.url), pool.submit(read, daemon.url, folder, done)
        with Client(daemon.url) as client:
            for tenth in range(1, 11):
                own = range((tenth - 1) * size, tenth * size)
                readings = [(post(client, t), fixed_work(), daemon.megabytes()) for t in own]
                latency, fixed, megabytes = map(median, zip(*readings, strict=True))
                rows[tenth] = {
                    "MB": megabytes,
                    "latency": latency,
                    "latency / fixed": latency / fixed,
                    "files": sum(each.is_file() for each in folder.rglob("*")),
                }
                if tenth in (2, 10):
                    restart, fixed = restart_seconds(daemon, folder, own.stop, *arguments)
                    rows[tenth] |= {"restart": restart, "restart / fixed": restart / fixed}
                print(f"tenth {tenth}: {rows[tenth]}", file=sys.stderr)
        done.set()
        readers[1].result()
    readers[0].result()
    table = pd.DataFrame(rows).T
    table.loc["last / second"] = table.loc[10] / table.loc[2]
    return table


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        found = soak(Path(scratch, "data"), int(sys.argv[1]) if sys.argv[1:] else 1_000)
    print(found.to_string(float_format="{:.2f}".format, na_rep=""))
