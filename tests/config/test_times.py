from datetime import UTC, date, datetime

import pytest

from densecast.config.times import DAY, parse_time, to_datetime, to_instant

MORNING = datetime(2026, 11, 3, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    "value",
    ["2026-11-03T09:00:00Z", " 2026-11-03 09:00 ", "2026-11-03T04:00:00-05:00", MORNING],
)
def test_times_are_in_utc_unless_they_say_otherwise(value):
    assert parse_time(value).isoformat() == MORNING.isoformat()


@pytest.mark.parametrize("value", ["1970-01-01", "19700101", "1970-W01-4", date(1970, 1, 1)])
def test_bare_date_means_the_end_of_that_day(value):
    assert to_instant(parse_time(value)) == DAY - 1


@pytest.mark.parametrize("value", ["", "soon", "2026-02-30", "0001-01-01T00:00+05:00", 5, None])
def test_bad_time_is_refused_with_an_example(value):
    with pytest.raises(ValueError, match="is not a time; write 2026-11-03"):
        parse_time(value)


@pytest.mark.parametrize("instant", [-(10**16) - 1, -1, 0, 10**17 + 1])
def test_instants_keep_every_microsecond(instant):
    assert to_instant(to_datetime(instant)) == instant


def test_week_means_the_end_of_its_sunday():
    assert to_instant(parse_time("1970-W01")) == 4 * DAY - 1
