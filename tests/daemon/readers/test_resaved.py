"""Any table, however it is saved, gives its own values or a message: never other values."""

import csv
import io
from datetime import date, timedelta

import duckdb
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_tables import observations, read_saved

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

DATES = {"%Y-%m-%d": None, "%d %b %Y": None, "%Y%m%d": None, "%d-%b-%y": None}
DATES |= {"%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%Y": "dmy", "%m/%d/%y": "mdy"}

names = st.text("abcéü ,;|\"'01", min_size=1, max_size=5).map(lambda text: f"x{text}z")
numbers = st.builds(
    lambda n, places: n / 10**places, st.integers(-(10**7), 10**7), st.integers(0, 3)
)


@st.composite
def tables(draw):
    streams = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    start, step = draw(st.dates(date(1960, 1, 1), date(2040, 1, 1))), draw(st.sampled_from([1, 7]))
    days = [start + timedelta(step * n) for n in range(draw(st.integers(1, 5)))]
    return streams, {day: [draw(numbers) for _ in streams] for day in days}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("resaved")


@seeded
@given(tables(), st.data())
def test_saved_table_gives_its_values_or_names_the_setting_that_does(folder, table, data):
    def choose(*options):
        return data.draw(st.sampled_from(options))

    streams, values = table
    form, decimal, separator = choose(*DATES), choose(".", ","), choose(*",;\t")
    # Where nothing but 1.234 shows a point, it is taken for a decimal one.
    group = choose("", " ", *([","] if decimal == "." else ["."] if separator == ";" else []))
    marks = str.maketrans({".": decimal, ",": group})
    cells = {
        day.strftime(form): [f"{x:,}".removesuffix(".0").translate(marks) for x in row]
        for day, row in values.items()
    }
    rows = [["Date", *streams], *([day, *row] for day, row in cells.items())]
    if choose("wide", "long") == "long":
        pairs = [
            (day, pair) for day, row in cells.items() for pair in zip(streams, row, strict=True)
        ]
        rows = [["PERIOD", "Stream", "Value"], *([day, *pair] for day, pair in pairs)]
    rows = [*choose([], [["Report, final"], []]), *rows, *choose([], [["", ""]], [["Source: us"]])]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=choose("\n", "\r\n", "\r")).writerows(rows)
    encoding = choose("utf-8", "utf-8-sig", "utf-16", "cp1252")
    path, content = folder / "data.csv", text.getvalue().encode(encoding)
    expected = [
        (stream, day.isoformat(), value)
        for day, row in values.items()
        for stream, value in zip(streams, row, strict=True)
    ]
    stated = {"date_order": DATES[form], "decimal": decimal, "encoding": encoding}
    assert observations(read_saved(path, content, **stated)) == expected
    try:
        answer = observations(read_saved(path, content))
    except InputError as error:
        answer = str(error)
    assert answer == expected or any(f"set {name}" in answer for name in stated)


TITLES = ["stream", "model", "period", "date", "year", "month", "value", "actual", "mean", "sd"]
TITLES += ["horizon", "quantile", "variable", "as_of", "a", "Q1", ""]
CELLS = ["", "NA", "1", "0.5", "1,234", "2015", "2015Q4", "1/2/24", "Jan-24", "x", "Total", "inf"]
CELLS += ["Transform:", "5", "2015-01-01 09:00"]


@seeded
@given(
    st.lists(st.sampled_from(TITLES), min_size=2, max_size=5),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=5), max_size=4),
    st.booleans(),
)
def test_any_grid_gives_events_or_an_error_that_names_the_file(folder, header, rows, codes):
    lines = [";".join(row[: len(header)]) for row in (header, *rows)]
    try:
        places = read_saved(folder / "data.csv", lines, transform_codes=codes).sources
    except InputError as error:
        places = list(map(str, error.problems))
    assert places
    assert all("data.csv" in place for place in places)


KEY = {"stream": "01", "agent": "NA", "period": pd.Timestamp("2025-01-04"), "horizon": 2}
FRAMES = {
    "normal": {**KEY, "issued_at": pd.Timestamp("2025-01-01 09:30"), "mean": [1.234], "sd": 0.1},
    "student_t": {**KEY, "loc": [1e-7], "scale": 1234.5, "df": 5},
    "point": {**KEY, "value": [-3]},
    "quantiles": {**KEY, "quantile": [0.025, 0.975], "value": [1, 2.5]},
    "samples": {**KEY, "variable": ["x", "y"], "sample": 1, "value": [1, 2.5]},
    "histogram": {**KEY, "lower": [None, 0, 1], "upper": [0, 1, None], "probability": 1 / 3},
    "long": {"stream": "a", "period": [2015, 2016], "value": [1, None], "as_of": KEY["period"]},
    "wide": {"date": pd.to_datetime(["2024-01-31", "2024-02-29"]), "a": [1, None], "b": [0.5, 2]},
    "panel": {"date": ["2015Q4", "2016Q1"], "actual": [1, None], "ar": [0.5, 2]},
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_container_gives_the_same_events(tmp_path, kind):
    frame = pd.DataFrame(FRAMES[kind]).round(dict.fromkeys(["probability"], 6))
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_csv(tmp_path / "t.tsv.gz", sep="\t")
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1)
    frame.to_json(tmp_path / "t.json", date_format="iso")
    frame.to_json(tmp_path / "t.jsonl", orient="records", lines=True, date_format="iso")
    duckdb.from_df(frame).write_parquet(str(tmp_path / "t.parquet"))
    found = {path.name: read_paths([path]).events for path in tmp_path.iterdir()}
    assert found == dict.fromkeys(found, found["t.csv"])
