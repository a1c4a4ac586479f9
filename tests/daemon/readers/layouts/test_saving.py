"""Each layout, saved again as people do, and with its cells spoiled."""

import csv
import io
import re
import zipfile
from datetime import date

import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.config import limits
from densecast.config.errors import InputError
from densecast.config.tables import TableSettings
from densecast.daemon.readers import read_paths
from densecast.daemon.readers.layouts import layouts
from densecast.daemon.readers.paths import read_and_explain

TABLES = {
    "bin_labels": ["stream|agent|period|<1.0|1.0-1.4|1.5-1.9", "s|a|2021|12.5|12.5|75"],
    "cross_validation": [
        "unique_id|ds|cutoff|y|A|A-lo-90|A-hi-90",
        "s|2031-01-11|2031-01-04|1.5|1.25|0.5|2.5",
        "s|2031-01-18|2031-01-04|2.5|1.25|0.25|3.5",
    ],
    "distribution_text": ["Shop|.model|Month|Y|.mean", "s|ets|2031 Jan|N(1.2, 0.25)|1.25"],
    "ecb_survey": [
        "GROWTH EXPECTATIONS; YEAR-ON-YEAR CHANGE IN REAL GDP",
        "TARGET_PERIOD|FCT_SOURCE|POINT|T0_0|F0_0T0_4|F0_5",
        "2021|1|0.25|12.5|87.5|",
        "2021Q4|2|0.5|||",
        "",
        "EXPECTED UNEMPLOYMENT RATE; PERCENTAGE OF LABOUR FORCE",
        "TARGET_PERIOD|FCT_SOURCE|POINT|T7_0|F7_0T7_4|F7_5T7_9|F8_0",
        "2022Feb|1|7.5||50|37.5|12.5",
    ],
    "horizons_from_dates": [
        "series|model|forecast_date|target_date|mean|sd",
        "s|a|2031-01-04|2031-01-11|1.5|0.5",
        "s|a|2031-01-04|2031-01-18|2.5|0.5",
    ],
    "interval_rows": [
        "series|model|period|range|boundary|prediction",
        "s|a|2031Q1|90|lower|0.5",
        "s|a|2031Q1|90|upper|2.5",
    ],
    "key_columns": ["location|target|model|period|value", "X|cases|a|2031Q1|1.5"],
    "one_origin": ["unique_id|ds|A|B", "s|2031-01-11|1.5|2.5", "s|2031-01-18|1.5|2.5"],
    "philadelphia_survey": ["YEAR|QUARTER|ID|CPI1|CPI2|CPIA", "2021|1|7|1.5|2.25|2.5"],
    "quantile_columns": ["item_id|date|mean|0.1|0.5|0.9", "s|2031-01-04|1.5|0.5|1.5|2.5"],
    "real_time_rows": [
        "realtime_start|realtime_end|date|value",
        "2021-04-29|2021-05-26|2021-01-01|1.5",
        "2021-05-27|9999-12-31|2021-01-01|2.5",
    ],
    "snapshots": ["date|x|y", "2020-12-01|1.5|", "2021-01-01|2.5|3.5"],
    "vintage_matrix": ["date|Y_20210429|Y_20210527", "2020-10-01|1.5|1.5", "2021-01-01|2.5|3.5"],
}
NAME = "2021Q2"  # which dates a survey's round and a snapshot


def grid(layout):
    return [line.split("|") for line in TABLES[layout]]


def as_text(rows, separator=",", end="\n", encoding="utf-8", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return text.getvalue().encode(encoding)


def typed(cell):
    """As a spreadsheet takes it."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return date.fromisoformat(cell)
    return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None


def as_xlsx(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([*map(typed, row)])
    book.save(file)
    return file.getvalue()


def as_xls(rows):
    book, file, days = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    sheet = book.add_sheet("data")
    for down, row in enumerate(rows):
        for across, value in enumerate(map(typed, row)):
            sheet.write(down, across, value, *[days] * isinstance(value, date))
    book.save(file)
    return file.getvalue()


def as_zip(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_commas(rows):
    return [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]


SAVED = {
    "windows.csv": lambda rows: as_text(rows, end="\r\n", encoding="utf-8-sig"),
    "quoted.csv": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL),
    "unicode.txt": lambda rows: as_text(rows, "\t", "\r\n", "utf-16"),
    "german.csv": lambda rows: as_text(with_commas(rows), ";"),
    "padded.csv": lambda rows: as_text([row + [""] * (9 - len(row)) for row in [*rows, []]]),
    "titled.csv": lambda rows: as_text([["Downloaded data"], [], *rows, [], ["Source: us"]]),
    "text.xls": lambda rows: as_text(rows, "\t"),
    "new.xlsx": as_xlsx,
    "old.xls": as_xls,
    "packed.zip": lambda rows: as_zip({f"{NAME}.csv": as_text(rows), "__MACOSX/._x.csv": "\0"}),
}


def saved(folder, suffix, content):
    folder.mkdir(exist_ok=True)
    (path := folder / f"{NAME}.{suffix}").write_bytes(content)
    return path


def test_every_layout_has_a_table_here():
    assert TABLES.keys() == layouts().keys()


@pytest.mark.parametrize("layout", TABLES)
def test_layout_gives_the_same_events_however_it_is_saved(tmp_path, layout):
    clean = saved(tmp_path / NAME, "csv", as_text(grid(layout)))
    [reading] = read_and_explain([clean])[1]
    assert layouts()[layout].title in reading.layouts
    expected = read_paths([clean]).events
    clean.unlink()
    for name, save in SAVED.items():
        path = saved(tmp_path / NAME, name.partition(".")[2], save(grid(layout)))
        assert (name, read_paths([path]).events) == (name, expected)
        path.unlink()


CELLS = ["", "NA", "x", "0", "-1", "1e400", "1,234", "2015", "2015Q4", "2031-01-11", "1/2/24"]
CELLS += ["2031-01-11T09:00Z", "9999-12-31", "N(1, -1)", "<0", "q100", "Y_20211345", "Y21Q5", "ID"]


@settings(derandomize=True, database=None, deadline=None, max_examples=1_500)
@given(st.sampled_from(sorted(TABLES)), st.booleans(), st.data())
def test_spoiled_layout_gives_events_or_an_error_that_names_the_file(
    tmp_path_factory, layout, codes, data
):
    rows = grid(layout)
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(CELLS + row))
    path = saved(tmp_path_factory.getbasetemp() / "spoiled", "csv", as_text(rows))
    tables = TableSettings(transform_codes=dict.fromkeys(("Y", "CPI", "x"), 5) if codes else False)
    try:
        places = read_paths([path], tables).sources
    except InputError as error:
        places = list(map(str, error.problems))
    assert places
    assert all(NAME in place for place in places)


def test_zip_file_names_the_file_and_line_inside_it(tmp_path):
    path = saved(tmp_path, "zip", as_zip({"a/b.csv": "date,x\n2020,1\n2021,5x"}))
    with pytest.raises(InputError, match=r"2021Q2\.zip file a/b\.csv line 3: x is '5x'"):
        read_paths([path])


def test_zip_file_writes_nothing_outside_its_own_folder(tmp_path):
    path = saved(tmp_path / "in", "zip", as_zip({f"../..{tmp_path}/x.csv": "date,x\n2020,1"}))
    assert len(read_paths([path]).events) == 1
    assert [each.name for each in tmp_path.iterdir()] == ["in"]


def test_zip_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_000)
    path = saved(tmp_path, "zip", as_zip({"a.csv": " " * 600, "b.csv": " " * 600}))
    with pytest.raises(InputError, match="it unpacks to over 1,000 bytes"):
        read_paths([path])


@pytest.mark.parametrize("kind", ["old.xls", "packed.zip"])
def test_damaged_file_gives_its_events_or_an_error_that_names_it(tmp_path, kind):
    whole = SAVED[kind](grid("vintage_matrix"))
    for at in range(4, min(len(whole), 2_500), 23):
        for content in (whole[:at], whole[:at] + b"\xff" + whole[at + 1 :]):
            try:
                places = read_paths([saved(tmp_path, kind[-3:], content)]).sources
            except InputError as error:
                places = list(map(str, error.problems))
            assert all(NAME in place for place in places)
