"""The limits on waiting, which are set low here, against daemons with capped memory and time."""

import json
from contextlib import ExitStack

import pytest
from feeds import forecast
from guarded import TOKENS, Capped, bearing
from processes import eventually

from densecast.config import Settings
from densecast.daemon.http.callers import Allowance
from densecast.daemon.http.refusals import RefusalError

LIVE = "/v1/forecasts/live"
SUBSCRIBE = f"GET {LIVE} HTTP/1.1\r\nHost: localhost\r\nLast-Event-ID: 0\r\n\r\n"


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    config = tmp_path_factory.mktemp("tight") / "config.toml"
    config.write_text(f"""
        max_pending_requests = 2
        max_pending_bytes = 20000
        max_subscribers = 2
        stall_timeout = "1h"
        levels = {[n / 1001 for n in range(1, 1001)]}
    """)
    with Capped(config.with_name("data"), "--config", config) as daemon:
        yield daemon


def _upload(size, header="Expect: 100-continue"):
    """The start of a request whose body lacks its last byte."""
    head = f"POST /v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: {size}\r\n"
    return f"{head}{header}\r\n\r\n" + "[".ljust(size - 1)


def _status(daemon, path):
    with daemon.http.stream("GET", path) as response:
        return response.status_code


def _busy(daemon, body, **options):
    def refusal():
        response = daemon.http.post("/v1/events", content=body, **options)
        return response.status_code == 429 and response

    response = eventually(refusal)
    assert int(response.headers["retry-after"]) >= 1
    return response.text


@pytest.mark.parametrize(
    ("sizes", "setting"), [([9, 9], "max_pending_requests"), ([19_999], "max_pending_bytes")]
)
def test_a_full_queue_refuses_until_it_has_room(tight, sizes, setting):
    with ExitStack() as stack:
        waiting = [stack.enter_context(tight.connect(_upload(size))) for size in sizes]
        for connection in waiting:  # a probe that came first would take an upload's place
            assert connection.recv(99).startswith(b"HTTP/1.1 100")
        tight.get("/healthz")  # by which time the daemon has read their bodies
        assert setting in _busy(tight, "[      ]")
        for connection in waiting:
            connection.sendall(b"]")
            assert connection.recv(12) == b"HTTP/1.1 200"
    assert tight.http.post("/v1/events", content="[]".ljust(30_000)).is_success


def test_subscribers_are_bounded_and_one_that_leaves_frees_its_place(tight):
    with tight.http.stream("GET", LIVE), tight.http.stream("GET", LIVE):
        refusal = tight.http.get(LIVE)
        assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "15")
        assert "max_subscribers" in refusal.text
    eventually(lambda: _status(tight, LIVE) == 200)


def _subscribed(daemon):
    connection = daemon.connect(SUBSCRIBE, receive_buffer=1_024)
    return connection if connection.recv(12) == b"HTTP/1.1 200" else connection.close()


@pytest.mark.slow
def test_a_subscriber_that_reads_nothing_holds_up_nobody(tight):
    """Each round is 8 MB, which is more than the buffers on its way can hold."""
    with eventually(lambda: _subscribed(tight)):
        for periods in (range(200), range(200, 400)):
            assert tight.post(*(forecast("a", n, stream="wide") for n in periods)).is_success
        with tight.http.stream("GET", LIVE, headers={"Last-Event-ID": "0"}) as response:
            rows = (line[6:] for line in response.iter_lines() if line.startswith("data: "))
            assert [json.loads(next(rows))["period"] for _ in range(400)][-1] == "399"
        assert tight.stop() == 0
    assert "in mid-work" not in tight.output.read_text()
    stalled = {"DENSECAST_STALL_TIMEOUT": "0.5", "DENSECAST_MAX_SUBSCRIBERS": "1"}
    with Capped(tight.folder, **stalled) as daemon, _subscribed(daemon):
        eventually(lambda: _status(daemon, LIVE) == 200)
        with daemon.connect(_upload(9, "Accept: */*")) as connection:
            assert connection.recv(12) == b"HTTP/1.1 408"


@pytest.mark.slow
def test_a_high_rate_refuses_only_its_token(tmp_path):
    (config := tmp_path / "config.toml").write_text(f"""
        max_request_rate = 2
        write_token = "{TOKENS["write"]}"
        read_token = "{TOKENS["read"]}"
    """)
    with Capped(tmp_path / "data", "--config", config) as daemon:
        hasty = (daemon.http.get("/v1/feeds", headers=bearing("read")) for _ in range(10_000))
        refusal = next(response for response in hasty if not response.is_success)
        assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "1")
        assert "max_request_rate" in refusal.text
        daemon.http.headers.update(bearing("write"))
        assert daemon.post(forecast("a", 1)).is_success
        assert daemon.http.get("/healthz").is_success


def test_the_rate_allows_a_burst_and_then_what_time_has_earned():
    now = 0.0
    allowance = Allowance(Settings(max_request_rate=0.4), lambda: now)
    for now, allowed, pause in ((0, 2, "3"), (2, 0, "1"), (2.6, 1, "3"), (1e6, 2, "3")):  # noqa: B007
        for _ in range(allowed):
            allowance.spend()
        with pytest.raises(RefusalError) as caught:
            allowance.spend()
        assert caught.value.headers == {"Retry-After": pause}
