"""Going back costs what it changes, and ends where a stream that was told in time would be."""

import random
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest
from feeds import forecast, observation

from densecast.config import parse_events
from densecast.daemon.engine import going_back, rounds
from densecast.daemon.engine.methods import filtering
from densecast.daemon.engine.state import recent_periods
from densecast.daemon.ingest.requests import Request
from densecast.store import log

PLACES = "flu/x", "flu/y"
LATEST = "SELECT quantiles FROM latest_forecasts ORDER BY stream, horizon, combiner"


def day(week, days=0):
    return str(date(2020, 1, 4) + timedelta(weeks=week, days=days))


def submission(week, team, places=PLACES):
    rng = random.Random(f"{week} {team}")
    when = {"issued_at": day(week)}
    return [
        forecast(team, day(week + h), rng.gauss(10, 1 + len(team)), 1, place, horizon=h, **when)
        for place in places
        for h in (0, 1)
    ]


def files(week, places=PLACES):
    return [event for team in ("a", "bb", "ccc") for event in submission(week, team, places)]


def data(week, back=(1,), places=PLACES):
    """The outcomes that are published three days before a round."""
    rng = random.Random(week)
    return [
        observation(day(week - n), rng.gauss(10, 1), place, as_of=day(week, -3))
        for place in places
        for n in back
    ]


def season(weeks, places=PLACES):
    return [e for week in weeks for e in (*data(week, (1, 2), places), *files(week, places))]


def withdrawal(week, stream="flu/x", **fields):
    return {"type": "withdrawal", "stream": stream, "period": day(week)} | fields


def find(rig, *events):
    rig.submit(Request(parse_events(events), history=True, found=True))


@pytest.fixture
def work(monkeypatch):
    """Counts the entries that are read from the log and played, and the methods' steps."""
    counts = Counter()

    def count(module, name, measure):
        real = getattr(module, name)

        def counted(*arguments):
            result = real(*arguments)
            counts[name] += measure(arguments[0], result)
            return result

        monkeypatch.setattr(module, name, counted)

    count(log, "from_row", lambda *_: 1)
    count(rounds, "play", lambda turns, _: sum(len(turn.events) for turn in turns))
    count(filtering, "_inputs_of", lambda run, _: len(run.ordinals))
    return counts


CHANGES = {
    "data after the files": lambda rig, now: find(rig, *data(now, (1, 2))),
    "late file": lambda rig, now: find(rig, *submission(now - 7, "d")),
    "partly late file": lambda rig, now: find(rig, *submission(now - 2, "d")),
    "sent file": lambda rig, now: rig.load(*submission(now - 4, "d")),
    "revision": lambda rig, now: find(rig, *data(now + 1, (4,))),
    "open forecast": lambda rig, now: rig.post(withdrawal(now + 1, agent="a")),
    "scored forecast": lambda rig, now: rig.post(withdrawal(now - 3, agent="a")),
    "outcome": lambda rig, now: rig.post(withdrawal(now - 3)),
}


def test_no_change_costs_more_with_ten_times_the_history(make_rig, work):
    costs = {}
    for now in (22, 226):  # which are equally far from a snapshot
        rig = make_rig(combiners="skill_pool,bma")
        rig.load(*season(range(now)))
        rig.load(*files(now))
        for name, change in CHANGES.items():
            rig.restart()
            work.clear()
            change(rig, now)
            assert rig.errors == {}
            costs[name, now] = +work
    for name in CHANGES:
        short, long = costs[name, 22], costs[name, 226]
        assert short["play"]
        assert all(count <= 1.3 * short[kind] for kind, count in long.items()), (name, short, long)


def _latest(rig):
    return np.array(rig.column(LATEST))


def _agree(mended, clean, now, places=PLACES):
    for week in range(now + 1, now + 4):
        for rig in (mended, clean):
            rig.load(*season([week], places))
        assert _latest(mended) == pytest.approx(_latest(clean), rel=1e-9)
    for name in places:
        ours, theirs = mended.stream(name), clean.stream(name)
        assert ours.seen == theirs.seen
        assert ours.tracks.keys() == theirs.tracks.keys()
    assert mended.problems() == []


@pytest.fixture
def twins(make_rig, monkeypatch):
    """Rigs that fail if they go back to their start, and whose streams have older periods."""
    monkeypatch.setattr(recent_periods, "_KEPT", 14)
    monkeypatch.setattr(recent_periods, "_MOST", 18)
    real = going_back.play

    def play(*arguments):
        assert real(*arguments)
        return True

    monkeypatch.setattr(going_back, "play", play)
    return lambda combiners="skill_pool,bma": [make_rig(combiners=combiners) for _ in range(2)]


def test_data_after_the_files_give_the_round_that_they_would_have_in_order(twins):
    mended, clean = twins("auto,bma")
    for rig in (mended, clean):
        rig.load(*season(range(20)))
    clean.load(*season([20]))
    mended.load(*files(20))
    mended.restart()
    find(mended, *data(20, (1, 2)))
    assert mended.finals() == clean.finals()
    assert mended.rows("FROM scores ORDER BY ALL") == clean.rows("FROM scores ORDER BY ALL")
    _agree(mended, clean, 20)


def test_a_recent_file_that_is_sent_teaches_what_it_would_have_in_order(twins):
    mended, clean = twins()
    mended.load(*season(range(30)))
    mended.load(*submission(24, "d"))
    clean.load(*season(range(30)), *submission(24, "d"))
    _agree(mended, clean, 29)


WRONG = {
    "open": (forecast("d", day(30), 99, 1, "flu/x", horizon=1, issued_at=day(29)), 30),
    "scored": (forecast("d", day(25), 99, 1, "flu/x", horizon=1, issued_at=day(24)), 25),
    "revised": (forecast("a", day(25), 99, 1, "flu/x", horizon=1, issued_at=day(24, 1)), 25),
    "horizon": (forecast("a", day(35), 99, 1, "flu/x", horizon=9, issued_at=day(26)), 35),
    "far": (forecast("a", day(37), 9, 1, "flu/x", horizon=1, issued_at=day(26, 1)), 37),
    "vintage": (observation(day(23), 99, "flu/x", as_of=day(26, 1)), 23),
    "early": (observation(day(27), 99, "flu/x", as_of=day(26, 1)), 27),
}


@pytest.mark.parametrize("kind", WRONG)
def test_a_group_goes_on_as_if_a_withdrawn_event_had_never_come(twins, kind):
    (mended, clean), (wrong, week) = twins(), WRONG[kind]
    mended.load(*season(range(30)), wrong)
    clean.load(*season(range(30)))
    mended.restart()
    terms = {name: wrong[name] for name in ("agent", "issued_at", "as_of") if name in wrong}
    mended.post(withdrawal(week, **terms))
    assert mended.errors == {}
    assert mended.one("SELECT count(*) FROM withdrawals") == 1
    _agree(mended, clean, 29)


def test_refits_after_a_withdrawn_forecast_are_done_again(twins):
    mended, clean = twins("bps")
    events = [e for week in range(52) for e in (*data(week, places="s"), *files(week, "s"))]
    mended.load(*events, forecast("d", day(46), 99, horizon=0, issued_at=day(46)))
    clean.load(*events)
    mended.post(withdrawal(46, "s", agent="d"))
    assert mended.rows(LATEST) == clean.rows(LATEST)


def test_a_withdrawal_from_long_ago_plays_the_whole_stream_again(make_rig):
    mended, clean = (make_rig(combiners="skill_pool,bma") for _ in range(2))
    events = season(range(40), "s")
    mended.load(*events, forecast("d", day(3), 99, horizon=0, issued_at=day(3)))
    clean.load(*events)
    mended.post(withdrawal(3, "s", agent="d"))
    assert mended.rows(LATEST) == clean.rows(LATEST)
