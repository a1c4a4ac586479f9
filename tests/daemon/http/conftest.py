"""Daemons that several files share. Each test has streams of its own."""

import ssl

import pytest
import trustme
from guarded import TOKENS, Capped


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """No token, and every limit at its default."""
    folder = tmp_path_factory.mktemp("plain") / "data"
    with Capped(folder, DENSECAST_ALLOWED_HOSTS="forecasts.example,*.proxy.example") as daemon:
        yield daemon


@pytest.fixture(scope="session")
def locked(tmp_path_factory):
    """TLS, and a token of each kind. Its own client may do everything."""
    home, authority = tmp_path_factory.mktemp("locked"), trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(home / "ca.pem")
    certificate.cert_chain_pems[0].write_to_path(home / "cert.pem")
    certificate.private_key_pem.write_to_path(home / "key.pem")
    with Capped(
        home / "data",
        verify=ssl.create_default_context(cafile=home / "ca.pem"),
        DENSECAST_TLS_CERT=str(home / "cert.pem"),
        DENSECAST_TLS_KEY=str(home / "key.pem"),
        DENSECAST_TOKEN=TOKENS["all"],
        DENSECAST_READ_TOKEN=TOKENS["read"],
        DENSECAST_WRITE_TOKEN=TOKENS["write"] + "\n",
        DENSECAST_AGENT_TOKENS=f"a={TOKENS['a']}, b={TOKENS['b']}",
        DENSECAST_DEBUG="1",
    ) as daemon:
        daemon.ca = home / "ca.pem"
        daemon.http.headers["Authorization"] = f"Bearer {TOKENS['all']}"
        yield daemon
        assert "sesame" not in daemon.output.read_text()
