import json

import pytest
from feeds import observation
from servers import Server, answer
from typer.testing import CliRunner

from densecast.config import InputError
from densecast.daemon import Client, DaemonError, client
from densecast.daemon.cli import app

STORED = answer(json.dumps({"accepted": 1, "duplicates": 0, "seq": 1}))


def _refusal(status, pause):
    return answer(json.dumps({"detail": "not now"}), status, retry_after=pause)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(client, "sleep", taken.append)
    return taken


def test_it_tries_again_when_it_is_told_to(pauses):
    with Server(_refusal(429, 7), _refusal(503, 0), STORED) as server, Client(server.url) as sender:
        assert sender.send(observation(1, 1))["accepted"] == 1
    assert pauses == [7, 1]
    assert [json.loads(each.body) for each in server.requests] == [[observation(1, 1)]] * 3


@pytest.mark.parametrize(
    ("status", "pause", "expected"),
    [(429, 25, [25, 25]), (429, 61, []), (429, None, []), (503, "soon", []), (403, 1, [])],
)
def test_it_gives_up_at_the_end_of_its_patience_or_without_a_time(pauses, status, pause, expected):
    with (
        Server(_refusal(status, pause)) as server,
        Client(server.url) as sender,
        pytest.raises(DaemonError, match="not now") as caught,
    ):
        sender.send(observation(1, 1))
    assert (caught.value.status, pauses) == (status, expected)


def test_send_waits_for_a_busy_daemon(pauses, tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(observation(1, 1)))
    with Server(answer("[]"), _refusal(429, 120), STORED) as server:
        done = CliRunner().invoke(app, ["send", str(path), "--url", server.url])
    assert (done.exit_code, done.stdout, pauses) == (0, "1 events accepted, 0 duplicates\n", [120])


def test_a_token_that_no_header_can_hold_is_refused_unseen():
    with Server(STORED) as server, pytest.raises(InputError, match="control characters") as caught:
        Client(server.url, "open\nsesame")
    assert "sesame" not in str(caught.value)
