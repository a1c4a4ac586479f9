"""DataFrames."""

import numpy as np
import pandas as pd
import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_frame


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.date_range("2015-01-01", periods=2, freq="MS"), ["2015-01-01", "2015-02-01"]),
        (pd.date_range("2015-01-01", periods=2, tz="Asia/Tokyo"), ["2015-01-01", "2015-01-02"]),
        (
            pd.date_range("2015-01-01", periods=2, freq="h"),
            ["2015-01-01T00:00:00", "2015-01-01T01:00:00"],
        ),
        (pd.period_range("2015Q4", periods=2, freq="Q"), ["2015Q4", "2016Q1"]),
        (pd.period_range("2015Q4", periods=2, freq="Q-MAR"), ["2015-03-31", "2015-06-30"]),
        (pd.period_range("2025-01-01", periods=2, freq="W-SAT"), ["2025-01-04", "2025-01-11"]),
        (pd.Index([2015, 2016]), ["2015", "2016"]),
        (pd.Index(["2015-01", "2015-02"], name="when"), ["2015-01", "2015-02"]),
        (pd.RangeIndex(2, name="t"), ["0", "1"]),
    ],
)
def test_index_gives_the_periods(index, periods):
    found = read_frame(pd.DataFrame({"gdp": [1, 2]}, index), "data")
    assert [event.period for event in found.events] == periods
    assert found.sources == ["data row 1", "data row 2"]


def test_default_index_is_not_taken_for_periods():
    with pytest.raises(InputError, match="fits no table"):
        read_frame(pd.DataFrame({"gdp": [1.5, 2.5]}), "data")


def test_index_left_by_filtering_is_ignored():
    found = read_frame(pd.DataFrame({"date": ["2015"], "gdp": [1]}, [2001]), "data")
    assert ([event.period for event in found.events], found.set_aside) == (["2015"], [])


def test_index_levels_are_columns():
    frame = pd.DataFrame({"stream": ["a"], "date": pd.to_datetime(["2015-01-31"]), "value": [1]})
    [event] = read_frame(frame.set_index(["stream", "date"]), "data").events
    assert (event.stream, event.period) == ("a", "2015-01-31")


def test_every_kind_of_null_is_an_empty_cell():
    values = pd.Series([None, np.nan, pd.NA, pd.NaT, np.int8(3)], dtype=object)
    frame = pd.DataFrame({"stream": "a", "period": 2015.0, "value": values, "as_of": pd.NaT})
    [event] = read_frame(frame, "data").events
    assert (event.period, event.value, event.as_of) == ("2015", 3, None)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_levels_keep_their_decimal_value(dtype):
    levels = pd.Series([0.025, 0.975], dtype=dtype)
    columns = {"stream": "s", "agent": 7, "period": 1, "quantile": levels, "value": [1, 2]}
    [event] = read_frame(pd.DataFrame(columns), "data").events
    assert (event.agent, event.density.levels) == ("7", [0.025, 0.975])


@pytest.mark.parametrize(("second", "hours"), [("00:00", [23, 23]), ("09:00", [0, 9])])
def test_midnights_are_bare_dates_only_if_all_are(second, hours):
    times = pd.to_datetime(["2016-01-01 00:00", f"2016-02-01 {second}"])
    frame = pd.DataFrame({"stream": "a", "period": 2015, "value": 1, "as_of": times})
    assert [event.as_of.hour for event in read_frame(frame, "data").events] == hours


def test_booleans_and_lists_are_refused_by_row():
    frame = pd.DataFrame({"stream": ["a", ["b"]], "period": 1, "value": [True, 1]})
    with pytest.raises(InputError) as caught:
        read_frame(frame, "data")
    assert str(caught.value).splitlines() == [
        "data row 1: value is True; it must be a number",
        "data row 2: stream is ['b']; it must be text",
    ]


@pytest.mark.parametrize("columns", [[], ["date", "a"], ["stream", "agent", "period", "value"]])
def test_frame_without_rows_is_an_input_error(columns):
    with pytest.raises(InputError, match="data"):
        read_frame(pd.DataFrame(columns=columns), "data")
