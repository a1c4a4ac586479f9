"""A polled URL."""

import gzip
import json
import threading
import time

import pytest
from feeds import observation
from servers import Server, answer

from densecast.config import InputError

TABLE = "stream,period,value\ns,1,10\n"
NOON, LATER = "Mon, 05 Jan 2026 12:00:00 GMT", "Mon, 05 Jan 2026 14:00:00 GMT"


@pytest.fixture
def server():
    with Server() as running:
        yield running


def _poll(bench, server, *answers, at="/a.csv", **feed):
    server.answers = list(answers)
    return bench.start(url=server.url + at, **feed).check()


def _drip(start, then=lambda: None):
    def respond(handler):
        handler.wfile.write(start)
        then()
        while True:
            handler.wfile.write(b"x")
            time.sleep(0.01)

    return respond


def test_requests_are_conditional_across_restarts_and_add_only_news(bench, server):
    _poll(bench, server, answer(TABLE + "s,1,11\n", etag='"1"', last_modified=NOON, date=LATER))
    assert _poll(bench, server, answer(status=304))["health"] == "ok"
    asked = server.requests[-1].headers
    assert (asked["if-none-match"], asked["if-modified-since"]) == ('"1"', NOON)
    _poll(bench, server, answer(TABLE + "s,1,11\ns,2,20\n"), at="/moved.csv")
    assert "if-none-match" not in server.requests[-1].headers
    assert bench.values() == [10, 11, 20]


def test_a_file_fetched_in_the_second_of_its_change_is_fetched_again(bench, server):
    _poll(bench, server, answer(TABLE, last_modified=NOON, date=NOON))
    bench.check()
    assert "if-modified-since" not in server.requests[-1].headers


@pytest.mark.parametrize(
    ("at", "response", "feed"),
    [
        ("/a", answer(TABLE, content_type="text/csv; charset=utf-8"), {}),
        ("/a.php", answer(TABLE, content_disposition='attachment; filename="b.csv"'), {}),
        ("/a.json", answer(TABLE, content_type="application/json"), {"format": "csv"}),
        ("/a.CSV.gz?v=1.json", answer(gzip.compress(TABLE.encode())), {}),
        ("/", answer(json.dumps(observation(1, 10)), content_type="application/x-ndjson"), {}),
    ],
)
@pytest.mark.slow
def test_the_format_comes_from_the_setting_the_url_or_the_headers(
    bench, server, at, response, feed
):
    _poll(bench, server, response, at=at, **feed)
    assert bench.values() == [10]


def test_each_bad_answer_fails_with_its_cause_and_stores_nothing(bench, server):
    bomb = gzip.compress(b"\n" * 100_000)
    cases = {
        "503 Service Unavailable": [answer(TABLE, 503)],
        "304": [answer(status=304)],
        "over 1000 bytes": [answer(TABLE * 100, content_length=None)],
        "max_bytes": [answer(bomb, content_encoding="gzip")],
        "damaged": [answer(gzip.compress(TABLE.encode())[:-5], content_encoding="gzip")],
        "only gzip": [answer(TABLE, content_encoding="br")],
        "request failed": [answer(TABLE[:-2], content_length=len(TABLE))],
        "cut short": [answer(TABLE[:-2], content_length=None), answer(TABLE)],
        "web page": [answer("<!DOCTYPE html><p>Log in")],
        "redirects": [answer(status=302, location="/a.csv")],
        "a.csv line 3": [answer(TABLE + "s,2,oops\n")],
    }
    bench.start(url=f"{server.url}/a.csv", max_bytes=1000)
    for count, (cause, answers) in enumerate(cases.items(), 1):
        server.answers = answers
        health = bench.check()
        assert cause in health["error"]
        assert (health["health"], health["failures"], bench.values()) == ("failed", count, [])
    server.answers = [answer(TABLE)]
    health = bench.check()
    assert (health["health"], health["failures"], health["set_aside"]) == ("ok", 0, {})


def test_an_unknown_format_asks_for_the_setting(bench, server):
    assert "set format" in _poll(bench, server, answer(TABLE), at="/a")["error"]


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nslow: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_an_answer_that_drips_for_ever_times_out(bench, server, start):
    assert "within 0.3 s" in _poll(bench, server, _drip(start), timeout=0.3)["error"]


def test_stopping_does_not_wait_for_an_answer(bench, server):
    bench.start(url=server.url, timeout="1h")
    server.answers = [_drip(b"HTTP/1.1 200 OK\r\n\r\n", bench.stopping.set)]
    checking = threading.Thread(target=bench.check, daemon=True)
    checking.start()
    checking.join(240)
    assert not checking.is_alive()


@pytest.mark.parametrize("wait", ["7200", LATER])
def test_retry_after_is_obeyed_across_restarts(bench, server, wait):
    before = time.time()
    _poll(bench, server, answer(status=429, retry_after=wait, date=NOON))
    after = time.time()
    assert before <= bench.start(url=server.url).feed.due.timestamp() - 7200 <= after


def test_secrets_are_sent_to_their_own_host_and_shown_nowhere(bench, server, monkeypatch, caplog):
    key = "0123456789abcdef" * 5
    monkeypatch.setenv("FEED_KEY", key)
    with Server(answer(f"stream,period,value\ns,1,bad-{key}\n")) as other:
        redirect = answer(status=302, location=f"{other.url}/b.csv")
        health = _poll(bench, server, redirect, at="/a?k=${FEED_KEY}", headers={"k": "${FEED_KEY}"})
    assert (server.requests[0].path, server.requests[0].headers["k"]) == (f"/a?k={key}", key)
    assert "k" not in other.requests[0].headers
    assert "bad-***" in health["error"]
    stored = bench.service.database.execute("FROM raw.feeds")
    assert key[:12] not in f"{health} {caplog.text} {stored}"


def test_a_secret_that_is_missing_or_malformed_is_named_at_the_start(bench, server, monkeypatch):
    feed = {"url": server.url, "headers": {"k": "${FEED_KEY}"}}
    monkeypatch.delenv("FEED_KEY", raising=False)
    with pytest.raises(InputError, match="feed f: the environment variable FEED_KEY is not set"):
        bench.start(**feed)
    monkeypatch.setenv("FEED_KEY", "two\nlines")
    with pytest.raises(InputError, match="the header 'k' holds a character that HTTP forbids"):
        bench.start(**feed)
