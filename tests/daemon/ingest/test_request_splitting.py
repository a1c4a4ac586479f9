"""Cutting a history into requests."""

import json

import numpy as np
import pytest
from feeds import forecast, observation, series
from rigs import Rig

from densecast.config import Settings, parse_events
from densecast.daemon.ingest.request_splitting import HistorySplitter
from densecast.daemon.ingest.requests import Request

VERSIONS = """
    SELECT stream, period, horizon, issued_at, cause, n_agents, quantiles
    FROM forecasts ORDER BY ALL
"""


def _split(raw, limit, **settings):
    history = HistorySplitter(parse_events(raw), Settings(**settings), ())
    return [history.events(piece) for piece in history.split(limit)]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("day", ["", "-01"])
@pytest.mark.slow
def test_pieces_issue_the_versions_that_one_request_does(tmp_path, timed, day):
    horizons = (1, 2) if timed else (1,)
    raw = [e for n in (0, 1) for e in series(6, n, f"g/{n}", timed, horizons)]
    raw = [raw[i] for i in np.random.default_rng(0).permutation(len(raw))]
    raw += [
        raw[0],
        observation("2000-02", 9.0, "g/0", **({"as_of": "2000-05-01"} if timed else {})),
    ]
    raw = [event | {"period": event["period"] + day} for event in raw]
    pieces, found = _split(raw, 1_400), []
    assert len(pieces) > 5
    for name, requests in (("whole", [parse_events(raw)]), ("cut", pieces)):
        rig = Rig(tmp_path / name, combiners="bps")
        for events in requests:
            rig.submit(Request(events, history=True))
        found.append((rig.rows(VERSIONS), rig.rows("SELECT value FROM vintages ORDER BY ALL")))
        rig.close()
    assert found[0][0]
    assert found[0] == found[1]


def test_a_group_that_fits_goes_whole():
    raw = [e for name in ("a/1", "b/1", "a/2", "c") for e in series(4, 0, name)]
    pieces = _split(raw, 5_000, stream={"c": {"group": "b"}})
    assert [{e.stream for e in piece} for piece in pieces] == [{"a/1", "a/2"}, {"b/1", "c"}]


def test_predictors_go_with_their_target():
    raw = [observation(t, 1.0, name) for name in ("x1", "y", "other", "x2") for t in range(1_100)]
    pieces = _split(raw, 10**6, stream={"y": {"predictor_groups": {"all": "x*"}}})
    assert [{e.stream for e in piece} for piece in pieces] == [{"x1", "y", "x2"}, {"other"}]


def test_a_group_is_cut_between_instants_and_within_the_limit():
    raw = [e for n in range(3) for e in series(8, n, f"g/{n}", timed=True)]
    pieces = _split(raw, 4_000)
    times = [{getattr(e, "issued_at", None) or e.as_of for e in piece} for piece in pieces]
    assert [time for own in times for time in sorted(own)] == sorted(set().union(*times))
    bodies = [json.dumps([e.model_dump(mode="json", exclude_none=True) for e in p]) for p in pieces]
    assert max(map(len, bodies)) <= 4_000
    assert sum(map(len, pieces)) == len(raw)


def test_an_instant_that_is_too_large_keeps_each_streams_agents_together():
    raw = [forecast(a, 1, stream=s, issued_at="2020-01-01") for a in "abc" for s in ("g/1", "g/2")]
    assert [[e.stream for e in piece] for piece in _split(raw, 800)] == [["g/1"] * 3, ["g/2"] * 3]
