"""Decimal marks and thousands."""

import pytest
from saved_tables import read_saved

from densecast.config.errors import InputError
from densecast.daemon.readers import read_paths


@pytest.fixture
def read(tmp_path):
    def read(separator, *rows):
        lines = [["date", *"ab"[: len(rows[0])]]]
        lines += [[year, *row] for year, row in enumerate(rows, 2000)]
        path = tmp_path / "data.csv"
        text = "\n".join(separator.join(f'"{cell}"' for cell in line) for line in lines)
        path.write_text(text, encoding="utf-8")
        return [event.value for event in read_paths([path]).events]

    return read


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        (",", ["1.234", "1E-3", "\N{MINUS SIGN}2", "+.5"], [1.234, 0.001, -2, 0.5]),
        (",", ["1,234", "1,234.5", "1,234,567"], [1234, 1234.5, 1234567]),
        (";", ["1,234", "0,5"], [1.234, 0.5]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        (";", ["1.234", "0,5"], [1234, 0.5]),
        (",", ["\uff11\uff0e\uff15"], [1.5]),
        (";", ["1.234", "1.234,5"], [1234, 1234.5]),
        (";", ["1\N{NO-BREAK SPACE}234,5", "1'234"], [1234.5, 1234]),
    ],
)
def test_column_settles_what_its_marks_mean(read, separator, cells, values):
    assert read(separator, *([cell] for cell in cells)) == values


def test_other_columns_settle_a_column_that_cannot(read):
    assert read(";", ["1,234", "0,5"]) == [1.234, 0.5]


@pytest.mark.parametrize(
    ("separator", "cells"),
    [(",", ["1,234"]), (";", ["1,234"]), (";", ["1.234"]), (",", ["1.234", "0,5"])],
)
def test_number_with_two_readings_is_refused(read, separator, cells):
    with pytest.raises(InputError, match=r"line 2: a is .*may mean 1\.234 or 1234"):
        read(separator, *([cell] for cell in cells))


@pytest.mark.parametrize("cell", ["5%", "1_000", "1,23,4", "(1)", "#DIV/0!"])
def test_decorated_number_is_refused(read, cell):
    with pytest.raises(InputError, match="it must be a number"):
        read(",", [cell])


@pytest.mark.parametrize(
    ("cells", "decimal", "value"),
    [(["1,234"], ",", 1.234), (["1,234"], ".", 1234), (["1.234", "0.5"], ",", 1.234)],
)
def test_setting_settles_only_what_the_column_leaves_open(tmp_path, cells, decimal, value):
    lines = ["date\ta", *(f"{year}\t{cell}" for year, cell in enumerate(cells, 2000))]
    assert read_saved(tmp_path / "a.tsv", lines, decimal=decimal).events[0].value == value


def test_quantile_level_may_be_a_percentage(tmp_path):
    lines = ["stream;agent;period;quantile;value", "s;a;1;2,5%;1", "s;a;1;35 %;2"]
    assert read_saved(tmp_path / "a.csv", lines).events[0].density.levels == [0.025, 0.35]
