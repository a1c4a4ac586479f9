"""The headers that browsers and other clients send, to a daemon without a token."""

import pytest
from feeds import forecast, observation

OTHER = "https://other.example"
LINK = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document"}


def _statuses(daemon, headers, stream):
    posted = daemon.http.post("/v1/events?wait=1", json=observation(1, 1, stream), headers=headers)
    return posted.status_code, daemon.http.get("/metrics", headers=headers).status_code


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": OTHER, "Content-Type": "text/plain"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"},
        {"Origin": "http://forecasts.example:1", "Host": "forecasts.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
        LINK,
        {"Host": "rebound.example:8750"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "rebound.example", "X-Forwarded-Host": "localhost", "X-Forwarded-For": "::1"},
        {"Host": "localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
    ids=str,
)
def test_another_origin_can_neither_post_nor_read(plain, headers):
    assert _statuses(plain, headers, "from afar") == (403, 403)
    assert "from afar" not in [each["stream"] for each in plain.get("/v1/streams")]


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "localhost:8750"},
        {"Host": "[::1]:8750"},
        {"Host": "densecast:8750"},
        {"Host": "host.docker.internal:8750"},
        {"Sec-Fetch-Site": "none"},
        {"Host": "localhost:1", "Origin": "http://localhost:1"},
        {"Host": "Forecasts.example", "Origin": "https://forecasts.example"},
        {"Host": "a.proxy.example:443"},
        {"Origin": "http://forecasts.example"},
        {"Origin": "https://unlisted.example", "Sec-Fetch-Site": "same-origin"},
    ],
    ids=str,
)
def test_tools_proxies_and_the_daemons_own_page_can(plain, headers):
    assert _statuses(plain, headers, "from nearby") == (200, 200)


def test_a_link_may_lead_to_the_dashboard_but_a_frame_may_not(plain):
    assert plain.http.get("/", headers=LINK).status_code == 200
    assert plain.http.get("/", headers=LINK | {"Sec-Fetch-Dest": "iframe"}).status_code == 403


def test_a_probe_reaches_the_health_checks_by_any_name(plain):
    assert plain.http.get("/healthz", headers={"Host": "pod.cluster.example"}).is_success


@pytest.mark.parametrize("name", ["<script>marker", 'marker"\\é', "a\r\nX-Marker: 1"])
def test_a_users_text_reaches_no_header_and_is_never_served_as_a_page(plain, name):
    plain.post(forecast(name, 1, stream=name))
    for path, methods in plain.get("/openapi.json")["paths"].items():
        for spelling in (path, f"{path}/") if "get" in methods else ():
            asked = {"stream": name, "period": 1, "search": name}
            with plain.http.stream("GET", spelling, params=asked) as response:
                assert "marker" not in str(response.headers.raw).lower()
                assert response.headers["x-content-type-options"] == "nosniff"
                if "html" in response.headers["content-type"]:
                    assert name.encode() not in response.read()
