"""CSV and TSV as people and spreadsheets save them."""

import pytest

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths

PLAIN = "stream,period,value\nZürich,2015,1.5\nb,2016,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths([path])

    return read


FORMS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "padding": PLAIN.replace(",", " , "),
    "header case": PLAIN.replace("stream,period", " Stream ,PERIOD"),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "title": "Output, by city\n\n" + PLAIN,
    "separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "joined files": PLAIN.replace("b,", "\ufeffstream,period,value\nb,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_form_does_not_change_the_events(read, form):
    events = read(FORMS[form]).events
    assert [(event.stream, event.period, event.value) for event in events] == [
        ("Zürich", "2015", 1.5),
        ("b", "2016", 2),
    ]


def test_sources_count_the_lines_of_the_file(read):
    found = read('Title\n\nstream,period,value,note\na,1,1,"two\nlines"\n\na,2,1,\n')
    assert found.sources == ["data.csv line 4", "data.csv line 7"]


def test_short_rows_are_read_and_noted(read):
    found = read("date,a,b\n2015,1,2\n2016,3\n")
    assert [event.value for event in found.events] == [1, 2, 3]
    assert [problem.source for problem in found.set_aside] == ["data.csv line 3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.encode("mac_roman"), "line 2: byte 0x9f is not UTF-8"),
        (PLAIN.replace("1.5", "1,5"), "line 2: there are 4 cells but 3 columns"),
        ('stream,period,value,note\na,1,1,"oops\na,2,1,', "line 2: a quote is opened"),
        ("stream period value\na 1 1\n", "no header was found"),
    ],
)
def test_damaged_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
