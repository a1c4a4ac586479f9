"""How the routes read what people write in a query."""

import pytest
from feeds import forecast
from processes import Daemon

HOURS = "2022-10-30T00:00:00Z", "2022-10-30T01:00:00Z", "2022-10-30T02:00:00Z"
BY_PERIOD = pytest.mark.parametrize("route", ["", "/density", "/explain"])


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    """Of a daemon whose open hours are 02:00, 02:00 again and 03:00 in Berlin."""
    folder = tmp_path_factory.mktemp("zoned") / "data"
    with Daemon(folder, "--combiners=equal_pool", "--timezone=Europe/Berlin") as daemon:
        assert daemon.post(*(forecast("a", hour, n) for n, hour in enumerate(HOURS))).is_success
        yield lambda route, query: daemon.http.get(f"/v1/forecasts{route}?stream=s&{query}")


@BY_PERIOD
@pytest.mark.parametrize(
    ("period", "hour"),
    [
        ("2022-10-30T03:00", 2),
        ("2022-10-30%2003:00", 2),
        ("2022-10-30T01:00:00Z", 1),
        ("2022-10-30T02:00%2B02:00", 0),
    ],
)
def test_a_period_is_in_its_streams_zone_unless_it_states_one(ask, route, period, hour):
    assert [row["period"] for row in ask(route, f"period={period}").json()] == [HOURS[hour]]


@BY_PERIOD
def test_an_hour_that_comes_twice_needs_an_offset_whose_plus_need_not_be_escaped(ask, route):
    refused = ask(route, "period=2022-10-30T02:00")
    assert refused.status_code == 422
    advised = refused.json()["detail"].split()[-1]
    assert advised == "2022-10-30T02:00:00+01:00"
    assert [row["period"] for row in ask(route, f"period={advised}").json()] == [HOURS[1]]


def test_both_ends_of_a_span_may_have_an_unescaped_plus(ask):
    answer = ask("/paths", "span=2022-10-30T02:00+02:00..2022-10-30T02:00+01:00")
    assert answer.is_success, answer.text
    assert answer.json()[0]["periods"] == [*HOURS[:2]]


@pytest.mark.parametrize(
    ("route", "query", "meant"),
    [
        ("/aggregate", "period=2022-10-30T03:00", "span"),
        ("/aggregate", "stat=sum", "statistic"),
        ("/probability", "consecutive=2&below=0", "running"),
        ("/paths", "n=5", "draws"),
        ("/explain", "as_of=2022-10-29", "until"),
    ],
)
def test_a_misnamed_parameter_is_refused_since_the_answer_would_be_to_another_question(
    ask, route, query, meant
):
    answer = ask(route, query)
    assert answer.status_code == 422
    [problem] = answer.json()["problems"]
    assert problem["field"] == query.partition("=")[0]
    assert meant in problem["message"]


@pytest.mark.parametrize(
    ("route", "blanks"),
    [("/paths", "combiner=&draws=&seed="), ("/aggregate", "span=&statistic=&above=&values=")],
)
def test_an_empty_parameter_counts_as_left_out(ask, route, blanks):
    answer = ask(route, blanks)
    assert answer.is_success, answer.text
    assert answer.json() == ask(route, "").json()
