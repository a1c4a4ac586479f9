"""`timezone` and `day_ahead`, for events."""

import json

import pytest
from feeds import forecast, observation

from densecast.config import InputError, load_settings, parse_events
from densecast.daemon.ingest.requests import Request

BERLIN = {"timezone": "Europe/Berlin", "combiners": "equal_pool"}
ISSUED = "SELECT period, issued_at::VARCHAR FROM agent_forecasts ORDER BY ALL"


@pytest.mark.parametrize("how", ["post", "load"])
def test_times_without_a_zone_are_local_and_others_are_as_they_say(make_rig, how):
    rig = make_rig(**BERLIN)
    getattr(rig, how)(
        forecast("a", "2021-07-01 13:00", issued_at="2021-06-30 09:00"),
        forecast("b", "2021-07-01 13:00", issued_at="2021-06-30T09:00Z"),
        forecast("a", "2021-07-01T12:00Z", issued_at="2021-06-30"),
        forecast("a", "2021-07-02", issued_at="2021-06-30T09:00+01:00"),
        observation("2021-07-01T13:00+02:00", 1, as_of="2021-07-01 14:00"),
    )
    assert rig.rows(ISSUED) == [
        ("2021-07-01T11:00:00Z", "2021-06-30 07:00:00"),
        ("2021-07-01T11:00:00Z", "2021-06-30 09:00:00"),
        ("2021-07-01T12:00:00Z", "2021-06-30 21:59:59.999999"),
        ("2021-07-01T22:00:00Z", "2021-06-30 08:00:00"),
    ]
    assert rig.one("SELECT as_of::VARCHAR FROM observations") == "2021-07-01 12:00:00"


def test_each_stream_has_its_own_zone(make_rig):
    rig = make_rig(**BERLIN, stream={"us/*": {"timezone": "America/New_York"}})
    rig.post(*(observation("2021-01-05 12:00", 1, name) for name in ("de", "us/east")))
    periods = rig.column("SELECT period FROM observations ORDER BY stream")
    assert periods == ["2021-01-05T11:00:00Z", "2021-01-05T17:00:00Z"]
    assert [*map(rig.settings.zone_of, ("de", "us/east"))] == ["Europe/Berlin", "America/New_York"]


@pytest.mark.parametrize(
    ("event", "field", "words"),
    [
        (
            observation("2021-10-31 02:30", 1),
            "period",
            "02:30:00+02:00 or 2021-10-31T02:30:00+01:00",
        ),
        (observation("2021-03-28 02:00", 1), "period", "does not exist in Europe/Berlin"),
        (observation("2021-10-31 01:00", 1, as_of="2021-10-31 02:00"), "as_of", "occurs twice"),
        (forecast("a", "2021-03-29", issued_at="2021-03-28 02:10"), "issued_at", "does not exist"),
    ],
)
def test_a_time_that_the_clocks_skip_or_repeat_is_refused(make_rig, event, field, words):
    rig = make_rig(**BERLIN)
    with pytest.raises(InputError) as caught:
        rig.post(observation("2021-03-01 00:00", 1), event)
    [problem] = caught.value.problems
    assert (problem.field, problem.position, words in problem.message) == (field, 1, True)
    assert rig.admission.seq == 0


def test_a_day_keeps_its_date_and_is_known_once_it_has_ended_there(make_rig):
    rig = make_rig(timezone="America/New_York", combiners="equal_pool")
    days = "2021-03-12", "2021-03-13T00:00", "2021-03-14T00:00-05:00"
    rig.load(observation("2021-03-11", 0))
    rig.load(*(observation(day, 1) for day in days))
    assert rig.rows("SELECT period, as_of::VARCHAR FROM observations ORDER BY 1")[1:] == [
        ("2021-03-12", "2021-03-13 04:59:59.999999"),
        ("2021-03-13", "2021-03-14 04:59:59.999999"),
        ("2021-03-14", "2021-03-15 03:59:59.999999"),
    ]


@pytest.mark.parametrize("day", ["2018-02-17", "2018-11-03"])
def test_a_bare_date_is_clear_where_the_clocks_change_at_midnight(make_rig, day):
    rig = make_rig(timezone="America/Sao_Paulo", combiners="equal_pool")
    rig.load(observation("2018Q1", 1, as_of=day))
    assert rig.one("SELECT as_of::TIME::VARCHAR FROM observations") == "02:59:59.999999"


@pytest.mark.parametrize("how", ["post", "load"])
def test_day_ahead_dates_a_forecast_by_its_periods_local_day(make_rig, how):
    rig = make_rig(**BERLIN, day_ahead="09:00")
    events = [
        forecast("a", "2021-10-30T21:00Z"),
        forecast("a", "2021-10-30T22:00Z"),
        forecast("a", "2021-10-31 23:00"),
        forecast("a", "2021-11-01 00:00"),
        forecast("a", "2021-11-01 01:00", issued_at="2021-10-31 11:00"),
    ]
    getattr(rig, how)(*events)
    assert [time for _, time in rig.rows(ISSUED)] == [
        *("2021-10-29 07:00:00", "2021-10-30 07:00:00", "2021-10-30 07:00:00"),
        *("2021-10-31 08:00:00", "2021-10-31 10:00:00"),
    ]
    assert getattr(rig, how)(*events).duplicates == 5


def test_day_ahead_postdates_no_live_forecast_and_backdates_no_agents_token(make_rig):
    rig = make_rig(**BERLIN, day_ahead="09:00")
    rig.post(forecast("a", "2030-01-02 12:00"))
    rig.submit(Request(parse_events([forecast("a", "2030-01-01 12:00")]), by_agent=True))
    assert [time for _, time in rig.rows(ISSUED)] == ["2030-01-01 00:00:02", "2030-01-01 00:00:01"]


def test_a_withdrawal_names_an_event_in_local_time(make_rig):
    rig = make_rig(**BERLIN)
    rig.post(
        *(forecast("a", "2021-07-01 13:00", n, issued_at=f"2021-06-30 0{n}:00") for n in (7, 9))
    )
    taken = {"type": "withdrawal", "stream": "s", "agent": "a", "period": "2021-07-01 13:00"}
    rig.post(taken | {"issued_at": "2021-06-30 09:00"})
    assert rig.one("SELECT mean FROM latest_forecasts") == pytest.approx(7)


@pytest.mark.parametrize("period", ["2021-03-{:02} 12:00", "2021-03-{:02}"])
def test_the_log_replays_the_same_under_later_settings(make_rig, period):
    rig = make_rig(**BERLIN, day_ahead="09:00")
    for day in range(1, 5):
        rig.load(forecast("a", period.format(day), day), observation(period.format(day), day))
    before = rig.finals()
    rig.restart(checkpoint=False, timezone="Asia/Tokyo", day_ahead=None)
    assert (rig.finals(), rig.problems()) == (before, [])
    rig.load(forecast("a", "2021-03-05T11:00Z" if "12:00" in period else "2021-03-05"))
    assert (rig.finals()[:4], rig.problems()) == (before, [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"timezone": None}, "timezone was Europe/Berlin, and is now unset, for 's'"),
        ({"timezone": "Asia/Tokyo"}, "timezone was Europe/Berlin, and is now Asia/Tokyo, for 's'"),
        ({"day_ahead": None}, "day_ahead was 09:00, and is now unset, for 's'"),
    ],
)
def test_a_start_warns_if_later_events_will_be_timed_otherwise(make_rig, caplog, change, words):
    rig = make_rig(**BERLIN, day_ahead="09:00")
    rig.load(forecast("a", "2021-03-01 12:00"))
    rig.restart(combiners="median")
    assert not caplog.messages
    rig.restart(**change)
    [message] = caplog.messages
    assert message.startswith(words)


@pytest.mark.parametrize(
    ("zone", "issued"),
    [
        ("Asia/Tokyo", "2021-06-30 08:00"),
        ("America/New_York", "2021-06-30 22:00"),
        ("America/New_York", "2021-06-30"),
    ],
)
def test_leave_out_names_a_local_day(make_rig, zone, issued):
    days = {"2021-06-29": ["a"], "2021-06-30": ["b"], "2021-07-01": ["a"]}
    rig = make_rig(combiners="equal_pool", timezone=zone, leave_out=days)
    rig.load(*(forecast(x, "2021-07-05", n, issued_at=issued) for n, x in enumerate("ab", 1)))
    assert rig.one("SELECT mean FROM latest_forecasts") == pytest.approx(1)


@pytest.mark.parametrize("how", ["post", "load"])
def test_a_day_ahead_forecast_may_go_back_to_an_earlier_value(make_rig, how):
    rig = make_rig(**BERLIN, day_ahead="09:00")
    sent = [getattr(rig, how)(forecast("a", "2021-07-01 13:00", n)) for n in (1, 2, 1, 1)]
    assert [each.accepted for each in sent] == [1, 1, 1, 0]
    assert rig.one("SELECT mean FROM latest_forecasts") == pytest.approx(1)
    rig.post({"type": "withdrawal", "stream": "s", "agent": "a", "period": "2021-07-01 13:00"})
    getattr(rig, how)(forecast("a", "2021-07-01 13:00", 1), forecast("b", "2021-07-01 13:00", 5))
    assert rig.one("SELECT mean FROM latest_forecasts") == pytest.approx(3)
    assert rig.problems() == []


def test_an_event_that_is_sent_on_still_states_no_zone():
    times = "2021-06-30T09:00:00", "2021-06-30T09:00:00Z"
    events = parse_events(observation("2021", 1, as_of=time) for time in times)
    assert tuple(json.loads(each.model_dump_json())["as_of"] for each in events) == times


@pytest.mark.parametrize(
    ("flags", "words"),
    [({"timezone": "Berlin"}, "not a time zone"), ({"day_ahead": "24:00"}, "not a time of day")],
)
def test_bad_settings_are_explained(flags, words):
    with pytest.raises(InputError, match=words):
        load_settings(None, {}, **flags)
