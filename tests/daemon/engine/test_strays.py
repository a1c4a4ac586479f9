"""One wrong event reshapes nothing, and its withdrawal undoes all that it did."""

import logging
import random
from datetime import date, datetime, timedelta

import pytest
from feeds import forecast, month, observation, series

from densecast.config import InputError
from densecast.config.times import SECOND
from densecast.daemon.exports.rounds import round_versions
from densecast.store import StoreError, log

LATEST = "SELECT period, horizon, n_agents, mean, issued_at FROM latest_forecasts ORDER BY ALL"


def withdrawal(event):
    """Of just this event, if it states its time or is alone in its slot."""
    named = "stream", "period", "agent", "horizon", "issued_at", "as_of"
    return {name: event[name] for name in named if name in event} | {"type": "withdrawal"}


def saturday(week, days=0):
    return str(date(2025, 1, 4) + timedelta(weeks=week, days=days))


def weeks(first, last, stream="s"):
    """The outcome of the week before, and then a round of forecasts, for each of some weeks."""
    events = []
    for week in range(first, last):
        events.append(observation(saturday(week - 1), week / 2, stream, as_of=saturday(week, -4)))
        when = {"stream": stream, "issued_at": saturday(week, -3)}
        events += [forecast(a, saturday(week), week + n, **when) for n, a in enumerate("ab")]
    return events


def summary(rig, stream="s"):
    return rig.engine.progress[stream].summary


def exported(rig, wanted="latest"):
    versions = round_versions(rig.database.connection, rig.settings.combiners[0], wanted)
    return [(str(each.round), each.stream, each.period, each.mean) for each in versions]


@pytest.fixture
def make(make_rig):
    return lambda **settings: make_rig(**{"combiners": "equal_pool"} | settings)


@pytest.mark.parametrize("way", ["post", "load"])
def test_an_observation_dated_in_the_future_stamps_no_version(make, way):
    rigs = make(combiners="skill_pool"), make(combiners="skill_pool")
    for rig, as_of in zip(rigs, ("2062-01-28", saturday(3, 3)), strict=True):
        send = getattr(rig, way)
        send(*weeks(0, 4, "g/a"), *weeks(0, 4, "g/b"))
        send(observation(saturday(3), 2.0, "g/a", as_of=as_of))
        send(*weeks(4, 5, "g/a")[1:], *weeks(4, 5, "g/b"))
    assert rigs[0].rows(LATEST) == rigs[1].rows(LATEST)
    assert exported(rigs[0]) == exported(rigs[1])
    assert rigs[0].one("SELECT year(max(issued_at)) FROM forecasts") == 2025
    assert rigs[0].problems() == []


@pytest.mark.parametrize("way", ["post", "load"])
@pytest.mark.parametrize("as_of", [None, saturday(2, -1), saturday(2, 3)])
def test_an_observation_dated_in_the_future_gives_way_to_its_correction(make, way, as_of):
    rig, wrong = make(), observation(saturday(2), 99.0, as_of="2062-01-28")
    rig.load(*weeks(0, 3))
    [stray] = getattr(rig, way)(wrong).strays
    reason = "as_of 2062-01-28 of the observation of 2025-01-18 is in the future"
    assert stray == (0, "s", reason)
    value = f"SELECT value FROM observations WHERE period = '{saturday(2)}'"
    assert rig.one(value) == 99
    rig.restart()
    assert getattr(rig, way)(observation(saturday(2), 2.0, as_of=as_of)).strays == ()
    assert (rig.one(value), summary(rig)["strays"]) == (2, [reason])
    rig.restart(min_agents=2)  # which plays it all again
    assert rig.one(value) == 2
    rig.post(withdrawal(wrong))
    assert "strays" not in summary(rig)
    assert rig.problems() == []


@pytest.mark.parametrize("way", ["post", "load"])
def test_a_forecast_dated_in_the_future_makes_no_round_and_gives_way(make, way):
    rig, period = make(), saturday(3)
    send = getattr(rig, way)
    send(*weeks(0, 3), observation(saturday(2), 1.0, as_of=saturday(2, 1)))
    send(forecast("a", period, 90.0, issued_at="2062-01-01"))
    send(forecast("b", period, 4.0, issued_at=f"{saturday(3, -2)}T09:00:00"))
    assert exported(rig) == [(saturday(3, -2), "s", period, pytest.approx(47))]
    send(forecast("a", period, 2.0, issued_at=f"{saturday(2)}T09:00:00"))
    assert rig.one("SELECT mean FROM latest_forecasts") == pytest.approx(3)


def test_a_forecast_dated_in_the_future_is_late_once_its_outcome_is_known(make):
    rig = make()
    rig.load(*weeks(0, 3))
    finals = rig.finals()
    rig.load(forecast("c", saturday(1), 90.0, issued_at="2062-01-01"))
    assert (rig.finals(), summary(rig)["late"]) == (finals, 1)


def test_the_end_of_this_week_is_not_the_future_and_a_backtest_has_no_future(make):
    rig = make()
    assert rig.post(forecast("a", "2030-02", issued_at="2030-01-05")).strays == ()
    rig.now = -SECOND
    assert rig.load(forecast("a", "2062-02", stream="t", issued_at="2062-01-05")).strays == ()
    assert rig.column("SELECT year(issued_at) FROM forecasts ORDER BY id") == [2030, 2062]


@pytest.mark.parametrize("length", [4, 15])  # all of its periods are in memory, or not
@pytest.mark.parametrize("way", ["post", "load"])
@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        (lambda n: forecast("a", saturday(n, -1), 90.0), "is off the stream's calendar (weekly)"),
        (lambda n: observation(saturday(n, -1), 90.0), "is off the stream's calendar (weekly)"),
        (lambda n: forecast("a", saturday(n + 1900), 90.0), "is far beyond the stream's others"),
        (lambda n: observation(saturday(n + 1900), 90.0), "is far beyond the stream's others"),
    ],
)
def test_a_stray_period_is_kept_and_flagged_and_changes_nothing(make, length, way, wrong, reason):
    rig, clean, event = make(agents="random_walk"), make(agents="random_walk"), wrong(length)
    for each in (rig, clean):
        each.load(*weeks(0, length))
    reason = f"period {event['period']} {reason}"
    assert getattr(rig, way)(*weeks(0, 1), event).strays == ((3, "s", reason),)
    assert rig.rows(LATEST) == clean.rows(LATEST)
    rig.restart()
    for each in (rig, clean):
        getattr(each, way)(*weeks(length, length + 2))
    assert rig.rows(LATEST) == clean.rows(LATEST)
    assert summary(rig) == summary(clean) | {"strays": [reason]}
    kept = "SELECT period FROM agent_forecasts UNION ALL SELECT period FROM vintages"
    assert rig.column(kept).count(event["period"]) == 1
    assert rig.problems() == []


@pytest.mark.parametrize("wrong", [saturday(1, -1), saturday(1900)])
def test_a_stray_that_came_first_is_found_once_the_others_show_it(make, wrong):
    rig = make()
    rig.post(forecast("a", wrong, 90.0))
    for week in range(6):
        rig.post(*weeks(week, week + 1))
    assert (summary(rig)["frequency"], len(summary(rig)["strays"])) == ("weekly", 1)
    assert rig.column("SELECT period FROM latest_forecasts") == [saturday(5)]
    assert rig.problems() == []


def test_a_real_change_of_spacing_is_followed(make):
    rig = make()
    rig.post(*weeks(0, 14))
    rig.post(forecast("a", saturday(13, 1)))
    assert summary(rig)["frequency"] == "weekly"
    assert rig.post(forecast("a", saturday(13, 2))).strays == ()
    assert (summary(rig)["frequency"], "strays" in summary(rig)) == ("daily", False)
    assert rig.column("SELECT period FROM final_forecasts ORDER BY 1")[-2:] == [
        saturday(13, 1),
        saturday(13, 2),
    ]
    rig.post(withdrawal(forecast("a", saturday(13, 2))))
    assert (summary(rig)["frequency"], len(summary(rig)["strays"])) == ("weekly", 1)
    assert rig.column("SELECT period FROM latest_forecasts") == [saturday(13)]
    assert rig.problems() == []


def test_a_holiday_that_several_agree_on_is_a_period_but_no_new_spacing(make):
    rig = make(agents="random_walk")
    rig.post(*weeks(0, 14), observation(saturday(13), 1.0))
    rig.post(forecast("a", saturday(14, -1)), observation(saturday(14, -1), 2.0))
    assert (summary(rig)["frequency"], "strays" in summary(rig)) == ("weekly", False)
    assert rig.rows(f"FROM scores WHERE period = '{saturday(14, -1)}'")
    assert rig.column("SELECT period FROM latest_forecasts") == [saturday(15)]


@pytest.mark.parametrize(
    ("witness", "latest"),
    [
        (forecast("b", "2010-01"), "2010-01"),
        (observation("2010-01", 1.0), "2010-01"),
        (forecast("a", "2010-02"), "2010-02"),
        (forecast("a", "2010-01", 1.0, issued_at="2009-12-15"), "2010-01"),
    ],
)
def test_a_resumption_is_followed_once_something_bears_it_out(make, witness, latest):
    rig = make()
    rig.post(*series(14))
    assert rig.post(forecast("a", "2010-01")).strays
    assert rig.post(witness).strays == ()
    assert "strays" not in summary(rig)
    assert rig.column("SELECT period FROM latest_forecasts") == [latest]
    assert rig.one("SELECT count(*) FROM final_forecasts WHERE period = '2010-01'") == 1
    assert rig.problems() == []


@pytest.mark.parametrize("event", [forecast("a", "2030-02"), forecast("a", month(27), horizon=24)])
def test_a_far_period_is_no_stray_if_it_is_the_present_or_its_horizon_says_so(make, event):
    rig = make()
    rig.post(*series(4))
    assert rig.post(event).strays == ()
    assert event["period"] in rig.column("SELECT period FROM latest_forecasts")


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    "wrong",
    [
        forecast("a", 7),
        forecast("a", "2025Q1"),
        observation("2025-01-04T13:00:00Z", 1.0),
        observation(saturday(0, 1), 1.0, variable="typo"),
    ],
)
def test_a_withdrawn_first_post_leaves_the_name_free(make, wrong, restart):
    rig, clean = make(max_gap=50), make()
    rig.post(wrong)
    rig.post(withdrawal(wrong))
    if restart:
        rig.restart()
    assert rig.post(withdrawal(wrong)).duplicates == 1
    for each in (rig, clean):
        each.post(*weeks(0, 2))
        each.post(*weeks(2, 3))
    assert (rig.rows(LATEST), summary(rig)) == (clean.rows(LATEST), summary(clean))
    assert rig.problems() == []


@pytest.mark.parametrize("period", [7, "2001Q1"])
def test_a_stream_that_starts_again_takes_its_predictors_in_its_new_periods(make, period):
    settings = {"stream": {"s": {"agents": "dlm", "predictors": "x"}}}
    rig, clean, wrong = make(**settings), make(**settings), observation(period, 1.0)
    own, other = ([e for e in series(30, n, s) if "value" in e] for n, s in enumerate("sx"))
    for each in (rig, clean):
        each.load(*other)
    rig.load(wrong)
    rig.post(withdrawal(wrong))
    for each in (rig, clean):
        each.load(*own)
    assert rig.rows(LATEST) == clean.rows(LATEST) != []


def test_settings_that_cannot_apply_are_named_and_apply_after_a_withdrawal(make, caplog):
    rig, wrong = make(), observation("2025", 1.0, variable="typo")
    rig.post(wrong)
    with caplog.at_level(logging.WARNING):
        rig.restart(frequency="integer", multivariate=False)
    assert [message.partition(",")[0] for message in caplog.messages] == [
        "frequency = \"integer\" does not apply to 's'",
        "multivariate = false does not apply to 's'",
    ]
    rig.post(withdrawal(wrong))
    rig.post(observation("2025", 1.0))
    assert summary(rig)["frequency"] == "integer"


@pytest.mark.parametrize(
    ("field", "event"),
    [
        ("agent", lambda n: forecast(f"a{n}", n)),
        ("horizon", lambda n: forecast("a", n, horizon=n)),
        ("variable", lambda n: observation(n, {f"v{n}": 1})),
    ],
)
def test_what_is_withdrawn_does_not_count_toward_a_limit(make, field, event):
    rig = make(**{f"max_{field}s": 2})
    rig.post(event(1), event(2))
    with pytest.raises(InputError, match=f"max_{field}s"):
        rig.post(event(3))
    rig.post(withdrawal(event(2)))
    assert rig.post(event(3)).accepted == 1
    rig.restart()
    with pytest.raises(InputError, match=f"max_{field}s"):
        rig.post(withdrawal(event(3)), event(4), event(5))
    with pytest.raises(InputError, match=f"max_{field}s"):
        rig.post(event(4))
    assert rig.post(withdrawal(event(3)), event(4)).accepted == 2


MISTAKES = "future", "clock", "off", "far", "value", "agent", "horizon", "kind", "variable"
PERIODS = {
    "weekly": lambda n, off=0: saturday(n, off),
    "monthly": lambda n, off=0: f"{month(300 + n)}-{15 + off}",
    "hourly": lambda n, off=0: (datetime(2025, 1, 1) + timedelta(hours=n + off / 4)).isoformat(),
}


def _rounds(rng, period, is_timed):
    """For each period, a request of forecasts and one of outcomes, for two streams of a group."""
    for n in range(6):
        issued = {"issued_at": period(n - 1, 2)} if is_timed else {}
        released = {"as_of": period(n, 1)} if is_timed else {}
        yield [
            forecast(agent, period(n), rng.gauss(n, 1), 1.0, stream, horizon=1, **issued)
            for stream in ("g/a", "g/b")
            for agent in "ab"
        ]
        yield [observation(period(n), rng.gauss(n, 1), s, **released) for s in ("g/a", "g/b")]


def _mistaken(rng, mistake, period, place):
    """A wrong event for the period that is open, whose withdrawal names no other."""
    event = forecast("c", period(place // 2), 50.0, stream="g/a")
    if mistake not in ("agent", "horizon") and rng.random() < 0.6:
        event = observation(period(place // 2), 50.0, "g/a")
    time = "as_of" if "value" in event else "issued_at"
    changes = {
        "future": {time: "2062-01-28"},
        "clock": {time: "2029-01-28"},
        "off": {"period": period(place // 2, -1)},
        "far": {"period": period(444)},
        "horizon": {"horizon": 9},
        "kind": {"period": rng.choice([7, "2025Q1"])},
        "variable": {"variable": "typo"},
    }
    return event | changes.get(mistake, {})


@pytest.mark.parametrize("seed", range(27))
def test_after_any_wrong_event_is_withdrawn_the_forecasts_are_a_twins(make, seed):
    rng, mistake = random.Random(seed), MISTAKES[seed % len(MISTAKES)]
    period = [*PERIODS.values()][seed // len(MISTAKES) % len(PERIODS)]
    requests = [*_rounds(rng, period, is_timed=rng.random() < 0.6)]
    place = 0 if mistake in ("kind", "variable") else rng.randrange(1, 9)
    wrong = _mistaken(rng, mistake, period, place)
    rig, twin = make(combiners="skill_pool"), make(combiners="skill_pool")
    for each in (rig, twin):
        if before := [event for request in requests[:place] for event in request]:
            each.post(*before)
    (rig.post if rng.random() < 0.6 else rig.load)(wrong)
    if rng.random() < 0.3:
        rig.restart(checkpoint=rng.random() < 0.5)
    rig.post(withdrawal(wrong))
    twin.now, later = rig.now, []
    for each in (rig, twin):
        last = each.engine.writer.last_id
        for request in requests[place:]:
            each.post(*request)
        rows = each.rows(
            "SELECT stream, period, period_start, horizon, issued_at, cause, live, n_agents, "
            f"mean, sd FROM forecasts WHERE id > {last} ORDER BY id"
        )
        later.append(([row[:-2] for row in rows], [x for row in rows for x in row[-2:]]))
    assert later[0][0] == later[1][0] != []
    assert later[0][1] == pytest.approx(later[1][1], rel=1e-9)
    assert summary(rig, "g/a") == summary(twin, "g/a")


@pytest.mark.parametrize("length", [20, 100])
@pytest.mark.parametrize("with_news", [False, True])
def test_a_stray_in_the_past_takes_no_stream_back(make, length, with_news):
    rig = make()
    rig.load(*weeks(0, length))
    news = weeks(length, length + 1) if with_news else []
    assert rig.load(
        observation(saturday(length - 9, -1), 3, as_of=saturday(length - 9)), *news
    ).strays
    assert rig.one("SELECT count(*) FROM forecasts") == length + with_news
    assert rig.one("SELECT count(*) FROM vintages") == length + with_news + 1
    assert rig.problems() == []


def _fail_to_log(rig, monkeypatch, event):
    def refuse(*_):
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(log, "append", refuse)
        with pytest.raises(StoreError):
            rig.post(event)


def test_a_second_source_bears_a_stray_out_when_it_is_sent_again(make, monkeypatch):
    rig = make()
    rig.post(*series(14))
    assert rig.post(forecast("a", month(60))).strays
    _fail_to_log(rig, monkeypatch, forecast("b", month(60)))
    assert not rig.post(forecast("b", month(60))).strays
    assert rig.rows("SELECT period, n_agents FROM latest_forecasts") == [(month(60), 2)]


def test_a_withdrawal_that_was_not_stored_does_not_free_the_name(make, monkeypatch):
    rig = make()
    rig.post(only := forecast("a", month(0)))
    _fail_to_log(rig, monkeypatch, withdrawal(only))
    with pytest.raises(InputError, match="period"):
        rig.post(forecast("a", 7))


@pytest.mark.parametrize("length", [5, 20])
@pytest.mark.parametrize("weeks_on", [0, 1_900])
@pytest.mark.parametrize("days", [0, -1])
def test_one_submission_of_several_horizons_does_not_bear_itself_out(make, length, weeks_on, days):
    rig = make()
    rig.load(*weeks(0, length))
    before, first = rig.rows(LATEST), length + weeks_on
    frequency = summary(rig)["frequency"]
    wrong = [forecast("a", saturday(first + h, days), 99, horizon=h) for h in range(4)]
    is_wrong = bool(weeks_on or days)
    assert len(rig.post(*wrong).strays) == 4 * is_wrong
    assert (rig.rows(LATEST) == before) == is_wrong
    rig.post(*weeks(length, length + 1))
    assert summary(rig)["frequency"] == frequency
    assert len(summary(rig).get("strays", ())) == 4 * is_wrong
    assert rig.problems() == []


def test_an_export_leaves_out_a_forecast_that_was_withdrawn_before_its_outcome(make):
    rig = make()
    wrong = forecast("c", saturday(3), 900, issued_at=saturday(3, -3))
    rig.load(*weeks(0, 4), wrong)
    assert exported(rig)[-1][-1] > 300
    rig.post(withdrawal(wrong))
    mended = exported(rig)
    assert mended[-1] == (saturday(3, -3), "s", saturday(3), 3.5)
    rig.post(observation(saturday(3), 3))
    rig.post(withdrawal(forecast("b", saturday(3))))
    assert exported(rig) == mended


def test_a_stream_that_joins_a_group_with_records_has_its_own_rounds(make):
    rig = make(combiners="skill_pool")
    for week in range(5):
        rig.load(*weeks(week, week + 1, "g/a"))
    before = exported(rig, "all")
    rig.load(*weeks(0, 5, "g/b"))
    after = exported(rig, "all")
    assert [row for row in after if row[1] == "g/a"] == before
    assert [row[0] for row in after if row[1] == "g/b"] == [row[0] for row in before]
