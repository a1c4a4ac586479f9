"""Periods and times that only their column can explain."""

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths


@pytest.fixture
def read(tmp_path):
    def read(header, *rows):
        path = tmp_path / "data.tsv"
        path.write_text("\n".join([header, *rows]))
        return read_paths([path]).events

    return read


@pytest.mark.parametrize(
    ("title", "cells", "periods"),
    [
        ("date", ["2/3/2020", "13/3/2020"], ["2020-03-02", "2020-03-13"]),
        ("date", ["2/3/2020", "2/13/2020"], ["2020-02-03", "2020-02-13"]),
        ("date", ["10/1/2019", "4/1/2020"], ["2019-10-01", "2020-04-01"]),
        ("date", ["01/10/2019", "01/04/2020"], ["2019-10-01", "2020-04-01"]),
        ("date", ["02.03.2020"], ["2020-03-02"]),
        ("date", ["1/13/2020 12:30 AM"], ["2020-01-13T00:30"]),
        ("date", ["2020-01-01 00:00:00"], ["2020-01-01"]),
        ("date", ["2020-01-01T00:00", "2020-01-01T01:00"], None),
        ("date", ["2020-01-01T00:00:00Z"], None),
        ("date", ["20200131"], ["2020-01-31"]),
        ("yyyymm", ["187101"], ["1871-01"]),
        ("period", ["201512", "201601"], ["2015-12", "2016-01"]),
        ("period", ["201501", "201502"], None),
        ("period", ["2015.0"], ["2015"]),
        ("period", ["Q4 2015"], None),
    ],
)
def test_periods_are_respelled_only_where_the_column_is_needed(read, title, cells, periods):
    events = read(f"{title}\ta", *(f"{cell}\t1" for cell in cells))
    assert [event.period for event in events] == (periods or cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2/3/2020", "4/5/2020"], "whether the day or the month comes first"),
        (["13/3/2020", "3/13/2020"], "whether the day or the month comes first"),
        (["1/2/2024", "1/3/2024"], "whether the day or the month comes first"),
        (["13/3/20"], "whether the day or the year comes first"),
        (["31/2/2020"], "no such date"),
        (["45352"], "a count and not a date"),
        (["Total"], "it must be a period"),
    ],
)
def test_doubtful_date_is_refused(read, cells, message):
    with pytest.raises(InputError, match=f"line 2: date is .*{message}"):
        read("date\ta", *(f"{cell}\t1" for cell in cells))


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2024/02/13", "2024-02-13T23:59:59.999999"),
        ("2024-02-13 00:00:00", "2024-02-13T23:59:59.999999"),
        ("2024-02-13T00:00:00Z", "2024-02-13T00:00:00"),
        ("2024-02-13T09:00:00.5+01:00", "2024-02-13T08:00:00.500000"),
        ("2024-02-13 09:00:00 UTC", "2024-02-13T09:00:00"),
        ("13 Feb 2024 9:00 PM", "2024-02-13T21:00:00"),
    ],
)
def test_times_are_read_in_utc(read, cell, time):
    [event] = read("stream\tperiod\tvalue\tas_of", f"a\t2015\t1\t{cell}")
    assert event.as_of.isoformat() == f"{time}+00:00"
