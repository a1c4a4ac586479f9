"""Webhooks, with a real service and a receiver on 127.0.0.1."""

import hmac
import json
import threading
import time
from base64 import b64encode
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from feeds import forecast, month, observation, series
from processes import Daemon, densecast, eventually
from servers import Server, answer

from densecast.config import InputError, load_settings, parse_events
from densecast.daemon.feeds import Feeds
from densecast.daemon.ingest.requests import Request
from densecast.daemon.service.service import Service
from densecast.daemon.webhooks import links
from densecast.daemon.webhooks.webhook import signed_headers, signing_key

KEY = bytes(range(32))
SECRET = f"whsec_{b64encode(KEY).decode()}"


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", SECRET)
    with Server(answer(status=204)) as running:
        yield running


@pytest.fixture
def start(receiver, tmp_path):
    @contextmanager
    def start(combiners="equal_pool", **webhook):
        hook = {"url": f"{receiver.url}/hook", "secret": "${HOOK_SECRET}", "max_backoff": 0.05}
        given = {"data": tmp_path, "combiners": combiners, "webhook": {"desk": hook | webhook}}
        with Service(load_settings(None, {}, **given)) as service:

            def send(*events, history=False):
                service.submit(Request(parse_events(events), history)).result()
                service.applied({each["stream"] for each in events}).result()
                service.commit()

            with Feeds(service, links(service)) as feeds:
                yield SimpleNamespace(send=send, health=lambda: feeds.health()[0], service=service)

    return start


def _moves(receiver, daemon, stream="s"):
    """All that has been posted, once a last forecast has followed it."""
    daemon.send(forecast("a", "2099-01", -99, stream=f"{stream}.end"))
    eventually(lambda: receiver.requests and b".end" in receiver.requests[-1].body)
    return [json.loads(each.body)["data"] for each in receiver.requests[:-1]]


def _means(moves):
    return [round(move["forecast"]["mean"], 6) for move in moves]


def test_the_signature_is_that_of_the_conventions_own_example():
    key = signing_key("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")
    headers = signed_headers(
        key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}'
    )
    assert headers["webhook-signature"] == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_small_moves_add_up_and_are_posted_with_their_news_and_a_signature(start, receiver):
    with start(min_move=0.5) as daemon:
        daemon.send(forecast("a", "2030Q1", 1), forecast("b", "2030Q1", 1))
        for agent, mean in (("a", 1.4), ("a", 1.8), ("b", 1.4), ("b", 1.0)):
            daemon.send(forecast(agent, "2030Q1", mean))
        first, second = _moves(receiver, daemon)
    assert (first["previous"], first["change"], first["news"]) == (None, None, [])
    assert (second["previous"], second["change"]) == (first["forecast"], pytest.approx(0.6))
    told = [(x["source"], x["expected"], x["actual"], x["change"]) for x in second["news"]]
    assert told == [("a", 1, 1.8, pytest.approx(0.4)), ("b", 1, 1.4, pytest.approx(0.2))]
    request = receiver.requests[1]
    name, seconds = request.headers["webhook-id"], request.headers["webhook-timestamp"]
    digest = hmac.digest(KEY, f"{name}.{seconds}.".encode() + request.body, "sha256")
    assert request.headers["webhook-signature"] == f"v1,{b64encode(digest).decode()}"
    assert abs(int(seconds) - time.time()) < 300


def test_only_the_chosen_streams_and_one_combiner_are_posted(start, receiver):
    with start("median,equal_pool", streams="us/*") as daemon:
        daemon.send(*(forecast("a", "2030Q1", stream=name) for name in ("us/gdp", "de/gdp")))
        [move] = _moves(receiver, daemon, "us/s")
    assert (move["forecast"]["stream"], move["forecast"]["combiner"]) == ("us/gdp", "median")


@pytest.mark.slow
def test_posts_wait_in_order_through_an_outage_and_a_restart(start, receiver):
    with start() as daemon:
        daemon.send(forecast("a", "2030Q1", 1))
        eventually(lambda: daemon.health()["events"])
        receiver.answers = [answer("out to lunch", 503)]
        for mean in (2, 3):
            daemon.send(forecast("a", "2030Q1", mean))
        daemon.send(observation("2030Q1", 3))
        eventually(lambda: daemon.health()["failures"] > 2)
        assert daemon.health()["error"].endswith("503 Service Unavailable: out to lunch")
    tries = receiver.requests[1:]
    assert len({(each.headers["webhook-id"], each.body) for each in tries}) == 1
    receiver.answers, receiver.requests = [answer()], []
    with start() as daemon:
        moves = _moves(receiver, daemon)
        assert daemon.health()["health"] == "ok"
    assert (_means(moves), [move["change"] for move in moves]) == ([2, 3], pytest.approx([1, 1]))
    assert receiver.requests[0].headers["webhook-id"] == tries[0].headers["webhook-id"]


@pytest.mark.parametrize(
    ("refusal", "pause"),
    [(answer(status=429, retry_after=7200), 7200), (answer(status=307, location="/other"), 0)],
)
def test_a_redirect_is_a_failure_and_a_pause_that_is_asked_for_is_kept(
    start, receiver, refusal, pause
):
    receiver.answers = [refusal]
    with start() as daemon:
        daemon.send(forecast("a", "2030Q1"))
        due = eventually(lambda: daemon.health()["next_check"])
    soon = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 3600))
    assert ({each.path for each in receiver.requests}, due > soon) == ({"/hook"}, pause > 0)


def test_a_receiver_that_hangs_holds_up_neither_forecasts_nor_stopping(start, receiver):
    released = threading.Event()
    receiver.answers = [lambda _: released.wait()]
    with start(timeout="1d") as daemon:
        daemon.send(forecast("a", "2030Q1", 1))
        eventually(lambda: receiver.requests)
        daemon.send(forecast("a", "2030Q1", 2))
        assert daemon.service.database.execute("SELECT mean FROM latest_forecasts") == [
            (pytest.approx(2),)
        ]
    released.set()


@pytest.mark.parametrize("with_outcomes", [True, False])
def test_a_load_of_history_posts_only_where_it_leaves_the_newest_period(
    start, receiver, with_outcomes
):
    past = [x for x in series(30, timed=True) if with_outcomes or x["type"] == "forecast"]
    latest = [forecast("a", month(30), day, issued_at=f"{month(30)}-{day}") for day in (10, 11, 12)]
    with start() as daemon:
        daemon.send(*past, *latest, history=True)
        assert _means(_moves(receiver, daemon)) == [12]


@pytest.mark.slow
def test_a_days_curve_in_a_file_is_posted_whole(start, receiver):
    hours = [f"2020-01-02T{hour:02}:00Z" for hour in range(24)]
    with start() as daemon:
        daemon.send(*(forecast("a", x, n) for n, x in enumerate(hours)), history=True)
        assert _means(_moves(receiver, daemon)) == [*range(24)]


def test_a_new_webhook_leaves_the_past_alone(start, receiver, tmp_path):
    with Service(load_settings(None, {}, data=tmp_path, combiners="equal_pool")) as service:
        service.submit(Request(parse_events([forecast("a", "2030Q1")]))).result()
    with start() as daemon:
        assert _moves(receiver, daemon) == []


def test_a_stream_that_is_deleted_starts_afresh(start, receiver):
    with start(min_move=5) as daemon:
        daemon.send(forecast("a", "2030Q1", 1))
        eventually(lambda: daemon.health()["events"])
        daemon.service.editor.edit("s", None)
        daemon.send(forecast("a", "2030Q1", 2))
        assert [move["previous"] for move in _moves(receiver, daemon)] == [None, None]


@pytest.mark.parametrize(
    ("webhook", "words"),
    [
        ({"secret": "hunter2hunter2"}, "webhook desk: secret must be whsec_"),
        ({"secret": "${UNSET_SECRET}"}, "UNSET_SECRET is not set"),
        ({"url": "desk"}, "must start with http"),
        ({"min_move": -1}, "at least 0"),
    ],
)
def test_bad_settings_are_explained_without_the_secret(start, webhook, words):
    with pytest.raises(InputError, match=words) as caught, start(**webhook):
        pass
    assert "hunter" not in str(caught.value)


def test_a_combiner_that_no_stream_has_is_refused(receiver):
    hook = {"url": receiver.url, "secret": SECRET, "combiners": "tvw"}
    with pytest.raises(InputError, match="'tvw', which is not among the combiners"):
        load_settings(None, {}, webhook={"desk": hook})


@pytest.mark.slow
def test_one_that_is_down_shows_everywhere_and_resumes_after_a_kill(receiver, tmp_path):
    receiver.answers = [lambda handler: answer(f"no {handler.path}", 500)(handler)]
    text = f'url = "{receiver.url}/${{HOOK_PATH}}"\nsecret = "${{HOOK_SECRET}}"\n'
    (config := tmp_path / "densecast.toml").write_text(f"[webhook.desk]\n{text}")
    run = tmp_path / "data", "--config", config, "--combiners", "equal_pool"
    secrets = {"HOOK_PATH": "private-path", "HOOK_SECRET": SECRET}
    with Daemon(*run, **secrets) as daemon:
        assert daemon.post(forecast("a", "2030Q1", 1)).is_success
        health = eventually(lambda: (x := daemon.get("/v1/health")).get("webhooks") and x)
        assert (health["health"], daemon.http.get("/readyz").status_code) == ("degraded", 200)
        assert 'densecast_feed_up{feed="webhook:desk"} 0' in daemon.http.get("/metrics").text
        status = densecast("status", "--url", daemon.url).stdout
        assert "webhook:desk: the server answered 500" in status
        shown = f"{health} {status} {daemon.get('/v1/feeds')} {daemon.output.read_text()}"
        assert not any(secret in shown for secret in secrets.values())
    receiver.answers, receiver.requests = [answer()], []
    with Daemon(*run, **secrets) as daemon:
        eventually(lambda: daemon.get("/v1/feeds")[0]["events"])
    assert _means(json.loads(each.body)["data"] for each in receiver.requests) == [1]


@pytest.mark.parametrize(("secret", "status"), [("hunter2", 2), (SECRET, 0), ("${LATER}", 0)])
def test_check_refuses_a_secret_that_would_stop_the_daemon(tmp_path, secret, status):
    config = tmp_path / "densecast.toml"
    config.write_text(f'[webhook.desk]\nurl = "http://127.0.0.1/"\nsecret = "{secret}"\n')
    checked = densecast("check", config)
    assert checked.returncode == status
    assert ("webhook desk: secret must be whsec_" in checked.stderr) == bool(status)
    assert secret not in checked.stderr + checked.stdout
