"""The limits on one request, at their defaults, against a daemon with capped memory and time."""

import gzip
import json

import pytest
from feeds import forecast, joint, observation

from densecast.config import Settings, limits

DEFAULTS = Settings()
BODY, MOST = DEFAULTS.max_body_bytes, DEFAULTS.max_request_events
GZIP = {"Content-Encoding": "gzip"}
POINT = {"kind": "point", "value": 1}


def _density(**density):
    return forecast("a", 1, stream="refused", density=density)


def _nested(depth):
    inner = _nested(depth - 1) if depth > 1 else POINT
    return {"kind": "mixture", "weights": [1], "components": [inner]}


def _with_value(text):
    return json.dumps(observation(1, None, "refused")).replace("null", text).encode()


# Each is made only when it is wanted, since some are large.
CASES = {
    "body": (lambda: b" " * (BODY + 1), 413, "max_body_bytes"),
    "chunked body": (lambda: iter([b" " * 2**20] * 17), 413, "max_body_bytes"),
    "events in an array": (lambda: b"[" + b"{}," * (BODY // 3 - 2) + b"{}]", 413, "200000 events"),
    "events in lines": (lambda: b"{}\n" * (BODY // 3), 413, "max_request_events"),
    "bad events": (lambda: [{}] * MOST, 422, "type is missing"),
    "bad lines": (lambda: b"{}\n" + b"x\n" * (BODY // 2 - 2), 422, "not valid JSON"),
    "a long array cut short": (lambda: b"[" + b"1," * (BODY // 2 - 1), 422, "not valid JSON"),
    "nesting": (lambda: _with_value("[" * 32 + "]" * 32), 422, "nested at most 32 deep"),
    "nesting to the end": (lambda: b"[" * BODY, 422, "nested too deeply"),
    "mixtures": (lambda: _density(**_nested(5)), 422, "at most 4 deep"),
    "components": (
        lambda: _density(kind="mixture", weights=[1] * 1_001, components=[POINT] * 1_001),
        *(422, "at most 1000 items"),
    ),
    "fields": (lambda: dict.fromkeys(range(10**6), 0), 422, "at most 20000 fields"),
    "samples": (
        lambda: _density(kind="samples", values=[1] * (limits.VALUES + 1)),
        *(422, "at most 1000000 items"),
    ),
    "bad samples": (
        lambda: _density(kind="samples", values=[""] * 10**6, weights=[""] * 10**6),
        *(422, "values.0 is ''"),
    ),
    "bad rows": (
        lambda: _density(kind="samples", variables=["x"], values=[[]] * 10**6),
        *(422, "values.0: there are 1 variables"),
    ),
    "digits": (lambda: _with_value("1" * 10**7), 422, "too many digits"),
    "magnitude": (lambda: _with_value("1e101"), 422, "at most"),
    "name": (lambda: forecast("a" * 257, 1, stream="refused"), 422, "at most 256 characters"),
    "long period": (lambda: observation("1" * 10**7, 1, "refused"), 422, "is not a period"),
    "variables in an event": (
        lambda: observation(1, dict.fromkeys(range(101), 1), "refused"),
        *(422, "at most 100 items"),
    ),
    "streams": (
        lambda: [observation(1, 1, f"refused {n}") for n in range(DEFAULTS.max_streams + 1)],
        *(422, "max_streams"),
    ),
    "agents": (
        lambda: [forecast(str(n), 1, stream="refused") for n in range(1_001)],
        422,
        "max_agents",
    ),
    "horizons": (
        lambda: [forecast("a", 1, stream="refused", horizon=n) for n in range(1_001)],
        *(422, "max_horizons"),
    ),
    "variables": (
        lambda: [observation(1, {n: 1}, "refused") for n in range(1_001)],
        *(422, "max_variables"),
    ),
    "gap": (lambda: [observation(n, 1, "refused") for n in (1, 2, 10**15)], 422, "max_gap"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_request_past_a_limit_is_refused_by_name_and_leaves_no_trace(plain, case):
    make, status, cause = CASES[case]
    body = make()
    body = json.dumps(body) if isinstance(body, dict | list) else body
    response = plain.http.post("/v1/events?wait=true", content=body)
    assert (response.status_code, cause in response.text) == (status, True), response.text[:300]
    assert len(response.content) < 100_000
    assert not [each for each in plain.get("/v1/streams") if each["stream"].startswith("refused")]


@pytest.mark.slow
def test_what_is_just_within_the_limits_is_accepted(plain):
    name, samples = "n" * limits.NAME_LENGTH, {"kind": "samples", "values": [0, 2] * 500_000}
    events = [
        forecast(name, 1, stream=name, density=samples),
        forecast("a", 1, stream="deep", density=_nested(limits.MIXTURE_DEPTH)),
        *(observation(period, 1, "far") for period in (0, DEFAULTS.max_gap)),
    ]
    assert plain.post(*events).json().keys() == {"accepted", "duplicates", "seq"}
    assert plain.get("/v1/forecasts/latest", stream=name)[0]["mean"] == pytest.approx(1)


def test_a_gzipped_body_is_accepted(plain):
    lines = [json.dumps(observation(n, 1, "gzipped")).encode() + b"\n" for n in (1, 2)]
    body = b"".join(map(gzip.compress, lines))
    assert plain.http.post("/v1/events", content=body, headers=GZIP).json()["accepted"] == 2


@pytest.mark.parametrize(
    ("make", "headers", "status", "cause"),
    [
        (lambda: gzip.compress(b" " * 2**22) * 1_000, GZIP, 413, "once decompressed"),
        (lambda: gzip.compress(b"[]")[:-9], GZIP, 422, "not valid gzip"),
        (lambda: b"[]", GZIP, 422, "not valid gzip"),
        (lambda: gzip.compress(b"[]"), {}, 422, "Content-Encoding: gzip"),
        (lambda: b"[]", {"Content-Encoding": "br"}, 415, "use gzip or none"),
    ],
    ids=["4 GB", "cut short", "not gzip", "undeclared", "brotli"],
)
def test_a_body_that_cannot_be_unpacked_is_refused(plain, make, headers, status, cause):
    response = plain.http.post("/v1/events", content=make(), headers=headers)
    assert (response.status_code, cause in response.text) == (status, True)


def test_the_draws_in_one_answer_are_bounded(plain):
    means = dict.fromkeys("stuvwxyz", 0)
    plain.post(*(joint("a", 1, means, stream="drawn", horizon=h) for h in range(7)))
    for draws, cause in ((limits.DRAWS + 1, "100000"), (limits.DRAWS, "name a horizon")):
        response = plain.http.get(f"/v1/forecasts/density?stream=drawn&period=1&draws={draws}")
        assert (response.status_code, cause in response.text) == (422, True)
