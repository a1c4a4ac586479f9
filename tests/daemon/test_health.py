"""What a daemon says of itself while some of its own work fails."""

import threading
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient
from feeds import forecast
from processes import Daemon, densecast, eventually
from prometheus_client import Counter

from densecast.config import load_settings, parse_events
from densecast.daemon.cli import status
from densecast.daemon.engine import engine
from densecast.daemon.feeds import Feeds
from densecast.daemon.http.app import create_app
from densecast.daemon.ingest.requests import Request
from densecast.daemon.service import failures, service
from densecast.daemon.service.failures import Failures
from densecast.store import checkpoints, log, results
from densecast.store.publishing.publisher import Publisher


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr(failures, "_GRACE", 0)
    settings = load_settings(None, {}, data=tmp_path / "data", combiners="equal_pool")
    with service.Service(settings) as daemon:
        app = create_app(daemon, Feeds(daemon), lambda: False)
        with TestClient(app, base_url="http://localhost") as http:

            def post(period, wait=True):
                return http.post("/v1/events", json=forecast("a", period), params={"wait": wait})

            post(1)
            eventually(lambda: http.get("/readyz").is_success)
            yield SimpleNamespace(service=daemon, get=http.get, post=post)


def _refuse(*_, **__):
    raise OSError("the disk is on fire")


@pytest.mark.parametrize(
    ("part", "owner", "name", "healths"),
    [
        ("log", log, "append", ["ok"]),
        ("results", results, "save_progress", ["degraded", "failed"]),
        ("checkpoint", checkpoints, "save", ["failed"]),
        ("publish", Publisher, "publish", ["degraded"]),
    ],
)
def test_work_that_keeps_failing_is_shown_until_it_is_mended(running, part, owner, name, healths):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, _refuse)
        if part == "checkpoint":
            patch.setattr(engine, "CHECKPOINT_EVERY", 1)
        running.post(2)
        eventually(lambda: running.get("/readyz").status_code == 503)
        assert "the disk is on fire" in running.get("/readyz").text
        assert "the disk is on fire" in running.get("/v1/dashboard/streams").text
        assert [each["part"] for each in running.get("/v1/health").json()["troubles"]] == [part]
        assert running.get("/v1/streams").json()[0]["health"] in healths
        metrics = running.get("/metrics").text
        assert f'trouble_seconds{{part="{part}",reason="OSError: the disk is on fire"}}' in metrics
        assert ('densecast_streams{health="ok"} 1' in metrics) == ("ok" in healths)
    running.post(3)
    eventually(lambda: running.get("/readyz").is_success)
    eventually(lambda: running.get("/v1/streams").json()[0]["health"] == "ok")


def test_publishing_that_hangs_is_shown(running, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(service, "_OVERDUE", 0.2)
    monkeypatch.setattr(Publisher, "publish", lambda _: released.wait())
    try:
        running.post(2)
        eventually(lambda: "forecasts.duckdb" in running.get("/readyz").text)
        assert running.get("/v1/streams").json()[0]["health"] == "degraded"
    finally:
        released.set()
    eventually(lambda: running.get("/readyz").is_success)


def test_a_group_that_is_behind_is_shown(running, monkeypatch):
    released, advance = threading.Event(), engine.Engine.advance
    monkeypatch.setattr(service, "_BEHIND", 0.2)
    monkeypatch.setattr(engine.Engine, "advance", lambda *a: released.wait() and advance(*a))
    try:
        running.post(2, wait=False)
        eventually(lambda: "backlog" in running.get("/readyz").text)
        assert "behind the log" in running.get("/v1/streams").json()[0]["stale"]
        running.service.submit(Request(parse_events([forecast("a", 1, stream="new")]))).result()
        eventually(lambda: running.get("/v1/streams").json()[0]["stream"] == "new")
        assert running.get("/v1/streams").json()[0]["health"] == "degraded"
    finally:
        released.set()
    eventually(lambda: running.get("/readyz").is_success)


def test_the_metrics_outlast_a_broken_store(running, monkeypatch):
    monkeypatch.setattr(running.service.database, "reopen", _refuse)
    running.service.database.broken = "the store failed"
    eventually(lambda: 'part="reopen",reason="OSError' in running.get("/metrics").text)
    running.service.database.broken = None


def test_a_stream_with_strays_is_degraded_and_they_are_named(running, capsys):
    running.service.engine.progress["s"].summary["strays"] = ["period 2062 is far ahead"]
    status._show_streams(streams := running.get("/v1/streams").json())
    assert streams[0]["health"] == "degraded"
    assert "period 2062 is far ahead" in capsys.readouterr().out
    assert "densecast_stray_streams 1" in running.get("/metrics").text


def test_a_failure_has_a_grace_and_only_its_own_job_or_time_ends_it():
    now = 0
    record = Failures(Counter("c", "", ["part", "method"], registry=None), lambda: now)
    for part in ("publish", "log"):
        record.attempt(part, _refuse)
    record.attempt("publish", list)
    seen = []
    for now in (1, 2, 61):  # noqa: B007
        seen.append(sorted(record.troubles()))
    assert seen == [[], ["log", "publish"], ["publish"]]


def test_status_and_the_metrics_name_a_real_failure_and_a_degraded_feed(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "bad.csv").write_text("nothing,useful\n1,2\n")
    with Daemon(tmp_path / "data", "--combiners=equal_pool", "--watch", inbox) as daemon:
        (daemon.folder / "forecasts.duckdb").unlink()
        (daemon.folder / "forecasts.duckdb" / "in the way").mkdir(parents=True)
        daemon.post(forecast("a", 1))
        eventually(lambda: daemon.http.get("/readyz").status_code == 503)
        eventually(lambda: daemon.get("/v1/feeds")[0]["health"] == "degraded")
        said = densecast("status", "--url", daemon.url, COLUMNS="250").stdout
        assert "cannot be brought up to date: IsADirectoryError" in said
        assert (said.count("degraded"), "bad.csv" in said) == (2, True)
        assert f'feed_degraded{{feed="{inbox}"}} 1' in daemon.http.get("/metrics").text
        assert daemon.stop() == 0
