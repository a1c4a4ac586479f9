"""Vintages as statistical offices publish them, and transforms within each."""

from math import log

import pytest
from saved_tables import notes, observations, vintages

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths

ROWS = "2020-10-01,100,100,200", "2021-01-01,101,101.2,202.4", "2021-04-01,,,204.4"
ALFRED = "observation_date,Y_20210429,Y_20210527,Y_20210729"


def of_period(found, period):
    return [(day, value) for _, own, day, value in vintages(found) if own == period]


@pytest.mark.parametrize(
    ("header", "stream", "days"),
    [
        (ALFRED, "Y", ["2021-04-29", "2021-05-27", "2021-07-29"]),
        ("date,2021-04-29,2021-05-27,2021-07-29", "t", ["2021-04-29", "2021-05-27", "2021-07-29"]),
        ("DATE,Y21Q1,Y21Q2,Y21Q3", "Y", ["2021-02-15", "2021-05-15", "2021-08-15"]),
        ("date,Apr 2021,May 2021,Jul 2021", "t", ["2021-04-30", "2021-05-31", "2021-07-31"]),
        ("date,29/04/2021,27/05/2021,02/07/2021", "t", ["2021-04-29", "2021-05-27", "2021-07-02"]),
        ("date,Y_2021-04,Y_2021-05,Y_2021-07", "Y", ["2021-04-30", "2021-05-31", "2021-07-31"]),
        ("date,Y2021Q1,Y2021Q2,Y2021Q3", "Y", ["2021-03-31", "2021-06-30", "2021-09-30"]),
        ("DATE,M221M4,M221M5,M221M12", "M2", ["2021-04-30", "2021-05-31", "2021-12-31"]),
    ],
)
def test_matrix_is_one_stream_with_a_vintage_for_each_change(read, header, stream, days):
    found = read(header, *ROWS)
    assert {each[0] for each in vintages(found)} == {stream}
    assert of_period(found, "2021-01-01") == list(zip(days, [101, 101.2, 202.4], strict=True))
    assert of_period(found, "2020-10-01") == [(days[0], 100), (days[2], 200)]


def test_matrix_of_forecasts_is_not_taken_for_vintages(read):
    with pytest.raises(InputError, match="look like forecasts and not vintages"):
        read("date,f_20210101,f_20210201", "2021-03-01,1,2")


def test_matrix_is_transformed_within_each_vintage(read):
    found = read(ALFRED, *ROWS, transform_codes={"Y": 5})
    assert [value for _, value in of_period(found, "2021-01-01")][:2] == pytest.approx(
        [log(1.01), log(1.012)]
    )
    assert max(value for *_, value in vintages(found)) < 0.02


def test_rebased_vintage_is_never_compared_with_an_earlier_one(read):
    first = "Y,2020Q3,99,2021-04-29", "Y,2020Q4,100,2021-04-29", "Y,2021Q1,101,2021-04-29"
    second = "Y,2020Q4,200,2021-07-29", "Y,2021Q1,202.4,2021-07-29"
    found = read("stream,period,value,as_of", *first, *second, transform_codes={"Y": 5})
    assert [value for *_, value in vintages(found)] == pytest.approx(
        [log(100 / 99), log(1.01), log(1.012)]
    )
    assert 'set vintages = "changes"' in notes(found)


def test_real_time_rows_list_changes_so_a_revision_moves_the_next_growth_too(read):
    header = "period_start_date,Y,realtime_start_date,realtime_end_date"
    rows = (
        "2020-10-01,100,2021-01-28,2021-05-26",
        "2020-10-01,99,2021-05-27,9999-12-31",
        "2021-01-01,101,2021-04-29,9999-12-31",
        "2021-04-01,102,2021-05-27,9999-12-31",
    )
    assert of_period(read(header, *rows), "2020-10-01") == [("2021-01-28", 100), ("2021-05-27", 99)]
    growth = of_period(read(header, *rows, transform_codes={"Y": 2}), "2021-01-01")
    assert growth == [("2021-04-29", 1), ("2021-05-27", 2)]


def test_day_of_a_request_to_fred_is_no_vintage(read):
    found = read("realtime_start,realtime_end,date,value", "2024-05-01,2024-05-01,2020-01-01,1")
    assert vintages(found) == [("t", "2020-01-01", None, 1)]


def save(folder, files):
    for name, rows in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join(["date,value", *rows]))
    return read_paths([folder])


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("gdp/2021-04-29.csv", "gdp/2021-07-29.csv", ["2021-04-29", "2021-07-29"]),
        ("gdp_20210429.csv", "gdp_20210729.csv", ["2021-04-29", "2021-07-29"]),
        ("2021-04-29/gdp.csv", "2021-07-29/gdp.csv", ["2021-04-29", "2021-07-29"]),
        ("gdp_2021m04.csv", "gdp_2021m7.csv", ["2021-04-30", "2021-07-31"]),
        ("gdp_202104.csv", "gdp_202107.csv", ["2021-04-30", "2021-07-31"]),
        ("gdp_2021-04-29T0830.csv", "gdp_2021-07-29T0830.csv", ["2021-04-29", "2021-07-29"]),
        ("gdp/2021-04.csv", "gdp/2021-07.csv", ["2021-04-30", "2021-07-31"]),
    ],
)
def test_dated_files_are_vintages_of_one_stream(tmp_path, first, second, days):
    found = save(tmp_path, {first: ["2021Q1,1"], second: ["2021Q1,1.2"]})
    assert vintages(found) == [("gdp", "2021Q1", days[0], 1), ("gdp", "2021Q1", days[1], 1.2)]
    assert vintages(read_paths([tmp_path / second])) == vintages(found)[1:]


@pytest.mark.parametrize(
    "files",
    [
        {"gdp_2024-05-01.csv": ["2021Q1,1"]},
        {"2021-04.csv": ["2021-04-01,1", "2021-04-30,2"], "2021-05.csv": ["2021-05-01,1"]},
        {"2021-04-01.csv": ["2021-03-31,1", "2021-04-02,2"]},
    ],
)
def test_date_of_a_download_or_of_the_rows_is_no_vintage(tmp_path, files):
    assert {day for _, _, day, _ in vintages(save(tmp_path, files))} == {None}


@pytest.mark.parametrize("day", ["-01", ""])
def test_quarterly_column_of_a_monthly_sheet_grows_by_quarters(read, day):
    rows = [f"2021-0{n}{day},{n},{({3: 100, 6: 101}).get(n, '')}" for n in range(1, 7)]
    found = read("Date,JOBS,Y", *rows, transform_codes={"Y": 5})
    assert [each[1:] for each in observations(found) if each[0] == "Y"] == [
        ("2021-06-01", pytest.approx(log(1.01)))
    ]


def test_new_base_year_is_noted_unless_it_is_transformed_away(read):
    assert "the vintage of 2021-07-29 multiplies Y by about 2" in notes(read(ALFRED, *ROWS))
    assert "multiplies" not in notes(read(ALFRED, *ROWS, transform_codes={"Y": 5}))


@pytest.mark.parametrize(
    "lines",
    [
        [ALFRED, "2020-07-01,99,99.1,", "2020-10-01,100,100.1,200.2", "2021-01-01,,101,202"],
        [
            "date,Y,realtime_start,realtime_end",
            "2020-07-01,99,2021-01-28,2021-07-28",
            "2020-10-01,100,2021-01-28,2021-07-28",
            "2020-10-01,200,2021-07-29,9999-12-31",
            "2021-01-01,202,2021-07-29,9999-12-31",
        ],
    ],
)
def test_rebased_vintage_with_a_shorter_history_makes_no_jump(read, lines):
    growth = [value for *_, value in vintages(read(*lines, transform_codes={"Y": 5}))]
    assert 0.008 < min(growth) <= max(growth) < 0.011


def test_series_fetched_on_different_days_have_no_vintages(read):
    rows = "a,2024-05-01,2024-05-01,2020,1", "b,2024-05-02,2024-05-02,2020,1"
    found = read("series,realtime_start,realtime_end,date,value", *rows)
    assert {day for _, _, day, _ in vintages(found)} == {None}
