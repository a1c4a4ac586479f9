"""Why a forecast moved: by command, HTTP and Python. And the open curve."""

import csv
import json
import subprocess
import sys

import pandas as pd
import pytest
from feeds import forecast, joint, observation, series
from processes import Daemon, densecast, eventually

from densecast.config import InputError
from densecast.daemon import Client, DaemonError, backtest
from densecast.daemon.outlook.news import explain
from densecast.daemon.outlook.results import NotFoundError, StreamResults

WEEK = [
    ("a", 1.0, "2026-10-01T09:00Z"),
    ("b", 2.0, "2026-10-01T09:00Z"),
    ("a", 2.0, "2026-10-08T09:00Z"),
    ("b", 0.0, "2026-10-15T09:00Z"),
    ("a", 2.4, "2026-10-22T09:00Z"),
]


def week(stream="s"):
    return [
        forecast(agent, "2026Q4", mean, stream=stream, issued_at=at) for agent, mean, at in WEEK
    ]


def moved(rig, *arguments, zone=None, **keywords):
    [move] = explain(StreamResults(rig.database, "s", zone), *arguments, **keywords)
    assert sum(part["change"] for part in move["parts"]) == pytest.approx(move["change"])
    assert move["change"] == move["after"] - move["before"]
    return move


def parts(move):
    return [
        (part["source"], part["expected"], part["actual"], pytest.approx(part["change"]))
        for part in move["parts"]
    ]


@pytest.fixture
def pool(make_rig):
    return make_rig(combiners="equal_pool")


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("explain") / "data", "--combiners=equal_pool") as running:
        yield running


def test_the_parts_are_summed_by_source_and_ranked(pool):
    pool.load(*week())
    assert parts(moved(pool)) == [("b", 2, 0, -1), ("a", 1, 2.4, 0.7)]
    assert parts(moved(pool, since="2026-10-08")) == [("b", 2, 0, -1), ("a", 2, 2.4, 0.2)]
    assert parts(moved(pool, "Q4 2026", until="2026-10-14")) == [("a", 1, 2, 0.5)]
    assert parts(moved(pool, "2026-10-01", since="2026-11-01")) == []
    assert moved(pool, since="1999-01-01") == moved(pool)


def test_a_time_with_no_zone_is_in_the_streams(pool):
    pool.load(*week())
    times = "2026-10-22T10:00", "2026-10-22T10:00Z", "2026-10-22T11:00"
    assert [len(moved(pool, since=at, zone="Europe/Berlin")["parts"]) for at in times] == [1, 0, 0]


def test_the_default_period_is_the_first_open_one_that_has_moved(pool):
    pool.post(*(forecast("a", period) for period in (8, 9, 10, 11)))
    assert moved(pool)["period"] == "8"
    pool.post(forecast("a", 8, 1), forecast("a", 11, 1), observation(9, 0))
    assert moved(pool)["period"] == "11"
    pool.post(forecast("a", 10, 1))
    assert moved(pool)["period"] == "10"
    pool.post(observation(11, 0))
    assert moved(pool)["period"] == "11"


def test_a_move_ends_at_the_current_version_and_not_at_a_refresh_of_a_stale_one(make_rig):
    rig = make_rig(combiners="bps")
    rig.load(*series(6))
    rig.post(forecast("a", "2000-07", 0), forecast("a", "2000-08", 1, horizon=2))
    rig.post(forecast("a", "2000-08", 5, horizon=0))
    rig.post(observation("2000-07", 3))
    assert rig.rows("SELECT horizon, mean FROM open_forecasts") == [(0, moved(rig)["after"])]


def test_history_that_comes_out_of_order_is_told_in_the_order_of_time(pool):
    pool.load(forecast("a", "2026Q4", 5, horizon=1, issued_at="2026-09-01"))
    pool.load(forecast("a", "2026Q4", 2, horizon=2, issued_at="2026-06-01"))
    assert parts(moved(pool)) == [("a", 2, 5, 3)]
    assert pool.rows("SELECT horizon, mean FROM open_forecasts") == [(1, 5)]


def test_a_withdrawal_at_an_old_horizon_does_not_make_it_current(pool):
    pool.post(*(forecast(agent, 3, 1, horizon=2) for agent in "ab"))
    pool.post(forecast("a", 3, 4))
    pool.post({"type": "withdrawal", "stream": "s", "period": 3, "agent": "b", "horizon": 2})
    assert (pool.column("SELECT mean FROM open_forecasts"), moved(pool)["after"]) == ([4], 4)


def test_a_horizon_whose_forecasts_are_all_withdrawn_stands_only_until_then(pool):
    pool.post(forecast("a", "2026Q4", 1, horizon=2, issued_at="2026-06-01"))
    pool.post(forecast("a", "2026Q4", 2, horizon=1, issued_at="2026-09-01"))
    pool.post({"type": "withdrawal", "stream": "s", "period": "2026Q4", "agent": "a", "horizon": 1})
    assert pool.column("SELECT mean FROM open_forecasts") == [1]
    assert [moved(pool, until=at)["after"] for at in (None, "2026-10-01", "2031-01-01")] == [
        1,
        2,
        1,
    ]
    assert parts(moved(pool, since="2026-10-01")) == [("a", 2, 1, -1)]
    assert parts(moved(pool, since="2031-01-01")) == []


def test_a_withdrawn_forecast_at_another_horizon_is_no_cause(pool):
    pool.post(forecast("a", 3, 1, horizon=0), forecast("b", 3, 2, horizon=0))
    pool.post(forecast("desk", 3, 200, horizon=1))
    pool.post({"type": "withdrawal", "stream": "s", "period": 3, "agent": "desk"})
    pool.post(forecast("desk", 3, 3, horizon=0))
    assert parts(moved(pool)) == [("desk", None, 3, 0.5)]


def test_a_version_that_was_never_current_is_no_cause(pool):
    pool.post(*(forecast(agent, 3, 1, horizon=2, issued_at="2026-06-01") for agent in "bc"))
    pool.post(forecast("a", 3, 4, issued_at="2026-09-01"))
    pool.post({"type": "withdrawal", "stream": "s", "period": 3, "agent": "b"})
    pool.post(forecast("a", 3, 6))
    assert parts(moved(pool, since="2026-09-02")) == [("a", 4, 6, 2)]


def test_a_misspelt_stream_is_told_the_nearest_name(pool):
    pool.load(*week("GDPC1"), *week("cpi"))
    with pytest.raises(NotFoundError, match=r"called 'gdpc'; did you mean 'GDPC1'\?"):
        explain(StreamResults(pool.database, "gdpc"))
    with pytest.raises(NotFoundError, match=r"called 'rates'$"):
        explain(StreamResults(pool.database, "rates"))


def test_a_release_that_two_agents_read_is_one_part(pool):
    pool.post(forecast("a", 1, 0), forecast("b", 1, 0))
    pool.post(forecast("a", 1, 1), forecast("b", 1, 3))
    a, b, new_a, new_b = pool.column("SELECT seq FROM agent_forecasts ORDER BY 1")
    told = [
        (a, new_a, ["release"], ["jobs"], ["2026-09"], [5.0], [4.0], [1.0]),
        (
            b,
            new_b,
            ["release", "revision"],
            ["jobs"] * 2,
            ["2026-09", "2026-08"],
            [5, 2],
            [2, 3],
            [4, -1],
        ),
    ]
    rows = [(100 + n, "s", "value", "1", *row) for n, row in enumerate(told)]
    pool.database.add_rows("agent_news", rows)
    assert parts(moved(pool)) == [("jobs", 3, 5, 2.5), ("jobs", 3, 2, -0.5)]


def test_versions_that_do_not_say_what_they_held_still_add_up(pool):
    pool.load(*week())
    pool.rows("UPDATE raw.forecasts SET said = NULL, learned = NULL WHERE version < 3")
    assert [part["kind"] for part in moved(pool)["parts"]] == ["unrecorded", "agent"]


def test_each_variable_is_explained(pool):
    for x in (0, 2):
        pool.post(joint("a", 1, {"x": x, "y": -2 * x}))
    moves = explain(StreamResults(pool.database, "s"))
    assert [(move["variable"], move["change"]) for move in moves] == [("x", 2), ("y", -4)]
    assert moved(pool, variable="y") == moves[1]


@pytest.mark.parametrize(
    ("asked", "kind", "message"),
    [
        ({"combiner": "bps"}, NotFoundError, "choose from equal_pool"),
        ({"variable": "x"}, NotFoundError, "no variable 'x'"),
        ({"period": "2020Q1"}, NotFoundError, "no forecast of 's' for 2020Q1"),
        ({"until": "2020-01-01"}, NotFoundError, "by 2020-01-01"),
        ({"period": "2026-10"}, InputError, "quarterly"),
        ({"since": "Monday"}, InputError, "since: 'Monday' is not a time"),
        ({"since": "2026-10-09", "until": "2026-10-08"}, InputError, "not be after"),
    ],
)
def test_a_question_with_no_answer_says_why(pool, asked, kind, message):
    pool.load(*week())
    with pytest.raises(kind, match=message):
        moved(pool, **asked)


def test_the_route_the_command_and_a_backtest_agree(daemon, tmp_path):
    daemon.post(*week("gdp"), history=True)
    with Client(daemon.url) as client:
        [move] = client.explain("gdp", since="2026-10-08T11:00+02:00")
        with pytest.raises(DaemonError, match="no combined forecast") as refusal:
            client.explain("gnp")
    assert (refusal.value.status, move["since"]) == (404, "2026-10-08T09:00:00Z")
    asked = "explain", "gdp", "--since", "2026-10-08", "--data", daemon.folder
    printed = eventually(lambda: densecast(*asked, "--format", "json").stdout)
    assert json.loads(printed) == [move]
    lines = densecast(*asked).stdout.splitlines()
    assert lines[:2] == [
        "gdp for 2026Q4, by equal_pool, moved by -0.80:",
        "from 2.00 on 2026-10-08 09:00:00 UTC to 1.20 on 2026-10-22 09:00:00 UTC.",
    ]
    assert [line.split()[:5] for line in lines[5:]] == [
        ["agent", "b", "2", "0", "-1.00"],
        ["agent", "a", "2", "2.4", "+0.20"],
        ["total", "-0.80"],
    ]
    assert densecast(*asked, "--top", 1).stdout.splitlines()[-2].split() == ["1", "more", "+0.20"]
    assert densecast("explain", "gnp", "--data", daemon.folder).returncode == 2

    table = pd.DataFrame(WEEK, columns=["agent", "mean", "issued_at"])
    table = table.assign(stream="gdp", period="2026Q4", sd=1)
    result = backtest(table, combiners=["equal_pool"], out=tmp_path)
    changes = [part["change"] for part in move["parts"]]
    assert result.explain("gdp", since="2026-10-08")["change"].tolist() == changes
    assert (len(result.news), len(result.open_forecasts), len(result.version_scores)) == (3, 1, 0)
    printed = densecast(*asked[:-1], tmp_path, "--format", "csv").stdout
    assert [float(row["change"]) for row in csv.DictReader(printed.splitlines())] == changes


def test_explaining_imports_nothing_slow():
    slow = '{"httpx", "numba", "pandas", "scipy"}'
    script = f"import sys, densecast.daemon.cli.explain; print(sys.modules.keys() & {slow})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_hour_of_tomorrow_is_open_until_it_is_observed(daemon):
    hours = [f"2026-03-02T{hour:02}:00:00Z" for hour in range(24)]
    daemon.post(*(forecast("a", at, n, stream="power") for n, at in reversed([*enumerate(hours)])))
    with Client(daemon.url) as client:
        assert [(row["mean"], row["period"]) for row in client.open("power")] == [*enumerate(hours)]
        assert client.open("power")[-1] == client.latest("power")[0]
        daemon.post(observation(hours[0], 1, "power"))
        assert [row["period"] for row in client.open() if row["stream"] == "power"] == hours[1:]
        assert client.open("power", "bps") == client.open("gas") == []


def test_a_density_says_when_it_was_issued_and_whether_it_is_current(daemon):
    for horizon, day in ((2, "2026-06-01"), (1, "2026-09-01")):
        daemon.post(forecast("a", "2026Q4", stream="d", horizon=horizon, issued_at=f"{day}T09:00Z"))
    rows = daemon.get("/v1/forecasts/density", stream="d", period="2026Q4", draws=1)
    assert [(row["horizon"], row["issued_at"], row["current"]) for row in rows] == [
        (1, "2026-09-01T09:00:00Z", True),
        (2, "2026-06-01T09:00:00Z", False),
    ]
    [stale] = daemon.get("/v1/forecasts/density", stream="d", period="2026Q4", horizon=2)
    assert not stale["current"]
