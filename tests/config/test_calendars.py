from datetime import datetime

import pytest

from densecast.config.calendars import Calendar
from densecast.config.periods import parse_period
from densecast.config.times import to_instant

WEEKS = "2025-01-04 2025-01-18 2025-01-25"
HOURS = "2025-01-04T13:00:00Z 2025-01-04T14:00:00Z"


def calendar_of(spellings, from_spacing=False):
    periods = [parse_period(spelling) for spelling in spellings.split()]
    calendar = Calendar.infer(periods, from_spacing=from_spacing)
    return calendar.including(calendar.resolve(period) for period in periods)


def ordinal(calendar, spelling):
    return calendar.resolve(parse_period(spelling))


@pytest.mark.parametrize(
    ("spellings", "frequency", "live", "in_a_file"),
    [
        ("2015", "annual", "2015", "2015"),
        ("2015Q4", "quarterly", "2015Q4", "2015Q4"),
        ("2015-11-30 2015-12", "monthly", "2015-11", "2015-11"),
        ("999 1000", "integer", "999", "999"),
        ("2015-10-01", "not yet known", "2015-10-01", "2015-10-01"),
        ("2015-10-01 2016-01-01", "quarterly", "2015-10-01", "2015Q4"),
        ("2016-01-31 2016-02-29", "monthly", "2016-01-31", "2016-01"),
        ("2015-12-31 2016-12-31", "annual", "2015-12-31", "2015"),
        ("2015-01-15 2015-03-15", "every 2 months", "2015-01-15", "2015-01"),
        (WEEKS, "weekly", "2025-01-04", "2025-01-04"),
        ("2025-01-31 2025-02-01", "daily", "2025-01-31", "2025-01-31"),
        (HOURS, "hourly", "2025-01-04T13:00:00Z", "2025-01-04T13:00:00Z"),
    ],
)
def test_frequency_follows_spelling_and_spacing(spellings, frequency, live, in_a_file):
    assert calendar_of(spellings).frequency == frequency
    for from_spacing, label in ((False, live), (True, in_a_file)):
        calendar = calendar_of(spellings, from_spacing)
        assert calendar.label(ordinal(calendar, spellings.split()[0])) == label


def test_files_may_date_a_quarter_by_its_first_day_and_by_its_last():
    assert calendar_of("2015-10-01 2015-12-31 2016-01-01", from_spacing=True).unit == "quarter"


def test_spacing_is_known_from_the_second_date():
    assert not calendar_of("2025-01-04 2025-01-04").spaced
    assert calendar_of("2025-01-04 2025-01-11").spaced


@pytest.mark.parametrize(
    ("stream", "label"),
    [
        ("2015Q1", "2015Q4"),
        ("2015-01-01 2015-04-01", "2015-10-01"),
        ("2015-06-30 2015-09-30", "2015-12-31"),
    ],
)
@pytest.mark.parametrize("spelling", ["2015Q4", "2015-10-01", "2015-12-31", "2015-10-01T00:00:00"])
def test_spellings_of_a_quarter_are_one_period(stream, label, spelling):
    calendar = calendar_of(stream)
    assert calendar.label(ordinal(calendar, spelling)) == label


@pytest.mark.parametrize(
    ("stream", "spelling"),
    [("2015Q1", "2015-10"), ("2015Q1", 7), ("7", "2015-10-01"), (WEEKS, "2025-01-04T13:00:00Z")],
)
def test_period_of_another_frequency_is_refused(stream, spelling):
    with pytest.raises(ValueError, match="does not fit this stream, whose frequency is"):
        ordinal(calendar_of(stream), spelling)


@pytest.mark.parametrize(
    ("stream", "periods", "expected"),
    [
        ("7", -9, "-2"),
        ("2015Q4", 1, "2016Q1"),
        ("2015-01", -2, "2014-11"),
        ("2016-01-31 2016-02-29", 1, "2016-02-29"),
        ("2015-06-30 2015-09-30", 2, "2015-12-31"),
        ("2015-01-15 2015-02-15", 12, "2016-01-15"),
        (WEEKS, 4, "2025-02-01"),
        ("2025-01-03 2025-01-02", 1, "2025-01-06"),
        ("2025-01-03 2025-01-05 2025-01-06", 1, "2025-01-04"),
        (HOURS, 11, "2025-01-05T00:00:00Z"),
    ],
)
def test_shift_moves_by_whole_periods_and_back(stream, periods, expected):
    calendar = calendar_of(stream)
    first = ordinal(calendar, stream.split()[0])
    assert calendar.label(calendar.shift(first, periods)) == expected
    assert calendar.shift(ordinal(calendar, expected), -periods) == first


@pytest.mark.parametrize(("periods", "label"), [(100_000, "9999-01-01"), (-100_000, "0002-01-01")])
def test_shift_stops_at_the_dates_that_can_be_written(periods, label):
    calendar = calendar_of("2025-01-04 2025-06-11")
    assert calendar.label(calendar.shift(calendar.anchor, periods)) == label


@pytest.mark.parametrize(
    ("stream", "start", "next_start"),
    [
        ("2015", "2015-01-01", "2016-01-01"),
        ("2015Q4", "2015-10-01", "2016-01-01"),
        ("1960-02", "1960-02-01", "1960-03-01"),
        ("2015-06-30 2015-09-30", "2015-04-01", "2015-07-01"),
        (WEEKS, "2024-12-29", "2025-01-05"),
        ("2025-01-04", "2025-01-04", "2025-01-05"),
        (HOURS, "2025-01-04T13:00", "2025-01-04T14:00"),
    ],
)
def test_period_ends_just_before_the_next_starts(stream, start, next_start):
    calendar = calendar_of(stream)
    first = ordinal(calendar, stream.split()[0])
    assert calendar.start(first) == to_instant(datetime.fromisoformat(start))
    assert calendar.end(first) == to_instant(datetime.fromisoformat(next_start)) - 1


def test_integer_periods_have_an_order_but_no_start():
    calendar = Calendar("integer")
    assert calendar.start(7) is None
    assert calendar.end(-1) < calendar.end(7) < calendar.end(8)
