"""Post a million events to one daemon, and see whether anything grows with them. Linux only.

Usage: python benchmarks/soak.py [PERIODS]

Each period has 1,000 events: 39 agents on 24 streams of a group under `auto`, and three agents on
ten streams, of which one has `bps` too. A subscriber, an SQL reader and a scraper stay attached.
Latency is that of a period's request, with its results. A shared machine's speed drifts, so it is
also given over the time of some fixed work beside it. The daemon is never restarted: its folder is
copied as a kill would have left it, and in the end the two copies take turns to be started.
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
RESTARTS = 5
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


def copy_as_if_killed(daemon: Running, folder: Path, copy: Path) -> None:
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        shutil.copytree(folder, copy)
    finally:
        daemon.process.send_signal(signal.SIGCONT)


def restart_seconds(copy: Path, period: int, *arguments: str) -> float:
    """Up to the next period's results."""
    folder = shutil.copytree(copy, copy.with_name("restarted"))
    started = time.perf_counter()
    with running(folder, *arguments) as daemon, Client(daemon.url) as client:
        post(client, period)
        taken = time.perf_counter() - started
    shutil.rmtree(folder)
    return taken


def soak(folder: Path, periods: int) -> pd.DataFrame:
    (config := folder.with_suffix(".toml")).write_text(CONFIG)
    arguments, done, rows, size = ("--config", str(config)), threading.Event(), {}, periods // 10
    copies = {tenth: folder.with_name(f"tenth{tenth}") for tenth in (2, 10)}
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
                if tenth in copies:
                    copy_as_if_killed(daemon, folder, copies[tenth])
                print(f"tenth {tenth}: {rows[tenth]}", file=sys.stderr)
        done.set()
        readers[1].result()
    readers[0].result()
    restarts = [
        {tenth: restart_seconds(copy, tenth * size, *arguments) for tenth, copy in copies.items()}
        for _ in range(RESTARTS)
    ]
    table = pd.DataFrame(rows).T.assign(restart=pd.DataFrame(restarts).median())
    table.loc["last / second"] = table.loc[10] / table.loc[2]
    return table


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        found = soak(Path(scratch, "data"), int(sys.argv[1]) if sys.argv[1:] else 1_000)
    print(found.to_string(float_format="{:.2f}".format, na_rep=""))
