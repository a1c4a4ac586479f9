"""When feeds are checked."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from densecast.config.feeds import FeedSettings
from densecast.daemon.feeds.feed import next_check

FRIDAY = datetime.fromisoformat("2026-03-06T12:00Z")
URL = "http://127.0.0.1/a.csv"


@pytest.mark.parametrize(
    ("cron", "zone", "expected"),
    [
        ("0 9 * * 0", "UTC", ["03-08 09:00", "03-15 09:00"]),
        ("0 9 * * 7", "UTC", ["03-08 09:00"]),
        ("@weekly", "UTC", ["03-08 00:00"]),
        ("0 12 * * 1-5", "UTC", ["03-09 12:00", "03-10 12:00"]),
        ("0 9 * * SAT-SUN", "UTC", ["03-07 09:00", "03-08 09:00", "03-14 09:00"]),
        ("0 9 * * sun-sun/2", "UTC", ["03-08 09:00", "03-15 09:00"]),
        ("5-5/2 9 * * *", "UTC", ["03-07 09:05", "03-08 09:05"]),
        ("0 9 L * *", "UTC", ["03-31 09:00", "04-30 09:00"]),
        ("0 9 * * fri#1", "UTC", ["04-03 09:00", "05-01 09:00"]),
        ("0 9 * * */3", "UTC", ["03-07 09:00", "03-08 09:00", "03-11 09:00"]),
        ("0 9 10 * mon", "UTC", ["03-09 09:00", "03-10 09:00", "03-16 09:00"]),
        ("0 9 31 apr mon", "UTC", ["04-06 09:00"]),
        ("30 8 * * *", "America/New_York", ["03-06 13:30", "03-07 13:30", "03-08 12:30"]),
        ("30 2 * * *", "America/New_York", ["03-07 07:30", "03-08 07:30", "03-09 06:30"]),
        ("*/30 1 1 11 *", "America/New_York", ["11-01 05:00", "11-01 05:30", "11-01 06:00"]),
    ],
)
def test_a_cron_expression_fires_on_crons_own_days(cron, zone, expected):
    settings, now = FeedSettings(url=URL, cron=cron, timezone=zone), FRIDAY
    for time in expected:
        now = next_check(settings, now, 0, False)
        assert f"{now:%m-%d %H:%M}" == time


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("America/New_York", "2026-03-08"),
        ("America/New_York", "2026-11-01"),
        ("Europe/Berlin", "2026-03-29"),
        ("America/Havana", "2026-03-08"),  # it has no midnight
        ("America/Santiago", "2026-04-05"),  # its eve ends twice
        ("America/Nuuk", "2026-03-29"),  # its eve has no last hour
        ("Australia/Lord_Howe", "2026-10-04"),  # by half an hour
    ],
)
@pytest.mark.parametrize(
    ("cron", "minute", "hours", "weekdays"),
    [
        ("0 0 * * *", 0, [0], range(7)),
        ("30 0,2,23 * * *", 30, [0, 2, 23], range(7)),
        ("0 0 * * 1", 0, [0], [1]),
        ("15 * * * *", 15, range(24), range(7)),
    ],
)
def test_no_time_on_the_clock_is_skipped_around_a_change(
    zone, change, cron, minute, hours, weekdays
):
    start = datetime.fromisoformat(f"{change}T00:00Z") - timedelta(days=2)
    quarter = timedelta(minutes=15)
    instants = [start + n * quarter for n in range(12 * 96)]
    clock = [each.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for each in instants]
    shown, expected = set(clock), []
    for n in range(4, len(instants)):
        unchanged = clock[n - 4] + 4 * quarter  # what the clock of an hour ago would say
        if any(
            time.minute == minute and time.hour in hours and time.isoweekday() % 7 in weekdays
            for time in {clock[n]} | {unchanged} - shown
        ):
            expected.append(instants[n])
    settings = FeedSettings(url=URL, cron=cron, timezone=zone)
    for now in instants[4 : 4 * 96 : 3]:
        assert next_check(settings, now, 0, False) == min(x for x in expected if x > now)


def test_a_date_that_is_years_away_is_found():
    due = next_check(FeedSettings(url=URL, cron="0 0 29 2 */7"), FRIDAY, 0, False)
    assert due == datetime.fromisoformat("2032-02-29T00:00Z")


def test_pauses_after_failures_double_up_to_a_limit():
    settings = FeedSettings(url=URL, every="1d", max_backoff="3m")
    pauses = [next_check(settings, FRIDAY, n, False) - FRIDAY for n in (0, 1, 2, 3, 4, 10**6)]
    assert [pause.total_seconds() for pause in pauses] == [86_400, 30, 60, 120, 180, 180]


def test_a_changed_file_does_not_wait_for_the_next_regular_check():
    settings = FeedSettings(path="in", cron="@daily")
    assert next_check(settings, FRIDAY, 0, True) == FRIDAY + settings.settle


@pytest.mark.parametrize(("every", "effort", "pause"), [(None, 0, 2), (None, 0.2, 10), (1, 0.2, 1)])
def test_a_large_folder_is_looked_at_less_often_by_default(every, effort, pause):
    due = next_check(FeedSettings(path="in", every=every), FRIDAY, 0, False, effort)
    assert (due - FRIDAY).total_seconds() == pause
