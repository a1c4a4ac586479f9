"""Long and wide tables of observations."""

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        path = tmp_path / "data.csv"
        path.write_text("\n".join(lines))
        return read_paths([path])

    return read


def triples(found):
    return [(event.stream, event.period, event.value) for event in found.events]


def test_long_table_keeps_vintages_and_skips_empty_values(read):
    rows = ["a,2015,1,2016-01-05", "a,2015,2,2016-02-05", "a,2016,,", "a,2017,0,"]
    found = read("stream,period,value,as_of", *rows)
    assert triples(found) == [("a", "2015", 1), ("a", "2015", 2), ("a", "2017", 0)]
    assert [event.as_of and event.as_of.month for event in found.events] == [1, 2, None]
    assert found.set_aside == []


def test_fred_download_has_dots_for_missing_values(read):
    found = read("observation_date,DGS10", "2024-01-01,.", "2024-01-02,3.95")
    assert triples(found) == [("DGS10", "2024-01-02", 3.95)]


def test_fred_md_codes_are_not_observations(read):
    found = read("sasdate,RPI,S&P 500", "Transform:,5,5", "1/1/1959,1,2", "2/1/1959,3,", ",,")
    assert triples(found) == [
        ("RPI", "1959-01-01", 1),
        ("S&P 500", "1959-01-01", 2),
        ("RPI", "1959-02-01", 3),
    ]
    assert found.sources[-1] == "data.csv line 4"
    assert [problem.source for problem in found.set_aside] == ["data.csv line 2"]


def test_bad_cell_under_fred_qd_codes_is_still_reported(read):
    with pytest.raises(InputError, match="line 5: GDP is '2x'; it must be a number"):
        read("sasdate,GDP", "factors,1", "transform,5", "3/1/1959,1", "6/1/1959,2x")


@pytest.mark.parametrize(
    "lines",
    [
        ["when,01", "2015Q1,1"],
        [",01", "2015Q1,1"],
        ["01,Date", "1,2015Q1"],
        [",when,01", "2000,2015Q1,1"],
        ["date,01,Remarks", "2015Q1,1,checked"],
    ],
)
def test_date_column_and_streams_are_found(read, lines):
    assert triples(read(*lines)) == [("01", "2015Q1", 1)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["stream,value", "a,1"], 'no column named period.*"that name" = "period"'),
        (["stream,period,quantile,value", "a,2015,0.5,1"], "no column named agent"),
        (["period,mean,sd", "2015,0,1"], "no column named agent"),
        (["stream,place,period,value", "a,x,2015,1", "a,y,2015,2"], "line 3: only place"),
        (["date,place,cases", "2015,x,1", "2015,y,2"], "line 3: 2015 is also at line 2"),
        (["year,week,a", "2015,1,1"], "year and week both look like the date column"),
        (["date,a,a", "2015,1,2"], "two columns named a"),
        (["stream,period,value,Value", "a,2015,1,2"], "two columns named value"),
        (["gdp,cpi", "100,3"], "fits no table"),
        (["2015-01,1", "2015-02,2"], "fits no table"),
        (["date,a", "2015,inf", "2016,1"], "line 2: a is inf; it must be a finite number"),
    ],
)
def test_table_that_could_be_misread_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)
