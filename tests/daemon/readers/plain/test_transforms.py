"""FRED-MD's transform codes."""

from math import log

import pytest
from saved_tables import notes, observations, read_saved

from densecast.config.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(code, *rows, codes=True):
        lines = ["sasdate,x", "factors,1", f"transform,{code}", *rows]
        return read_saved(tmp_path / "qd.csv", lines, transform_codes=codes)

    return read


def values(found):
    return {period: value for _, period, value in observations(found)}


ROWS = ["6/1/1999,2", "9/1/1999,3", "12/1/1999,9"]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (1, [2, 3, 9]),
        (2, [1, 6]),
        (3, [5]),
        (4, [log(2), log(3), log(9)]),
        (5, [log(1.5), log(3)]),
        (6, [log(2)]),
        (7, [1.5]),
    ],
)
def test_each_code_has_its_formula(read, code, expected):
    assert list(values(read(code, *ROWS)).values()) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("code", range(1, 8))
def test_later_rows_never_change_a_value(read, code):
    assert values(read(code, *ROWS)).items() < values(read(code, *ROWS, "3/1/2000,50")).items()


@pytest.mark.parametrize("gap", [[], ["3/1/2000,"], ["3/1/2000,-1"]])
def test_change_is_never_taken_across_a_gap_in_any_order_of_rows(read, gap):
    found = read(5, *reversed([*ROWS, *gap, "6/1/2000,4", "9/1/2000,4"]))
    assert sorted(values(found)) == ["1999-09-01", "1999-12-01", "2000-09-01"]
    assert "are dropped" in notes(found)


def test_codes_are_applied_only_on_request_and_may_be_given_by_name(read):
    found = read(5, *ROWS, codes=False)
    assert list(values(found).values()) == [2, 3, 9]
    assert "set transform_codes = true" in notes(found)
    assert list(values(read(5, *ROWS, codes={"x": 2})).values()) == [1, 6]


def test_request_without_codes_is_noted(tmp_path):
    found = read_saved(tmp_path / "a.csv", ["date,x", "2015,1"], transform_codes=True)
    assert "none is transformed" in notes(found)


def test_unknown_code_is_refused(read):
    with pytest.raises(InputError, match="line 3: the code of x is '8'"):
        read(8, *ROWS)
