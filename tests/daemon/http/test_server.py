"""Where the daemon agrees to listen, and TLS."""

import pytest
import trustme
from guarded import TOKENS
from processes import densecast
from typer.testing import CliRunner

from densecast.config import InputError
from densecast.daemon import Client, DaemonError, logs
from densecast.daemon.cli import app
from densecast.daemon.http import server


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`densecast run`, cut short where it would first open its store or a socket."""

    def stop(*arguments):
        raise DaemonError("it got as far as starting")

    for name in ("Service", "_listen"):
        monkeypatch.setattr(server, name, stop)
    monkeypatch.setattr(logs, "configure_daemon", lambda settings: None)
    for name in ("TOKEN", "ALLOW_ANONYMOUS"):
        monkeypatch.delenv(f"DENSECAST_{name}", raising=False)
    return lambda *flags, **env: CliRunner().invoke(app, ["run", *flags], env=env).exception


def test_another_host_without_a_token_is_refused_before_anything_starts(run):
    refusal = run("--host", "0.0.0.0")
    assert isinstance(refusal, InputError)
    assert "--allow-anonymous" in str(refusal)
    assert "as far as starting" in str(run("--host", "0.0.0.0", "--allow-anonymous"))


def test_unusable_certificates_are_refused_before_anything_starts(run, tmp_path):
    one, other = (trustme.CA().issue_cert("127.0.0.1") for _ in "12")
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    one.cert_chain_pems[0].write_to_path(certificate)
    files = {"DENSECAST_TLS_CERT": certificate, "DENSECAST_TLS_KEY": key}
    assert "tls_key: cannot read" in str(run(**files))
    other.private_key_pem.write_to_path(key)
    assert "must hold its key" in str(run(**files))
    one.private_key_pem.write_to_path(certificate, append=True)
    assert "as far as starting" in str(run(DENSECAST_TLS_CERT=certificate))


def test_the_client_trusts_only_the_authority_that_it_is_given(locked, tmp_path, monkeypatch):
    assert locked.url.startswith("https://127.0.0.1:")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for ca in (None, tmp_path / "other.pem"):
        with Client(locked.url, ca=ca) as client, pytest.raises(DaemonError, match="tls_ca"):
            client.feeds()
    with pytest.raises(InputError, match="holds no PEM certificate"):
        Client(locked.url, ca=__file__)
    monkeypatch.setenv("DENSECAST_TLS_CA", str(locked.ca))
    with Client(locked.url, TOKENS["all"]) as client:
        assert client.feeds() == []


def test_an_agent_sends_a_file_and_a_reader_sees_the_status(locked, tmp_path):
    path, where = tmp_path / "mine.csv", ("--url", locked.url, "--tls-ca", locked.ca)
    path.write_text("stream,agent,period,issued_at,mean,sd\nby tls,b,2020Q1,2020-01-02,1,1\n")
    sent = densecast("send", path, *where, DENSECAST_TOKEN=TOKENS["b"])
    assert (sent.returncode, sent.stdout) == (0, "1 events accepted, 0 duplicates\n")
    assert "issued on receipt" in sent.stderr
    seen = densecast("status", *where, DENSECAST_READ_TOKEN=TOKENS["read"], COLUMNS="200")
    assert (seen.returncode, "by tls" in seen.stdout) == (0, True)
