"""A real daemon's life: kills, stops, timers, and readers in other processes."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import duckdb
import httpx
from feeds import forecast, month, observation, series
from processes import Daemon, densecast, eventually

from densecast.store import Database, published

TWO = "--combiners", "bps,equal_pool"


def _query(folder, sql):
    with published.connect(folder) as connection:
        return connection.execute(sql).fetchall()


def _feed(url, stream, position, acknowledged):
    """Post a period at a time until the daemon dies, starting with the request that it cut off."""
    events = [event | {"id": f"{stream}{n}"} for n, event in enumerate(series(2000, stream=stream))]
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        for start in count(position[stream], 4):
            position[stream] = start
            try:
                http.post("/v1/events", json=events[start : start + 4]).raise_for_status()
            except httpx.TransportError:
                return
            acknowledged += [event["id"] for event in events[start : start + 4]]


def test_every_acknowledged_event_survives_sigkill_once(tmp_path):
    folder, rng = tmp_path / "data", random.Random(0)
    position, acknowledged = dict.fromkeys("xyz", 0), []
    for _ in range(5):
        with Daemon(folder, *TWO) as daemon, ThreadPoolExecutor(3) as pool:
            target = len(acknowledged) + rng.randrange(100, 400)
            feeds = [pool.submit(_feed, daemon.url, s, position, acknowledged) for s in position]
            try:
                eventually(lambda target=target: len(acknowledged) >= target)
            finally:
                daemon.process.kill()
        assert [feed.exception() for feed in feeds] == [None] * 3
    with Daemon(folder, *TWO) as daemon:
        assert densecast("verify", "--data", folder).returncode == 0
        assert daemon.stop() == 0
    with Database(folder) as store:
        logged = [row[0] for row in store.execute("SELECT id FROM raw.log WHERE id NOT NULL")]
    assert len(set(logged)) == len(logged)
    assert set(acknowledged) <= set(logged)
    shown = "SELECT (SELECT count(*) FROM vintages) + (SELECT count(*) FROM agent_forecasts)"
    assert _query(folder, shown) == [(len(logged),)]
    issued = "SELECT count(*) FROM forecasts WHERE cause = 'forecast'"
    assert _query(folder, issued) == [(len(logged) // 2,)]  # two combiners, four events a period
    assert _query(folder, "SELECT count(*) > 0 FROM diagnostics WHERE kind = 'refit'") == [(True,)]
    verified = densecast("verify", "--data", folder)
    assert (verified.returncode, "3 streams" in verified.stdout) == (0, True)


def test_a_second_process_reads_the_latest_forecasts_while_the_daemon_writes(tmp_path):
    stop, seen = threading.Event(), set()

    def write():
        for period in count():
            daemon.post(forecast("a", period, period), observation(period, period + 0.5))
            if stop.is_set():
                break
        return period

    def read():
        with duckdb.connect(tmp_path / "data" / "forecasts.duckdb", read_only=True) as reader:
            rows = reader.execute("SELECT period::INT, mean FROM latest_forecasts").fetchall()
        assert len(rows) <= 1
        assert all(abs(period - mean) < 1e-6 for period, mean in rows)
        seen.update(period for period, _ in rows)
        return seen

    with Daemon(tmp_path / "data", "--combiners", "median") as daemon, ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            eventually(lambda: len(read()) >= 5)
        finally:
            stop.set()
        eventually(lambda: writer.result() in read())


def test_sigterm_finishes_the_work_in_hand_even_with_a_subscriber(tmp_path):
    with Daemon(tmp_path / "data", *TWO) as daemon, daemon.http.stream("GET", "/v1/forecasts/live"):
        assert daemon.post(*series(60), wait=False).json()["accepted"] == 240
        assert daemon.stop() == 0
    assert _query(tmp_path / "data", "SELECT count(*) FROM final_forecasts") == [(120,)]
    assert "No daemon is running" in densecast("status", "--data", tmp_path / "data").stdout


def test_a_second_daemon_on_the_folder_or_the_port_is_refused(tmp_path):
    with Daemon(tmp_path / "data", "--combiners", "median") as daemon:
        same_folder = densecast("run", "--data", tmp_path / "data", "--port", 0)
        same_port = densecast(
            "run", "--data", tmp_path / "other", "--port", daemon.url.split(":")[-1]
        )
        status = densecast("status", "--data", tmp_path / "data")
        assert (same_folder.returncode, same_port.returncode) == (1, 1)
        assert "is in use by another densecast process" in same_folder.stderr
        assert "cannot listen on 127.0.0.1" in same_port.stderr
        assert f"running at {daemon.url}" in status.stdout


def test_the_timers_refit_a_quiet_stream_and_then_unload_it(tmp_path):
    timers = {"DENSECAST_REFIT_INTERVAL": "0.5s", "DENSECAST_IDLE_AFTER": "1s"}
    with Daemon(tmp_path / "data", *TWO, **timers) as daemon:
        daemon.post(*series(2), forecast("a", month(2)))
        eventually(
            lambda: daemon.get("/v1/forecasts/latest", combiner="bps")[0]["cause"] == "refit"
        )
        eventually(lambda: "densecast_loaded_streams 0.0" in daemon.http.get("/metrics").text)
        daemon.post(forecast("b", month(2)))
        assert [row["n_agents"] for row in daemon.get("/v1/forecasts/latest")] == [2, 2]


def test_a_long_history_on_one_stream_holds_up_no_other(tmp_path):
    with Daemon(tmp_path / "data", *TWO) as daemon:
        daemon.post(*series(2000, stream="long"), history=True, wait=False)
        daemon.post(forecast("a", 1))
        assert len(daemon.get("/v1/forecasts/density", stream="s", period=1)) == 2
        assert daemon.get("/v1/forecasts/latest", stream="long") == []
