from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.config.periods import day_of, parse_period

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

SPELLINGS = [
    ("year", "2015", [" 2015 "]),
    ("quarter", "2015Q4", ["2015-Q4", "Q4 2015", "2015:Q4", "2015q4", "2015 Q4"]),
    ("quarter", "2015Q4", ["4Q2015", "4Q 2015", "2015 4Q", "2015.Q4", "Quarter 4, 2015"]),
    ("month", "2015-12", ["2015M12", "2015 Dec", "Dec2015", "Dec. 2015", "12/2015"]),
    ("day", "2025-01-04", ["04JAN2025", "4th January 2025", "Sat, 4 Jan 2025", "2025-Jan-04"]),
    ("day", "2016-01-03", ["2015-W53", "2015W53", "2015-W53-7"]),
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
        *("2025-01-04T13:00:00.5Z", "1.5", 10**16, "2016-W53", "2015:4", "2015H1", "Dec 15"),
    ],
)
def test_bad_period_is_refused_with_examples(spelling):
    with pytest.raises(ValueError, match="is not a period; write 2015, 2015Q4"):
        parse_period(spelling)


FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%A %d %B %Y", "%d%b%Y", "%G-W%V-%u"]


@seeded
@given(st.dates(date(1001, 1, 1), date(8999, 1, 1)), st.sampled_from(FORMATS), st.booleans())
def test_any_day_is_read_back_from_any_spelling(day, form, in_capitals):
    text = day.strftime(form)
    period = parse_period(text.upper() if in_capitals else text)
    assert (period.unit, day_of(period.ordinal)) == ("day", day)


PIECES = ["2015", "0000", "9999", "1", "4", "12", "31", "53", "Q", "M", "W", "Dec", "T13:00", "Z"]


@seeded
@given(st.lists(st.sampled_from([*PIECES, *"-/:. +"]), max_size=6).map("".join) | st.text())
@pytest.mark.slow
def test_any_text_is_refused_or_has_a_canonical_spelling_that_means_the_same(text):
    try:
        period = parse_period(text)
    except ValueError as error:
        answer = str(error)
    else:
        answer = parse_period(str(period)) == period
    assert answer is True or "is not a period" in str(answer)
