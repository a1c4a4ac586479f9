"""The order and century of dates, and digits that stand for dates."""

import pytest
from saved_tables import notes, observations, read_saved

from densecast.config.errors import InputError


@pytest.fixture
def periods(tmp_path):
    def periods(title, cells, **settings):
        lines = [f"{title}\ta", *(f"{cell}\t1" for cell in cells.split())]
        found = read_saved(tmp_path / "data.tsv", lines, **settings)
        return " ".join(period for _, period, _ in observations(found))

    return periods


def test_date_with_two_readings_asks_for_the_order_until_something_shows_it(periods):
    with pytest.raises(InputError, match=r'line 2: .*set date_order = "dmy" or "mdy"'):
        periods("date", "03/04/2020")
    assert periods("date", "03/04/2020 13/04/2020") == "2020-04-03 2020-04-13"
    assert periods("date", "03/04/2020", date_order="dmy") == "2020-04-03"
    assert periods("date", "03/04/2020", date_order="mdy") == "2020-03-04"


def test_column_that_proves_its_order_is_not_overruled_by_the_setting(periods):
    assert periods("date", "03/04/2020 03/14/2020", date_order="dmy") == "2020-03-04 2020-03-14"


def test_another_column_of_dates_shows_the_order(tmp_path):
    lines = ["stream,period,value,as_of", "a,01/04/2020,1,28/05/2020"]
    assert observations(read_saved(tmp_path / "a.csv", lines)) == [("a", "2020-04-01", 1)]


@pytest.mark.parametrize(
    ("title", "cells", "expected"),
    [
        ("sasdate", "1/1/1959 2/1/1959", "1959-01-01 1959-02-01"),
        ("sasdate", "01/11/1959 01/12/1959 01/01/1960", "1959-11-01 1959-12-01 1960-01-01"),
        ("date", "12/1/59 1/1/60", "1959-12-01 1960-01-01"),
        ("date", "1/31/49 1/31/50 1/31/24", "1949-01-31 1950-01-31 2024-01-31"),
        ("date", "4-Jan-24", "2024-01-04"),
        ("date", "Dec-99 Jan-00", "1999-12 2000-01"),
        ("when", "Dec-23 Jan-24 Feb-24", "2023-12 2024-01 2024-02"),
        ("date", "4Q23 Q1-24", "2023Q4 2024Q1"),
        ("yyyyq", "18711", "1871Q1"),
        ("period", "2015:4 2016:1", "2015Q4 2016Q1"),
        ("period", "2015-3 2015-4 2016-1", "2015Q3 2015Q4 2016Q1"),
        ("period", "4/2015 1/2016", "2015Q4 2016Q1"),
        ("period", "2015:12 2016:01", "2015-12 2016-01"),
        ("period", "0 1704067200000", "1970-01-01 2024-01-01"),
        ("period", "45292 45293", "45292 45293"),
        ("week", "2015-W52 2015-W53", "2015-12-27 2016-01-03"),
    ],
)
def test_column_shows_what_its_dates_mean(periods, title, cells, expected):
    assert periods(title, cells) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1/5/2020 1/6/2021", "date_order"),
        ("24/01/31", 'date_order = "dmy" or "ymd"'),
        ("Jan-24 Jan-25 Feb-01", "a day or a year"),
        ("2009-10 2010-11", "a pair of years"),
        ("45292 45323", "a count and not a date"),
        ("45297 45304", "a count and not a date"),
    ],
)
def test_column_that_could_be_misread_is_refused(periods, cells, message):
    with pytest.raises(InputError, match=message):
        periods("period", cells)


def test_century_is_noted(tmp_path):
    found = read_saved(tmp_path / "a.csv", ["date,a", "24/01/31,1"], date_order="ymd")
    assert observations(found) == [("a", "2024-01-31", 1)]
    assert "two-digit years are read as 2024" in notes(found)


def test_spellings_of_a_quarter_are_one_period_on_a_quarterly_stream(tmp_path, rig):
    spellings = ["2015Q4", "2015-Q4", "Q4 2015", "2015:Q4", "2015-10-01", "2015-12-31"]
    rows = [f"s,{period},{day},2016-01-0{day}" for day, period in enumerate(spellings, 1)]
    found = read_saved(tmp_path / "a.csv", ["stream,period,value,as_of", *rows])
    rig.load(*(event.model_dump() for event in found.events))
    assert rig.rows("SELECT period, value FROM observations") == [("2015Q4", 6)]
