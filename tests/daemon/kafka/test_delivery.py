"""A real daemon and a real broker."""

import json
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import duckdb
import pytest
from brokers import Broker
from feeds import forecast, observation
from processes import Daemon, eventually

from densecast.config import InputError, load_settings
from densecast.config.feeds import KafkaSettings
from densecast.daemon.feeds.health import CheckTimes, HealthTracker
from densecast.daemon.kafka import Link
from densecast.daemon.kafka import broker as clients
from densecast.daemon.kafka.topic_writer import OutgoingMessage, open_writer

pytestmark = pytest.mark.slow


@pytest.fixture
def broker():
    (broker := Broker()).start()
    yield broker
    broker.kill()


@pytest.fixture
def start(broker, tmp_path):
    def start(name="data", more="", **variables):
        (config := tmp_path / f"{name}.toml").write_text(f"""
            combiners = ["median"]
            [kafka]
            brokers = "{broker.address}"
            events = "events"
            forecasts = "forecasts"
            {more}
        """)
        return stack.enter_context(Daemon(tmp_path / name, "--config", config, **variables))

    with ExitStack() as stack:
        yield start


def _revisions(numbers):
    """With no id or time, so only its offset tells a message from one that comes again."""
    return [forecast("a", 1, float(n)) for n in numbers]


def _medians(rows):
    return [round(row["q50"]) for row in rows]


def _issued(daemon):
    return _medians(daemon.get("/v1/forecasts", stream="s"))


def _published(broker):
    return _medians(json.loads(message.value()) for message in broker.read("forecasts"))


def test_events_come_in_forecasts_go_out_and_bad_messages_get_a_reason(broker, start):
    bad = [b"{oops", None, forecast("a", 1) | {"density": {"kind": "normal", "mean": 0, "sd": -1}}]
    bad.append(forecast("a", "2020Q1"))  # which only the stream's calendar can refuse
    broker.send([forecast("a", 1, 2.0), forecast("b", 1, 4.0)], *bad, observation(1, 3.0), key="k")
    daemon = start()
    eventually(lambda: broker.committed() == 6)
    letters = broker.read("events.dead")
    reasons = [dict(each.headers())["densecast-reason"].decode() for each in letters]
    for reason, words in zip(reasons, ["not valid JSON", "empty", "sd is -1", "fit"], strict=True):
        assert words in reason
    assert [(each.key(), each.value()) for each in letters[:2]] == [(b"k", b"{oops"), (b"k", None)]
    [message] = eventually(lambda: broker.read("forecasts"))
    assert [json.loads(message.value())] == daemon.get("/v1/forecasts", stream="s")
    assert (message.key(), _issued(daemon)) == (b"s", [3])
    feed = daemon.get("/v1/feeds")[0]
    assert (feed["health"], feed["events"], feed["set_aside"]) == ("ok", 3, {"refused": 4})
    assert 'densecast_feed_up{feed="kafka:events"} 1.0' in daemon.http.get("/metrics").text
    assert daemon.stop() == 0


def test_a_message_is_read_in_its_streams_local_time(broker, start):
    broker.send(forecast("a", "2021-07-01 13:00"), forecast("a", "2021-10-31 02:00"))
    daemon = start(DENSECAST_TIMEZONE="Europe/Berlin", DENSECAST_DAY_AHEAD="09:00")
    [row] = eventually(lambda: daemon.get("/v1/forecasts", stream="s"))
    assert (row["period"], row["issued_at"]) == ("2021-07-01T11:00:00Z", "2021-06-30T07:00:00Z")
    [letter] = eventually(lambda: broker.read("events.dead"))
    assert b"occurs twice" in dict(letter.headers())["densecast-reason"]


def test_no_offset_is_committed_until_its_event_is_durable(broker, start):
    broker.send(*_revisions(range(3)))
    full = start(DENSECAST_MIN_FREE_BYTES=str(2**60))
    eventually(lambda: "min_free_bytes" in str(full.get("/v1/feeds")[0]["error"]))
    assert (full.stop(), broker.committed() <= 0) == (0, True)
    daemon = start()
    eventually(lambda: broker.committed() == 3)
    eventually(lambda: _issued(daemon) == [0, 1, 2])


def test_killing_the_daemon_loses_and_doubles_nothing(broker, start):
    for turn in range(3):
        daemon = start()
        broker.send(b"bad", *_revisions(range(100 * turn, 100 * turn + 100)))
        eventually(lambda: len(_issued(daemon)) > 100 * turn)  # noqa: B023
        daemon.process.kill()
        daemon.process.wait()
    daemon = start()
    eventually(lambda: broker.committed() == 303 and len(_published(broker)) >= 300)
    assert _issued(daemon) == _published(broker) == [*range(300)]
    assert len(broker.read("events.dead")) == 3


def test_restarting_the_broker_loses_and_doubles_nothing(broker, start):
    daemon = start()
    broker.send(*_revisions(range(5)))
    eventually(lambda: _published(broker) == [*range(5)])
    broker.kill()
    assert daemon.post(*_revisions([5])).is_success
    eventually(lambda: daemon.get("/v1/feeds")[0]["health"] == "failed")
    broker.start()
    broker.send(*_revisions(range(6, 20)))  # more than before, so the old offset exists again
    eventually(lambda: len(_published(broker)) >= 15)
    assert (_issued(daemon), _published(broker)) == ([*range(20)], [*range(5, 20)])


def test_what_arrived_before_a_crash_is_not_sent_again(broker):
    cluster = clients.Broker(KafkaSettings(brokers=broker.address, forecasts="forecasts"))
    letters = [OutgoingMessage(name, b"key", name.encode()) for name in "abc"]
    with open_writer(cluster, "forecasts", None, set()) as first:
        stored = dict(first.ends)
        first.send(letters[:2])
    with open_writer(cluster, "forecasts", stored, set("abc")) as second:
        second.send(letters)
    assert [message.value() for message in broker.read("forecasts")] == [b"a", b"b", b"c"]


def test_two_daemons_share_the_partitions_and_one_query_reads_both(broker, start, tmp_path):
    for partition, group in enumerate(("east", "west")):
        events = [forecast("a", 1, stream=f"{group}/{n}") for n in (1, 2)]
        broker.send(*events, partition=partition, key=group)
    broker.send(forecast("a", 1, stream="west/3"), key="east")
    daemons = [start(name, f"partitions = [{n}]") for n, name in enumerate(("east", "west"))]
    sql = f"""
        ATTACH '{tmp_path}/east/forecasts.duckdb' AS east (READ_ONLY);
        ATTACH '{tmp_path}/west/forecasts.duckdb' AS west (READ_ONLY);
        SELECT list(stream ORDER BY stream)
        FROM (FROM east.final_forecasts UNION ALL FROM west.final_forecasts)
    """
    streams = ["east/1", "east/2", "west/1", "west/2"]
    eventually(lambda: duckdb.connect().execute(sql).fetchall() == [(streams,)])
    assert [[s["stream"] for s in each.get("/v1/streams")] for each in daemons] == [
        streams[:2],
        streams[2:],
    ]
    [letter] = eventually(lambda: broker.read("events.dead"))
    assert b"its key must be 'west'" in dict(letter.headers())["densecast-reason"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "name a topic"),
        ({"events": "a", "forecasts": "a"}, "that the daemon writes to"),
        ({"forecasts": "a", "partitions": [0]}, "need a topic for events"),
        ({"events": "a", "options": {"sasl": {"password": "hunter2"}}}, "names in quotes"),
        ({"events": "a", "options": {"sasl.password": "${NOT_SET}"}}, "NOT_SET"),
        ({"events": "a", "options": {"no.such": 1}}, "no.such"),
    ],
)
def test_bad_settings_are_named(table, words):
    with pytest.raises(InputError, match=words) as caught:
        clients.Broker(load_settings(None, {}, kafka={"brokers": "127.0.0.1:1"} | table).kafka)
    assert "hunter2" not in str(caught.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(InputError, match=r"pip install 'densecast\[kafka\]'"):
        clients.Broker(KafkaSettings(brokers="127.0.0.1:1", events="events"))


def test_a_link_keeps_trying_through_a_long_outage():
    pauses = []
    link = SimpleNamespace(tracker=HealthTracker("kafka:a", CheckTimes()), _serve=lambda _: 1 / 0)
    link.longest_pause, link._redact = Link.longest_pause, str
    Link.run(link, SimpleNamespace(is_set=lambda: len(pauses) == 2_000, wait=pauses.append))
    assert (pauses[:2], pauses[-1]) == ([0.5, 1], 10)
