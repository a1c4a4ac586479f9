"""What a service does at once to save time: several groups, or the log and the engine."""

import threading

import pytest
from feeds import forecast, observation, series

from densecast.config import load_settings, parse_events
from densecast.daemon.engine import batches
from densecast.daemon.engine.engine import Engine
from densecast.daemon.engine.verify import verify
from densecast.daemon.ingest.requests import Request
from densecast.daemon.service.service import Service
from densecast.store import StoreError, log

STREAMS = "a/x", "a/y", "b/x", "b/y", "c"
FORECASTS = "SELECT stream, period, combiner, version, cause, quantiles FROM forecasts ORDER BY ALL"


def start(folder, combiners="auto,bps,equal_pool"):
    options = {"bps": {"particles": 64, "refit_every": 0, "min_diversity": 0}}
    return Service(load_settings(None, {}, data=folder, combiners=combiners, combiner=options))


def post(service, *events):
    service.submit(Request(parse_events(events))).result()
    return service.applied({event["stream"] for event in events}).result()


def rows(service, sql):
    service.commit()
    return service.database.execute(sql)


def period(number, streams=STREAMS):
    """Each stream's forecasts and outcome. One stream also has a revision, so is out of step."""
    own = {name: series(6, seed, name)[4 * number :][:4] for seed, name in enumerate(STREAMS)}
    own["b/x"].insert(0, observation("2000-01", number / 3, "b/x"))
    return [event for name in streams for event in own[name]]


@pytest.fixture
def together(monkeypatch):
    """The number of groups in each call that plays several."""
    counts, real = [], Engine.play_together
    monkeypatch.setattr(Engine, "play_together", lambda *a: counts.append(len(a[1])) or real(*a))
    return counts


def test_groups_that_share_a_request_get_what_they_would_alone(tmp_path, together):
    with start(tmp_path / "apart") as apart, start(tmp_path / "shared") as shared:
        for number in range(6):
            for group in (STREAMS[:2], STREAMS[2:4], STREAMS[4:]):
                post(apart, *period(number, group))
        assert together == []
        for number in range(6):
            assert post(shared, *period(number)) == {}
        assert together == [3] * 6
        assert rows(shared, FORECASTS) == rows(apart, FORECASTS)
        assert [each.problem for each in verify(shared.database)] == [None] * len(STREAMS)


def test_a_group_that_fails_takes_no_other_with_it(tmp_path, together, monkeypatch):
    real = batches.Batch.finish

    def finish(batch):
        if batch.group.name == "b/":
            raise ZeroDivisionError("b is broken")
        return real(batch)

    with start(tmp_path / "sound") as sound, start(tmp_path / "hit") as hit:
        for number in range(3):
            post(sound, *period(number))
        post(hit, *period(0))
        with monkeypatch.context() as patch:
            patch.setattr(batches.Batch, "finish", finish)
            failed = post(hit, *period(1))
        assert failed == dict.fromkeys(["b/x", "b/y"], "ZeroDivisionError: b is broken")
        assert together == [3] * 5
        assert post(hit, *period(2)) == {}
        assert rows(hit, FORECASTS) == rows(sound, FORECASTS)


@pytest.mark.parametrize("streams", [["s"], ["s", "t"]])
def test_events_that_were_played_but_could_not_be_logged_leave_no_trace(
    tmp_path, monkeypatch, streams
):
    played, real = threading.Event(), batches.Batch.finish

    def refuse(*_):
        assert played.wait(60)
        raise StoreError("the disk is on fire")

    with start(tmp_path, "equal_pool") as service:
        post(service, *(forecast("a", 1, 1.0, stream=name) for name in streams))
        service.engine.writer.watch("s")
        with monkeypatch.context() as patch:
            patch.setattr(batches.Batch, "finish", lambda batch: (real(batch), played.set())[0])
            patch.setattr(log, "append", refuse)
            with pytest.raises(StoreError, match="send them again: the disk is on fire"):
                post(service, *(forecast("lost", 1, 9.0, stream=name) for name in streams))
        assert played.is_set()
        assert [row["mean"] for row in service.engine.writer.latest("s")] == [1]
        assert (service.backlog.depth, service.backlog.errors()) == (0, {})
        assert post(service, *(forecast("b", 1, 3.0, stream=name) for name in streams)) == {}
        assert rows(service, "SELECT mean FROM forecasts WHERE stream = 's'") == [(1,), (2,)]
        assert rows(service, "SELECT DISTINCT agent FROM agent_forecasts ORDER BY 1") == [
            ("a",),
            ("b",),
        ]
        assert not any(each.problem for each in verify(service.database))


def test_live_events_are_served_while_every_thread_is_at_long_work(tmp_path, monkeypatch):
    begun, release, real = threading.Semaphore(0), threading.Event(), batches.Batch.begin

    def begin(batch):
        if batch.entries[-1].history:
            begun.release()
            assert release.wait(120)
        return real(batch)

    monkeypatch.setattr(batches.Batch, "begin", begin)
    with start(tmp_path, "equal_pool") as service:
        try:
            for name in "abc":  # of which the last waits, ahead of the live event
                service.submit(Request(parse_events(series(2, stream=name)), True)).result()
            assert all(begun.acquire(timeout=60) for _ in range(service.settings.threads))
            service.submit(Request(parse_events([forecast("a", 1)]))).result()
            assert service.applied(["s"]).result(timeout=10) == {}
            assert not begun.acquire(blocking=False)
        finally:
            release.set()
