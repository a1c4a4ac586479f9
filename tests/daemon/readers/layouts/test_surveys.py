"""Surveys of forecasters, and histograms as surveys label them."""

from math import log

import pytest
from saved_tables import densities, notes, observations

from densecast.config.errors import InputError
from densecast.filters.densities import Histogram

BINS = "stream,agent,period,lower,upper,probability"
ROUND = (
    "INFLATION EXPECTATIONS; YEAR-ON-YEAR CHANGE IN HICP,,,,,,",
    "TARGET_PERIOD,FCT_SOURCE,POINT,TN0_5,FN0_5TN0_1,F0_0T0_4,F0_5",
    "2021,1,0.2,,25,75,",
    "2022Mar,1,0.3,,,,",
    "2022Mar,2,,,,,",
    ",,,,,,",
    "GROWTH EXPECTATIONS; YEAR-ON-YEAR CHANGE IN REAL GDP,,,,,,",
    "TARGET_PERIOD,FCT_SOURCE,POINT,T8_0,F8_0T9_9,F10_0,",
    "2021Q4,1,17,,,100,",
    "2021Q4,2,9,10,20,30,",
    "ASSUMPTIONS,,,,,,",
    "TARGET_PERIOD,FCT_SOURCE,OIL,USD,,,",
    "2021,1,60,1.2,,,",
)


def only(found):
    [density] = densities(found).values()
    return density


@pytest.mark.parametrize(
    "rows",
    [
        [BINS, "s,a,1,1.0,1.5,25", "s,a,1,1.5,2.0,75"],
        [BINS, "s,a,1,1.0,1.4,0.25", "s,a,1,1.5,1.9,0.75"],
        ["stream,agent,period,bin,probability", "s,a,1,1.0-1.4,25%", "s,a,1,1.5 to 1.9,75%"],
        ["stream,agent,period,1.0-1.4,1.5-1.9", "s,a,1,25,75"],
    ],
)
def test_percentages_and_rounded_labels_make_the_same_histogram(read, rows):
    assert only(read(*rows)) == {"edges": [1, 1.5, 2], "probabilities": [0.25, 0.75]}


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("<0,0-0.9,1 or more", [0, 1]),
        ('"<1,000","1,000-1,999","2,000+"', [1_000, 2_000]),
        ('"(-Inf,1]","(1,2]","(2,Inf]"', [1, 2]),
    ],
)
def test_open_labels_are_open_bins(read, labels, edges):
    found = read(f"stream,agent,period,{labels}", "s,a,1,10,60,30")
    assert only(found) == {"edges": [None, *edges, None], "probabilities": [0.1, 0.6, 0.3]}


@pytest.mark.parametrize("second", ["2,3", "1.5,2"])
def test_missing_bin_is_not_taken_for_a_label(read, second):
    with pytest.raises(InputError, match="bins must join up"):
        read(BINS, "s,a,1,0,1,0.5", f"s,a,1,{second},0.5")


def test_open_bin_has_the_scale_of_the_bin_beside_it():
    density = Histogram([-15, 6, 8, 10, None], [0, 0, 0.02, 0.98])
    assert density.quantile(0.95) == pytest.approx(10 + 2 * log(0.98 / 0.05))


@pytest.mark.parametrize("sign", [1, -1])
def test_open_bin_is_centred_on_a_point_forecast_far_inside_it(read, sign):
    rows = ["s,a,1,8,10,0,17", "s,a,1,10,,1,17"]
    rows = rows if sign > 0 else ["s,a,1,-10,-8,0,-17", "s,a,1,,-10,1,-17"]
    density = Histogram(**only(read(BINS + ",point", *rows)))
    assert density.quantile(0.5) == pytest.approx(17 * sign)
    assert abs(density.quantile(0.5 + 0.45 * sign)) == pytest.approx(17 + 2 * log(10))


def test_ecb_round_gives_rolling_and_annual_streams(read):
    found = read(*ROUND, name="2021Q2.csv")
    said = densities(found)
    anchored = Histogram(**said.pop(("gdp", "1", "2021Q4", 2)))
    assert anchored.quantile(0.5) == pytest.approx(17)
    assert said == {
        ("hicp annual", "1", "2021", 0): {
            "edges": [None, -0.5, 0, 0.5, None],
            "probabilities": [0, 0.25, 0.75, 0],
        },
        ("hicp", "1", "2022Mar", 11): {"value": 0.3},
        ("gdp", "2", "2021Q4", 2): {"value": 9},
    }
    assert {str(event.issued_at.date()) for event in found.events} == {"2021-05-31"}
    assert "1 histogram(s) do not sum to 100" in notes(found)
    assert "1 row(s) under ASSUMPTIONS are skipped" in notes(found)


def test_ecb_round_needs_its_name(read):
    with pytest.raises(InputError, match="name the file as in 2021Q2"):
        read(*ROUND)


def test_philadelphia_columns_run_from_last_quarter_and_from_this_year(read):
    found = read("YEAR,QUARTER,OUT1,OUT2,OUT3,OUTA,OUTB", "2021,1,1,2,3,4,#N/A")
    assert densities(found) == {
        ("OUT", "survey", "2020Q4", -1): {"value": 1},
        ("OUT", "survey", "2021Q1", 0): {"value": 2},
        ("OUT", "survey", "2021Q2", 1): {"value": 3},
        ("OUT annual", "survey", "2021", 0): {"value": 4},
    }


def test_philadelphia_levels_are_transformed_along_each_respondents_row(read):
    lines = "YEAR,QUARTER,ID,INDUSTRY,OUT1,OUT2,OUT3", "2021,1,7,2,100,101,103"
    assert densities(read(*lines, single_stream="gdp", transform_codes={"gdp": 2})) == {
        ("gdp", "7", "2021Q1", 0): {"value": 1},
        ("gdp", "7", "2021Q2", 1): {"value": 2},
    }


@pytest.mark.parametrize("titles", ["RECESS1,RECESS2,RECESS3", "PRGDP1,PRGDP2,PRGDP11"])
def test_philadelphia_probabilities_are_not_taken_for_paths(read, titles):
    with pytest.raises(InputError, match="do not say which bins or periods"):
        read(f"YEAR,QUARTER,{titles}", "2021,1,1,2,3", name="mean_x.csv")


@pytest.mark.parametrize(
    "header",
    ["YEAR,QUARTER,M1,M2,M3", "Year,Quarter,shop1,shop2,shop3", "YEAR,QUARTER,AGG1,AGG2,AGG3"],
)
def test_numbered_streams_are_not_a_survey(read, header):
    assert len(observations(read(header, "2021,1,1,2,3"))) == 3


@pytest.mark.parametrize(
    ("name", "header", "rest"),
    [
        ("mean_OUT_level.csv", "year,quarter,out1,out2,out3", ""),
        ("mean_OUT_level.csv", "YEAR,QUARTER,OUT1,OUT2,OUT3,Remarks", ",checked"),
        ("mean_OUT_level.csv", "YEAR,QUARTER,OUT1,OUT2,OUT3,Spread", ",0.5"),
        ("mine.csv", "Year,Quarter,RGDP1,RGDP2,RGDP3,Spread", ",0.5"),
        ("mine.csv", "YEAR,QUARTER,ID,OUT1,OUT2,OUT3,Remarks", ",4,checked"),
    ],
)
def test_a_philadelphia_file_that_its_user_has_edited_is_still_forecasts(read, name, header, rest):
    found = read(header, "2021,1,1,2,3" + rest, name=name)
    assert not observations(found)
    assert [key[2:] for key in densities(found)] == [("2020Q4", -1), ("2021Q1", 0), ("2021Q2", 1)]
    assert (f"not read: {header.split(',')[-1]}" in str(notes(found))) == bool(rest)
