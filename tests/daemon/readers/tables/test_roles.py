"""Which column is which."""

import pandas as pd
import pytest
from saved_tables import notes, observations, points, read_saved

from densecast.config.errors import InputError
from densecast.config.tables import TableSettings
from densecast.daemon.readers import read_frame, read_paths


@pytest.fixture
def read(tmp_path):
    return lambda *lines, **settings: read_saved(tmp_path / "gdp.csv", list(lines), **settings)


@pytest.mark.parametrize(
    "lines",
    [
        ["date,value", "2015Q4,1.5"],
        ["period,value", "2015Q4,1.5"],
        ["when,Value", "2015Q4,1.5"],
        ["Date,Actual", "2015Q4,1.5"],
        ["TIME_PERIOD,OBS_VALUE", "2015-Q4,1.5"],
        ["Series,Date,Value", "gdp,2015Q4,1.5"],
        ["date,variable,value", "2015Q4,gdp,1.5"],
        ["Year,Quarter,gdp", "2015,4,1.5"],
        ["year,quarter,value", "2015,Q4,1.5"],
        ["year,quarter,gdp", "2015,2015Q4,1.5"],
        ["date,year,quarter,gdp", "2015Q4,2015,4,1.5"],
        ["Year,Q1,Q2,Q3,Q4,Annual", "2015,,NA,NA,1.5,6", "2016,NA,,,,"],
    ],
)
def test_table_with_one_sensible_reading_is_read(read, lines):
    assert observations(read(*lines)) == [("gdp", "2015Q4", 1.5)]


@pytest.mark.parametrize(
    ("lines", "period"),
    [
        (["year,month,gdp", "2015,9,1"], "2015-09"),
        (["year,month,gdp", "2015,September,1"], "2015-09"),
        (["day,month,year,gdp", "2,9,2015,1"], "2015-09-02"),
        (["Date,Time,gdp", "13/9/2015,1:00 PM,1"], "2015-09-13T13:00:00Z"),
    ],
)
def test_parts_of_a_date_are_joined(read, lines, period):
    assert observations(read(*lines)) == [("gdp", period, 1)]


def test_stream_is_named_by_the_setting_or_else_after_the_file_with_a_note(read):
    assert "named 'gdp'; for another name, set stream" in notes(read("date,value", "2015,1"))
    found = read("date,value", "2015,1", stream="us")
    assert (observations(found), found.set_aside) == ([("us", "2015", 1)], [])
    assert observations(read("stream,date,value", "a,2015,1", stream="us")) == [("a", "2015", 1)]


def test_stream_that_would_never_meet_its_other_half_needs_the_setting(read):
    lines = ["date,model,forecast", "2015,ar,1"]
    frame = pd.DataFrame({"date": ["2015"], "value": [2]})
    with pytest.raises(InputError, match="set stream = "):
        read(*lines)
    with pytest.raises(InputError, match="set stream = "):
        read_frame(frame, "observations")
    assert points(read(*lines, stream="us")) == [("us", "ar", "2015", 1)]
    assert read_frame(frame, "observations", TableSettings(stream="us")).events[0].stream == "us"


def test_common_synonyms_are_understood(read):
    header = "Series,Model,Forecast Date,Target Date,h,Prediction,Std Dev"
    [event] = read(header, "gdp,ar,2015-01-05,2015Q2,2,0.5,0.1").events
    assert (event.stream, event.agent, event.period, event.horizon) == ("gdp", "ar", "2015Q2", 2)
    assert (event.issued_at.day, event.density.mean, event.density.sd) == (5, 0.5, 0.1)


def test_synonyms_are_streams_in_a_wide_table(read):
    found = read("date,h,sigma,model,forecast", "2015,1,2,3,4")
    assert [event.stream for event in found.events] == ["h", "sigma", "model", "forecast"]


def test_date_beside_a_horizon_is_the_target_with_a_note(read):
    found = read("stream,model,date,horizon,value", "a,ar,2015,2,1")
    assert points(found) == [("a", "ar", "2015", 1)]
    assert "date is read as the period forecast" in notes(found)


def test_columns_setting_maps_names_and_drops_columns(read):
    lines = ["Prognosen, 2015", "Reihe;Wer;Für;Wert;Period", "bip;ar;2015;0,5;x"]
    with pytest.raises(InputError, match="set columns = "):
        read("Reihe;Wer;Für;Wert", "bip;ar;2015;0,5")
    columns = {"reihe": "stream", "Wer": "agent", "Für": "period", "WERT": "value"}
    found = read(*lines, columns=columns | {"Period": "ignore", "absent": "sd"})
    assert (points(found), found.set_aside) == ([("bip", "ar", "2015", 0.5)], [])


def test_forecast_does_not_take_an_unknown_date_for_its_period(read):
    with pytest.raises(InputError, match="no column named period"):
        read("made,stream,agent,value", "2015-01-01,a,ar,1")


@pytest.mark.parametrize("name", ["<script>", "=1+1", 'a"b\\c', "'; drop table x", "../x", "NA"])
def test_any_name_stays_text(read, name):
    cell = '"' + name.replace('"', '""') + '"'
    found = read("stream,agent,period,value", f"{cell},{cell},2015,1")
    assert points(found) == [(name, name, "2015", 1)]


def test_names_that_look_the_same_are_one_and_those_that_nearly_do_are_noted(read):
    names = ["Zo\u00eb B", "Zoe\u0308\u00a0B", "ZO\u00cb B"]
    found = read("stream,period,value", *(f"{name},{n},1" for n, name in enumerate(names)))
    assert [event.stream for event in found.events] == [names[0], names[0], names[2]]
    assert [note.source for note in found.set_aside] == ["gdp.csv line 4"]


def test_list_of_series_is_set_aside(read, tmp_path):
    (tmp_path / "groups.csv").write_text("series,tcode,group\nRPI,5,Output\n")
    read("date,RPI", "2015,1")
    found = read_paths([tmp_path])
    assert observations(found) == [("RPI", "2015", 1)]
    assert [(note.source, note.kind) for note in found.set_aside] == [("groups.csv", "description")]


def test_forecasters_may_go_by_number(read):
    found = read("date,forecaster,forecast", "2015,421,2", stream="us")
    assert points(found) == [("us", "421", "2015", 2)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,value", "2015,1", "2015,2"], "line 3: value is 2, but line 2 gives 1"),
        (["Country,2015,2016", "Chad,1.5,2"], "periods run along the header"),
    ],
)
def test_table_with_no_sensible_reading_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)
