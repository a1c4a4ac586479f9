"""What forecasting libraries write. statsforecast 2.1.1 wrote the frames in its folder."""

from pathlib import Path

import pandas as pd
import pytest
from saved_tables import densities, notes, observations

from densecast.config.errors import InputError
from densecast.daemon.readers import read_frame, read_paths

FRAMES = Path(__file__).parent / "statsforecast"
MODELS = "AutoETS", "Naive", "HistoricAverage"


def exact(path, **options):
    """Python's own `float` reads the numbers, as pandas' can miss the last digit."""
    titles = set(pd.read_csv(path, nrows=0)) - {"unique_id", "ds", "cutoff"}
    return pd.read_csv(path, converters=dict.fromkeys(titles, float), **options)


def frame(name):
    return exact(FRAMES / f"{name}.csv").to_dict("records")


def months_between(start, end):
    return (pd.Period(end, "M") - pd.Period(start, "M")).n


def test_cross_validation_gives_quantiles_horizons_and_outcomes():
    found, rows = read_paths([FRAMES / "intervals.csv"]), frame("intervals")
    suffixes = "-lo-95", "-lo-80", "", "-hi-80", "-hi-95"
    assert densities(found) == {
        (row["unique_id"], model, row["ds"], months_between(row["cutoff"], row["ds"])): {
            "levels": [0.025, 0.1, 0.5, 0.9, 0.975],
            "values": [row[model + suffix] for suffix in suffixes],
        }
        for row in rows
        for model in MODELS
    }
    assert set(observations(found)) == {(row["unique_id"], row["ds"], row["y"]) for row in rows}


def test_cross_validation_without_intervals_gives_points():
    assert densities(read_paths([FRAMES / "points.csv"])) == {
        (row["unique_id"], model, row["ds"], months_between(row["cutoff"], row["ds"])): {
            "value": row[model]
        }
        for row in frame("points")
        for model in MODELS
    }


def test_frame_reads_as_its_file_does():
    path = FRAMES / "intervals.csv"
    table = exact(path, parse_dates=["ds", "cutoff"])
    assert read_frame(table.set_index("unique_id"), "cv").events == read_paths([path]).events


def test_forecast_counts_its_horizons_from_the_first_period():
    said = densities(read_paths([FRAMES / "forecast.csv"]))
    steps = {("2030-07-31", 1), ("2030-08-31", 2), ("2030-09-30", 3)}
    assert (len(said), {key[2:] for key in said}) == (18, steps)


def test_training_data_are_observations():
    expected = [(row["unique_id"], row["ds"], row["y"]) for row in frame("data")]
    assert observations(read_paths([FRAMES / "data.csv"])) == expected


def test_runs_joined_without_their_origins_are_refused(read):
    with pytest.raises(InputError, match=r"line 3: 2031-01 is forecast twice.*add a column cutoff"):
        read("unique_id,ds,ets", "a,2031-01,1", "a,2031-01,2")


def test_model_with_no_intervals_beside_others_gives_points(read):
    found = read(
        "unique_id,ds,cutoff,y,A,A-lo-80,A-hi-80,A-scale,B", "s,5,3,9,2,1,3,1,7", "s,4,3,8,,,,,"
    )
    assert densities(found) == {
        ("s", "A", "5", 2): {"levels": [0.1, 0.5, 0.9], "values": [1, 2, 3]},
        ("s", "B", "5", 2): {"value": 7},
    }
    assert observations(found) == [("s", "5", 9), ("s", "4", 8)]


@pytest.mark.parametrize(
    ("titles", "levels"),
    [
        ("0.1,0.5,0.9", [0.1, 0.5, 0.9]),
        ("1e-05,5E-01,9.9E-01", [0.00001, 0.5, 0.99]),
        ("\uff10\uff0e\uff11,0.5,0.9", [0.1, 0.5, 0.9]),
        ("X0.1,X0.5,X0.9", [0.1, 0.5, 0.9]),
        ("p10,p50,p90", [0.1, 0.5, 0.9]),
        ("q05,median,q95", [0.05, 0.5, 0.95]),
        ("q5,q50,q95", [0.05, 0.5, 0.95]),
        ("q025,q500,q975", [0.025, 0.5, 0.975]),
        ("q025,q50,q975", [0.025, 0.5, 0.975]),
        ("q005,q050,q095", [0.05, 0.5, 0.95]),
        ("sales_q0.05,sales_q0.50,sales_q0.95", [0.05, 0.5, 0.95]),
        ("P2.5,P50,P97.5", [0.025, 0.5, 0.975]),
        ("p0.5,p50,p99.5", [0.005, 0.5, 0.995]),
        ("quantile_0.1,quantile_0.5,quantile_0.9", [0.1, 0.5, 0.9]),
        ("pred_q0.100,pred_q0.500,pred_q0.900", [0.1, 0.5, 0.9]),
        ("5%,50%,95%", [0.05, 0.5, 0.95]),
        ("Lo 80,Point Forecast,Hi 80", [0.1, 0.5, 0.9]),
        ("lower_95,forecast,upper_95", [0.025, 0.5, 0.975]),
        ("90%_lower,mean,90%_upper", [0.05, 0.5, 0.95]),
    ],
)
def test_quantile_columns_are_one_agents_forecast(read, titles, levels):
    found = read(f"series,date,{titles}", "s,2031-01-04,1,2,3", name="ours.csv")
    assert densities(found) == {
        ("s", "ours", "2031-01-04", 1): {"levels": levels, "values": [1, 2, 3]}
    }


def test_settings_name_the_stream_and_agent_of_bare_quantile_columns(read):
    lines = "date,0.1,0.9", "2031-01-04,1,3"
    with pytest.raises(InputError, match="--single-stream NAME"):
        read(*lines)
    assert [*densities(read(*lines, single_stream="s", agent="a"))] == [("s", "a", "2031-01-04", 1)]


@pytest.mark.parametrize(
    "titles",
    [
        "p1,p2,p3",
        "income_p10,income_p50,income_p90",
        "M1,M2,M3",
        "rate,lower_95,upper_95",
        "0.25,0.5,1",
        "p50,p95,requests",
        "a01m2,a02m2,a03m2",
    ],
)
def test_streams_that_only_look_like_quantiles_stay_observations(read, titles):
    found = read(f"date,{titles}", "2031-01,1,2,3")
    assert [stream for stream, _, _ in observations(found)] == titles.split(",")


def test_layout_can_be_switched_off_as_its_error_says(read):
    lines = "year,p10,p90", "2030,1,3"
    with pytest.raises(InputError, match=r'layouts_off = \["quantile_columns"\]'):
        read(*lines)
    assert len(observations(read(*lines, layouts_off="quantile_columns"))) == 2
    with pytest.raises(InputError, match="layouts_off names 'x'; choose from bin_labels"):
        read(*lines, layouts_off="x")


def test_interval_that_states_no_level_needs_the_setting(read):
    lines = "ds,trend_lower,trend_upper,yhat,yhat_lower,yhat_upper,y,cutoff", "5,0,9,2,1,3,2.5,4"
    with pytest.raises(InputError, match="set interval = 80"):
        read(*lines)
    said = densities(read(*lines, interval=80))
    assert said == {("t", "t", "5", 1): {"levels": [0.1, 0.5, 0.9], "values": [1, 2, 3]}}


def test_bad_cell_is_named_by_its_own_column_and_line(read):
    with pytest.raises(InputError, match=r"t\.csv line 3: A-hi-80 is 'x'; it must be a number"):
        read("unique_id,ds,A-lo-80,A-hi-80", "s,1,1,3", "s,2,1,x")


def test_normal_as_text_has_a_variance_and_the_exact_mean(read):
    lines = 'a,ets,2031 Jan,"N(1.2e+02, 25)",123.4', 'a,ets,2031 Feb,"t(5, 7, 2)",7'
    assert densities(read("Shop,.model,Month,Sales,.mean", *lines)) == {
        ("a", "ets", "2031 Jan", 1): {"mean": 123.4, "sd": 5},
        ("a", "ets", "2031 Feb", 2): {"loc": 7, "scale": 2, "df": 5},
    }


@pytest.mark.parametrize("text", ["t(N(4.6, 0.01))", "sample[5000]", "lN(1, 2)"])
def test_distribution_that_its_text_does_not_fix_is_refused(read, text):
    with pytest.raises(InputError, match="save its quantiles"):
        read(".model,Month,Sales,.mean", f'ets,2031 Jan,"{text}",100')


def test_rows_with_only_an_outcome_are_observations(read):
    header = "series,target_end_date,observed,quantile_level,predicted,model"
    rows = "s,2031-01-04,11,NA,NA,NA", "s,2031-01-11,12,0.25,9,a", "s,2031-01-11,12,0.75,14,a"
    found = read(header, *rows)
    assert [*densities(found)] == [("s", "a", "2031-01-11", 1)]
    assert observations(found) == [("s", "2031-01-04", 11), ("s", "2031-01-11", 12)]


def keyed(*titles):
    rows = [f"{p},{t},1,a,{q},{q}" for p in "XY" for t in ("cases", "deaths") for q in (0.1, 0.9)]
    return [",".join(titles) + ",period,model,quantile,value", *rows]


def test_target_and_location_name_the_stream(read):
    streams = {key[0] for key in densities(read(*keyed("location", "target_type")))}
    assert streams == {"cases/X", "cases/Y", "deaths/X", "deaths/Y"}


def test_unknown_key_columns_get_advice_that_works(read):
    lines = keyed("shop", "kind")
    with pytest.raises(InputError, match='"shop" = "stream", "kind" = "stream"'):
        read(*lines, stream="s")
    found = read(*lines, columns={"kind": "stream", "shop": "stream"})
    assert {key[0] for key in densities(found)} == {"cases/X", "cases/Y", "deaths/X", "deaths/Y"}


@pytest.mark.parametrize(
    ("issued", "periods", "horizons"),
    [
        ("2031-01-04", ["2031-01-11", "2031-01-18"], [1, 2]),
        ("2031-01-06", ["2031-01-11", "2031-01-18"], [1, 2]),
        ("2031-02-10", ["2030Q4", "2031Q1", "2031Q2"], [-1, 0, 1]),
        ("2031-01-31", ["2031-02-01", "2031-03-01", "2031-04-01"], [1, 2, 3]),
        ("2031-01-01T10:00Z", ["2031-01-01T11:00Z", "2031-01-01T12:00Z"], [1, 2]),
        ("2031-01-01T09:00Z", ["2031-01-02T00:00Z", "2031-01-02T01:00Z"], [1, 1]),
        ("2031-01-04", ["2031-01-25"], [1]),
        ("2031-01-04", ["2011Q1", "2011Q2"], [1, 1]),
    ],
)
def test_horizons_follow_from_dates_where_several_periods_are_issued_at_once(
    read, issued, periods, horizons
):
    found = read("stream,agent,issued_at,period,value", *(f"s,a,{issued},{p},1" for p in periods))
    assert [key[3] for key in densities(found)] == horizons
    assert ("counted in periods from the time" in notes(found)) == (set(horizons) != {1})


def test_table_that_fits_nothing_is_described(read):
    with pytest.raises(InputError, match=r"2 row\(s\), with text in shop and numbers in size"):
        read("shop,size", "a,1", "b,2")


def test_smoothing_constants_are_not_levels(read):
    found = read("period,actual,ses_0.2,ses_0.8", "2020,1,2,3")
    assert [key[1] for key in densities(found)] == ["ses_0.2", "ses_0.8"]


@pytest.mark.parametrize(
    ("cutoff", "periods"),
    [
        ("2020-01-02", ["2020-02-01", "2020-03-01", "2020-04-01"]),
        ("2020-01-20", ["2020-01-31", "2020-02-29", "2020-03-31"]),
        ("2020-01-01 12:00:00", ["2020-01-02", "2020-01-03", "2020-01-04"]),
    ],
)
def test_cutoff_between_periods_still_counts_periods(read, cutoff, periods):
    found = read("ds,cutoff,y,yhat", *(f"{period},{cutoff},1,2" for period in periods))
    assert [key[3] for key in densities(found)] == [1, 2, 3]


def test_rows_stamped_seconds_apart_are_one_issue(read):
    rows = (f"s,a,2031-01-04T09:00:0{n}Z,2031-01-{4 + 7 * n},1" for n in (1, 2))
    assert [k[3] for k in densities(read("stream,agent,issued_at,period,value", *rows))] == [1, 2]


def test_ends_of_intervals_in_rows_are_quantiles(read):
    rows = "0,lower,2", "0,upper,2", "80,lower,1", "80,upper,3"
    found = read("series,model,period,range,boundary,prediction", *(f"s,a,1,{x}" for x in rows))
    assert densities(found) == {
        ("s", "a", "1", 1): {"levels": [0.1, 0.5, 0.9], "values": [1, 2, 3]}
    }


def test_state_that_parts_no_rows_names_no_stream(read):
    found = read("date,state,value", "2020,final,1", "2021,provisional,2")
    assert [stream for stream, _, _ in observations(found)] == ["t", "t"]
