"""What lies above a table's header and around its rows."""

import pytest
from saved_tables import notes, observations, read_saved

from densecast.config.errors import InputError

ROWS = ["2015,1", "2016,2"]


@pytest.fixture
def read(tmp_path):
    return lambda *lines: read_saved(tmp_path / "data.csv", list(lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,2024-01-01", "Source,FRED", "date,gdp", *ROWS],
        ["Source:,FRED", "when,gdp", *ROWS],
        ["Period,Annual", "", "date,gdp", *ROWS],
        ["date,gdp", ",billions", *ROWS],
        ["date,gdp", *ROWS, "Total,3"],
        ["date,gdp", *ROWS, "", "Source: BEA, via FRED, revised"],
        ["```csv", "date,gdp", *ROWS, "```"],
    ],
)
def test_rows_that_are_not_data_are_skipped_with_a_note(read, lines):
    found = read(*lines)
    assert observations(found) == [("gdp", "2015", 1), ("gdp", "2016", 2)]
    assert "skipped" in notes(found)


def test_stream_named_total_is_data(read):
    found = read("stream,period,value", "a,1,1", "Total,1,2")
    assert observations(found) == [("a", "1", 1), ("Total", "1", 2)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,a", *ROWS, "", "date,b,c", "2015,1,2"], "line 5: "),
        (["date,a", *ROWS, "Subtotal,3"], "line 4: date is 'Subtotal'"),
        (["stream,agent,period,value", "gdp,ar,2015,1", "gdp,a"], "line 3: period is empty"),
    ],
)
def test_row_that_may_be_data_is_never_skipped(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)
