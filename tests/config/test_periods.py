import pytest

from densecast.config.periods import parse_period

SPELLINGS = [
    ("year", "2015", [" 2015 "]),
    ("quarter", "2015Q4", ["2015-Q4", "Q4 2015", "2015:Q4", "2015q4", "2015 Q4"]),
    ("month", "2015-09", ["2015/9", "2015M09", "2015:m9", "Sep 2015", "sept-2015"]),
    ("day", "2025-01-04", ["2025/1/4", "2025.01.04", "4 Jan 2025", "January 4, 2025"]),
    ("day", "1959-12-31", ["31-Dec-1959"]),
    ("second", "2025-01-04T13:00:00Z", ["2025-01-04 13:00", "2025-01-04T14:00:00.000+01:00"]),
    ("integer", "7", [7, "007"]),
    ("integer", "-3", [-3]),
]


@pytest.mark.parametrize(("unit", "canonical", "others"), SPELLINGS)
def test_every_spelling_is_written_canonically(unit, canonical, others):
    periods = {parse_period(spelling) for spelling in (canonical, *others)}
    assert [(period.unit, str(period)) for period in periods] == [(unit, canonical)]


def test_number_is_an_integer_period_even_if_it_looks_like_a_year():
    assert [parse_period(spelling).unit for spelling in (2015, "2015")] == ["integer", "year"]


@pytest.mark.parametrize(
    "pair", [("2015Q4", "2016Q1"), ("2015-12", "2016-01"), ("2024-02-29", "2024-03-01")]
)
def test_consecutive_periods_have_consecutive_ordinals(pair):
    first, second = map(parse_period, pair)
    assert second.ordinal == first.ordinal + 1


@pytest.mark.parametrize(
    "spelling",
    [
        *("", "2015Q5", "2015-13", "2015-00", "2025-02-30", "03/04/2020", "foo 2015", "0001-01-01"),
        *("2025-01-04T13:00:00.5Z", "1.5", 10**16),
    ],
)
def test_bad_period_is_refused_with_examples(spelling):
    with pytest.raises(ValueError, match="is not a period; write 2015, 2015Q4"):
        parse_period(spelling)
