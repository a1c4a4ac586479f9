"""xlsx workbooks."""

import io
import zipfile
from datetime import date, datetime

import pytest
from openpyxl import Workbook
from openpyxl.styles import Font
from saved_tables import notes, observations, points, read_saved

from densecast.config.errors import InputError


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def rewritten(content, old, new):
    """The workbook with its first sheet's XML changed, to hold what openpyxl cannot write."""
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"].replace(b"<v />", b"<v></v>")
    assert old in sheet
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(old, new)
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as target:
        for name, part in parts.items():
            target.writestr(name, part)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(book, **settings):
        content = book if isinstance(book, bytes) else saved(book)
        return read_saved(tmp_path / "book.xlsx", content, **settings)

    return read


def test_fred_download_has_notes_and_a_sheet_for_each_frequency(read):
    found = read(
        workbook(
            README=[["FRED Graph Observations"], ["GDP", "Output", "Data Updated: 2024-12-19"]],
            Quarterly=[["observation_date", "GDP"], [date(2024, 1, 1), 28624.069]],
            Daily=[["observation_date", "DGS10"], [date(2024, 1, 1), "#N/A"], ["2024-01-02", 4]],
        )
    )
    assert observations(found) == [("GDP", "2024-01-01", 28624.069), ("DGS10", "2024-01-02", 4)]
    assert found.sources == ["book.xlsx sheet 'Quarterly' row 2", "book.xlsx sheet 'Daily' row 3"]
    assert [note.source for note in found.set_aside] == ["book.xlsx sheet 'README'"]


def test_table_is_found_under_a_title_and_away_from_the_corner(read):
    rows = [["Sales"], ["Unit", "tonnes"], [], [None, "Date", "Value"], [], [None, 2015, " 1,5 "]]
    book = workbook(Data=rows)
    book["Data"].merge_cells("A1:C1")
    book["Data"]["XFD1048576"].font = Font(bold=True)
    assert observations(read(book)) == [("book", "2015", 1.5)]


def test_merged_cell_stands_for_each_of_its_rows(read):
    rows = [["stream", "agent", "period", "value"], [1, "a", 2015, 1], [None, "b", None, 2]]
    book = workbook(Data=rows)
    book["Data"].merge_cells("A2:A3")
    book["Data"].merge_cells("C2:C3")
    book["Data"]["A2"].number_format = "00"
    assert points(read(book)) == [("01", "a", "2015", 1), ("01", "b", "2015", 2)]


def test_time_that_misses_by_a_rounding_is_read_to_the_second(read):
    book = workbook(Data=[["time", "a"], [datetime(2024, 1, 1, 12, 59, 59, 999_000), 1]])
    assert observations(read(book)) == [("a", "2024-01-01T13:00:00Z", 1)]


FORMULA = [["date", "a", "b"], [2015, 1, "=B2*2"]]


def test_formula_gives_its_saved_result(read):
    content = saved(workbook(Data=FORMULA))
    found = read(rewritten(content, b"<v></v>", b"<v>2</v>"))
    assert (observations(found), found.set_aside) == ([("a", "2015", 1), ("b", "2015", 2)], [])
    blank = rewritten(content, b'<c r="C2">', b'<c r="C2" t="str">')
    assert observations(read(blank)) == [("a", "2015", 1)]
    assert "saved result is 0" in notes(read(rewritten(content, b"<v></v>", b"<v>0</v>")))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "a formula with no saved result"), ("#DIV/0!", "'#DIV/0!'"), (date(2024, 5, 1), "")],
)
def test_cell_that_is_no_number_is_refused_at_its_place(read, cell, message):
    with pytest.raises(InputError, match=f"sheet 'Data' row 2: a is {message}"):
        read(workbook(Data=[["date", "a"], [2015, cell]]))


def test_sheets_name_their_streams_and_hidden_ones_wait_to_be_asked_for(read):
    book = workbook(
        **{x: [["date", "value"], [2015, n]] for n, x in enumerate(["us", "uk", "old"])}
    )
    book["old"].sheet_state = "hidden"
    found = read(book)
    assert observations(found) == [("us", "2015", 0), ("uk", "2015", 1)]
    assert 'is hidden, and is skipped; to read it, set sheet = "old"' in notes(found)
    assert observations(read(book, sheet="OLD")) == [("old", "2015", 2)]


def test_sheets_that_disagree_are_refused_until_one_is_chosen(read):
    book = workbook(Level=[["date", "gdp"], [2015, 100]], Growth=[["date", "gdp"], [2015, 2]])
    with pytest.raises(InputError, match=r"(?s)'Level' and 'Growth' differ on gdp.*set sheet"):
        read(book)
    with pytest.raises(InputError, match=r"no sheet named 'Rate'.*'Level', 'Growth'"):
        read(book, sheet="Rate")
    assert observations(read(book, sheet="Growth")) == [("gdp", "2015", 2)]


def test_sheet_of_other_numbers_is_noted(read):
    found = read(workbook(Data=[["date", "a"], [2015, 1]], Weights=[["x", "y"], [0.4, 0.6]]))
    assert observations(found) == [("a", "2015", 1)]
    assert "sheet 'Weights': it is skipped" in notes(found)


def test_damaged_workbook_is_refused(read):
    content = saved(workbook(Data=FORMULA))
    for damaged in (content[:-100], rewritten(content, b"</sheetData>", b"")):
        with pytest.raises(InputError, match=r"book\.xlsx: it is damaged"):
            read(damaged)
