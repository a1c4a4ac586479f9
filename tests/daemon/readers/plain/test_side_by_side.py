"""Forecasts in one table with their outcomes."""

import pytest
from saved_tables import notes, observations, points, read_saved

from densecast.config.errors import InputError


@pytest.fixture
def read(tmp_path):
    return lambda *lines, **settings: read_saved(tmp_path / "sales.csv", list(lines), **settings)


def test_each_column_beside_the_outcome_is_an_agent(read):
    found = read("Month,Actual,ARIMA,model,Notes", "2024-01,10,9,11.5,ok", "2024-02,,12,,")
    assert points(found) == [
        ("sales", "ARIMA", "2024-01", 9),
        ("sales", "model", "2024-01", 11.5),
        ("sales", "ARIMA", "2024-02", 12),
    ]
    assert observations(found) == [("sales", "2024-01", 10)]
    assert "point forecasts: ARIMA, model" in notes(found)


def test_several_columns_about_a_single_stream_are_agents_and_one_is_its_outcome(read):
    sheet = read("Quarter,Staff,Bridge,Notes", "2024Q1,1,2,ok", "2024Q2,3,,", single_stream="gdp")
    assert points(sheet) == [
        ("gdp", "Staff", "2024Q1", 1),
        ("gdp", "Bridge", "2024Q1", 2),
        ("gdp", "Staff", "2024Q2", 3),
    ]
    assert observations(sheet) == []
    download = read("observation_date,A191RL,note", "2024-01-01,1.6,first", single_stream="gdp")
    assert (points(download), observations(download)) == ([], [("gdp", "2024-01-01", 1.6)])
    rows = read("date,model,forecast", "2015,a,1", single_stream="gdp")
    assert points(rows) == [("gdp", "a", "2015", 1)]


def test_a_single_streams_quarters_are_not_taken_for_agents(read):
    found = read("year,Q1,Q2,Q3,Q4", "2015,1,2,3,4", single_stream="gdp")
    assert observations(found) == [("gdp", f"2015Q{n}", n) for n in (1, 2, 3, 4)]
    with pytest.raises(InputError, match="several columns of numbers; keep that of gdp"):
        read("year,Q1,Q2", "2015,1,2", single_stream="gdp")


def test_streams_and_horizons_may_have_columns(read):
    found = read("series,period,h,y,ar", "a,7,1,5,4", "a,7,2,5,3", columns={"y": "actual"})
    assert [event.horizon for event in found.events[:2]] == [1, 2]
    assert points(found) == [("a", "ar", "7", 4), ("a", "ar", "7", 3)]
    assert observations(found) == [("a", "7", 5)]


def test_outcome_repeated_on_each_agents_row_is_one_observation(read):
    found = read("date,model,forecast,observed", "2015,a,1,3", "2015,b,2,3")
    assert points(found) == [("sales", "a", "2015", 1), ("sales", "b", "2015", 2)]
    assert observations(found) == [("sales", "2015", 3)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            ["date,model,value,actual", "2015,a,1,3", "2015,b,2,4"],
            "line 3: actual is 4, but line 2",
        ),
        (["date,shop,actual,ar", "2015,x,1,2", "2015,y,1,3"], "line 3: 2015 is also at line 2"),
        (["date,actual,ar,ar_lo95", "2015,1,2,0"], '"ar_lo95" = "ignore"'),
        (["date,actual,ar,Error", "2015,1,2,1"], '"Error" = "ignore"'),
        (["date,actual,ar", "2015,1,inf", "2016,1,2"], "line 2: ar is inf"),
    ],
)
def test_table_that_could_be_misread_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)
