"""A store of large rows, and a store of many event ids. Linux only.

    python benchmarks/large_store.py draws --periods 1200
    python benchmarks/large_store.py ids --millions 30

Each prints its figures, and exits 1 if one misses its target.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from daemons import COMMAND, Running, running

from densecast.store import Database, log
from densecast.store.publishing import published

MOST_PUBLISHED = 64  # MB
MOST_WRITES = 10  # times the input
MOST_GROWTH = 1.25  # of the peak of memory, over the second half of a run
MOST_LAG = 2  # seconds by which SQL may be behind


def draws(folder: Path, given: argparse.Namespace) -> list[str]:
    """Post forecasts that are samples, and return the targets that were missed."""
    posted, largest, peaks = 0.0, 0.0, []
    flags = "--combiners", given.combiners
    print("period  posted MB  written MB  peak memory MB  published MB  seconds")
    with running(folder, *flags) as daemon, httpx.Client(timeout=600, trust_env=False) as client:
        start = time.monotonic()  # publishing goes by the clock, so a slow run writes more
        for period in range(given.periods):
            for stream in range(given.streams):
                for events in _requests(stream, period, given.agents, given.draws):
                    body = json.dumps(events)
                    posted += len(body) / 1e6
                    client.post(
                        f"{daemon.url}/v1/events?wait=true",
                        content=body,
                        headers={"content-type": "application/json"},
                    ).raise_for_status()
                largest = max(largest, (folder / published.FILE).stat().st_size / 1e6)
            peaks.append(daemon.megabytes("VmHWM"))
            if (period + 1) % max(given.periods // 10, 1) == 0:
                figures = f"{posted:10.0f} {_written(daemon):11.0f} {peaks[-1]:15.0f}"
                seconds = time.monotonic() - start
                print(f"{period + 1:6} {figures} {largest:13.1f} {seconds:8.0f}", flush=True)
        lag = _lag(folder, given.streams * given.periods)
        writes = _written(daemon) / posted
    print(f"Writes were {writes:.1f} times the input. SQL was current after {lag:.1f} s.")
    exit_code = daemon.process.returncode
    (folder / published.FILE).unlink()
    with running(folder, *flags):
        restarted = _lag(folder, given.streams * given.periods)
    _back_up_and_restore(folder)
    met = {
        "the published file's size": largest < MOST_PUBLISHED,
        "writes": writes < MOST_WRITES,
        "flat memory": peaks[-1] < MOST_GROWTH * peaks[len(peaks) // 2],
        "current SQL": max(lag, restarted) < MOST_LAG,
        "a clean exit": exit_code == 0,
    }
    return [target for target, is_met in met.items() if not is_met]


def ids(folder: Path, given: argparse.Namespace) -> list[str]:
    """Back up and restore a store that holds only ids, which are random UUIDs."""
    count, uuids = (
        int(given.millions * 1e6),
        "SELECT md5(range::VARCHAR)::UUID::VARCHAR FROM range(?)",
    )
    with Database(folder) as store:
        store.execute("CREATE OR REPLACE TABLE raw.ids (id VARCHAR)")  # no backup reads the index
        store.execute(f"INSERT INTO raw.ids {uuids}", count)
        some = {each for (each,) in store.execute(uuids, min(count, 1_000))}
    with Database(_back_up_and_restore(folder)) as store:
        [(kept,)] = store.execute("SELECT count(*) FROM raw.ids")
        return [] if (kept, log.seen_ids(store, some)) == (count, some) else ["every id"]


def _requests(stream: int, period: int, agents: int, size: int) -> list[list[dict[str, object]]]:
    """A period's forecasts, and then its outcome."""
    rng = np.random.default_rng([stream, period])
    signal, place = np.sin(period / 9), {"stream": f"stream{stream}", "period": period}
    forecasts: list[dict[str, object]] = [
        {"type": "forecast", **place, "agent": f"agent{n}"}
        | {"density": {"kind": "samples", "values": rng.normal(mean, 1, size).tolist()}}
        for n, mean in enumerate(rng.normal(signal, np.linspace(0.2, 1.5, agents)))
    ]
    return [forecasts, [{"type": "observation", **place, "value": rng.normal(signal, 0.8)}]]


def _written(daemon: Running) -> float:
    """In MB, whether or not they have reached the disk yet."""
    counts = Path(f"/proc/{daemon.process.pid}/io").read_text()
    return int(counts.partition("wchar:")[2].split()[0]) / 1e6


def _lag(folder: Path, observations: int) -> float:
    """Seconds until SQL shows them all, up to a minute."""
    start = time.monotonic()
    while (waited := time.monotonic() - start) < 60:
        with published.connect(folder) as reader:
            if reader.execute("SELECT count(*) FROM observations").fetchall() == [(observations,)]:
                break
        time.sleep(0.1)
    return waited


def _back_up_and_restore(folder: Path) -> Path:
    backup, restored = folder.with_name("backup.duckdb"), folder.with_name("restored")
    _measure("backup", backup, "--data", folder)
    shutil.rmtree(folder)
    _measure("restore", backup, "--data", restored)
    return restored


def _measure(*arguments: object) -> None:
    start = time.monotonic()
    with subprocess.Popen([*COMMAND, *map(str, arguments)]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed")
    seconds = f"{time.monotonic() - start:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU)"
    print(f"{arguments[0]} took {seconds}, and at most {usage.ru_maxrss * 1_024 / 1e6:.0f} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases = parser.add_subparsers(required=True)
    large = cases.add_parser("draws")
    for name, default in {"streams": 10, "agents": 10, "draws": 2_000, "periods": 120}.items():
        large.add_argument(f"--{name}", type=int, default=default)
    large.add_argument("--combiners", default="auto,bps,equal_pool")
    large.set_defaults(case=draws)
    many = cases.add_parser("ids")
    many.add_argument("--millions", type=float, default=30)
    many.set_defaults(case=ids)
    given = parser.parse_args()
    with TemporaryDirectory() as scratch:
        if missed := given.case(Path(scratch) / "data", given):
            sys.exit(f"Missed: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
