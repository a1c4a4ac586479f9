"""The form of the log, and the secrets that stay out of it."""

import json
import logging
import os
import pty
import subprocess
import sys
from base64 import b64encode

import pytest
from processes import Daemon, densecast, eventually
from servers import Server, answer

from densecast.daemon.logs import Lines

CONFIG = """
combiners = "equal_pool"
[feed.office]
url = "{url}/gdp.csv?series=GDPC1&api_key=written-key&user=${{OFFICE}}"
headers = {{ Authorization = "Bearer header-key" }}
every = "0.1s"
[feed.bank]
url = "{login}/gdp.csv"
every = "0.1s"
"""
BASIC = b64encode(b"ann:url-password").decode()
SECRETS = "written-key", "variable-key", "header-key", "url-password", BASIC, "sesame"
SCRIPT = """
import threading, warnings
from densecast.config import load_settings
from densecast.daemon import logs
logs.configure(debug=False)
logs.configure_daemon(load_settings())
logs.logger.info("hello")
warnings.warn("careful")
threading.Thread(target=int, args=["sesame"]).start()
"""


def _format(lines, message, **fields):
    return lines.format(logging.makeLogRecord({"msg": message, "levelname": "INFO", **fields}))


def _script_log(terminal, **variables):
    reader, writer = pty.openpty() if terminal else os.pipe()
    variables = {"DENSECAST_TOKEN": "sesame", **variables}
    subprocess.run(
        [sys.executable, "-c", SCRIPT], stderr=writer, env=os.environ | variables, check=True
    )
    os.write(writer, b"\0")
    text = b""
    while not text.endswith(b"\0"):
        text += os.read(reader, 65_536)
    os.close(reader)
    os.close(writer)
    return text[:-1].decode()


def test_a_service_logs_json_lines_even_for_warnings_and_threads_that_die():
    hello, warning, death = map(json.loads, _script_log(terminal=False).splitlines())
    assert hello.pop("time").endswith("Z")
    assert hello == {"level": "info", "logger": "densecast", "message": "hello"}
    assert (warning["level"], "careful" in warning["message"]) == ("warning", True)
    assert death["traceback"].endswith("invalid literal for int() with base 10: '***'")


def test_a_terminal_gets_text_unless_the_settings_say_otherwise():
    assert _script_log(terminal=True).splitlines()[0].endswith("Z INFO hello")
    chosen = _script_log(terminal=True, DENSECAST_LOG_FORMAT="json", DENSECAST_LOG_LEVEL="error")
    assert json.loads(chosen)["level"] == "critical"


@pytest.mark.parametrize("as_json", [True, False])
@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("GET https://ann:p@ss@host/a?key=1&b=2 failed", "GET https://***@host/a?*** failed"),
        ("headers: Authorization: Bearer abc", "headers: Authorization: Bearer ***"),
        ("s\\é me, s%5C%C3%A9%20me or " + repr("s\\é me"), "***, *** or '***'"),
        ("at http://127.0.0.1:8750, for a@b?", "at http://127.0.0.1:8750, for a@b?"),
    ],
)
def test_secrets_are_hidden_and_the_rest_is_kept(as_json, message, shown):
    line = _format(Lines(as_json, ["s\\é me"]), message, stream=message)
    if as_json:
        assert json.loads(line)["message"] == json.loads(line)["stream"] == shown
    else:
        assert line.endswith(f" INFO {shown}")


@pytest.mark.parametrize("as_json", [True, False])
def test_a_message_cannot_start_a_line_or_steer_the_terminal(as_json):
    assert _format(Lines(as_json), "a\nERROR forged\r\x1b[2J\x9b\u2028\udcff").isprintable()


def test_a_daemon_logs_no_token_and_no_key_that_a_feeds_server_repeats(tmp_path):
    rows = "".join(f"gdp,{year},x {secret}\n" for year, secret in enumerate(SECRETS[:3], 2001))
    bank_rows = f"gdp,2001,x url-password\ngdp,2002,x {BASIC}\n"
    with (
        Server(answer(status=403), answer(f"stream,period,value\n{rows}")) as office,
        Server(answer(f"stream,period,value\n{bank_rows}")) as bank,
    ):
        login = bank.url.replace("//", "//ann:url-password@")
        (tmp_path / "c.toml").write_text(CONFIG.format(url=office.url, login=login))
        variables = {"DENSECAST_TOKEN": "sesame", "DENSECAST_DEBUG": "1", "OFFICE": "variable-key"}
        with Daemon(tmp_path / "data", "--config", tmp_path / "c.toml", **variables) as daemon:
            daemon.http.get("/v1/feeds?token=sesame", headers={"Authorization": "Bearer sesame2"})
            eventually(lambda: daemon.output.read_text().count("***") >= 5)
            shown = [
                daemon.http.get(path, headers={"Authorization": "Bearer sesame"}).text
                for path in ("/metrics", "/v1/feeds")
            ]
            assert daemon.stop() == 0
    log = daemon.output.read_text()
    assert [secret for secret in SECRETS if secret in f"{log} {shown}"] == []
    records = [json.loads(line) for line in log.splitlines()]
    assert any(each.get("feed") == "office" and "403" in each["message"] for each in records)
    assert records[-1]["message"] == "densecast has stopped"


def test_a_refused_config_file_is_not_quoted_where_it_holds_a_secret(tmp_path):
    config = "token = 1234567\n[feed.a]\nurl = 'ftp://a:1234567@b'\nheaders = { key = 1234567 }"
    (tmp_path / "c.toml").write_text(config)
    refused = densecast("run", "--port", 0, "--config", "c.toml", cwd=tmp_path)
    assert (refused.returncode, refused.stderr.count("c.toml line")) == (2, 3)
    assert "1234567" not in refused.stderr
