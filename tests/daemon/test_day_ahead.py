"""Day-ahead prices in local time, through each way in."""

import numpy as np
import pandas as pd
import pytest
from feeds import forecast
from processes import Daemon, densecast, eventually

from densecast.daemon import backtest

LOCAL = "--timezone", "Europe/Berlin", "--day-ahead", "09:00"


def _prices(start, days):
    """All of a day's hours share a shock, which no forecast from the day before can know."""
    rng = np.random.default_rng(0)
    hours = pd.date_range(start, periods=24 * days, freq="h", tz="Europe/Berlin").tz_localize(None)
    shocks = rng.normal(0, 6, days + 1)[(hours - hours[0]).days]
    agents = {name: 50 + rng.normal(0, 1, len(hours)) for name in ("north", "south")}
    return pd.DataFrame({"period": hours, "actual": 50 + shocks, **agents})


@pytest.mark.slow
def test_day_ahead_keeps_an_hour_from_learning_from_the_same_day():
    prices = _prices("2022-05-01", 20)
    best = np.sqrt(np.mean((prices.actual - 50) ** 2))

    def rmse(**settings):
        scores = backtest(prices, combiners=["auto"], **settings).scores.query("name == 'auto'")
        return np.sqrt(np.mean(scores.error**2))

    with pytest.warns(UserWarning, match="learns from the one before.*day_ahead"):
        assert rmse() < 0.8 * best
    assert rmse(day_ahead="09:00") > 0.95 * best


@pytest.mark.parametrize(("start", "hours"), [("2022-03-26", 23), ("2022-10-29", 25)])
@pytest.mark.filterwarnings("ignore:.*occurs twice")
def test_a_day_has_the_hours_that_its_clocks_give_it(start, hours):
    local = {"timezone": "Europe/Berlin", "day_ahead": "09:00"}
    result = backtest(_prices(start, 3), combiners=["equal_pool"], **local)
    assert result.final_forecasts.groupby("issued_at").size().tolist()[:2] == [24, hours]
    assert len(result.observations) == 72


@pytest.mark.slow
def test_a_backtest_and_a_check_warn_of_what_looks_ahead(tmp_path):
    _prices("2022-05-01", 1).to_csv(path := tmp_path / "power.csv", index=False)
    run = "backtest", path, "--out", tmp_path / "out", "--combiners", "equal_pool"
    assert "--day-ahead 09:00" in densecast(*run).stderr
    assert "--day-ahead 09:00" in densecast("check", path).stderr
    assert "warning" not in densecast("check", path, *LOCAL).stderr
    assert "built-in agents" in densecast(*run, *LOCAL, "--agents", "mean").stderr


@pytest.mark.slow
def test_send_feeds_and_posts_agree_wherever_the_settings_are_given(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    rows = "stream,agent,period,issued_at,value\n{0},a,2022-07-01 13:00,,1\n"
    rows += "{0},a,2022-07-01 14:00,2022-06-30 10:00,1\n"
    (inbox / "fed.csv").write_text(rows.format("fed"))
    (sent := tmp_path / "sent.csv").write_text(rows.format("sent"))
    posted = [forecast("a", f"2022-07-01 {x}:00", stream="posted") for x in (13, 14)]
    posted[1]["issued_at"] = "2022-06-30 10:00"

    def versions(daemon, stream):
        rows = daemon.get("/v1/forecasts", stream=stream)
        return [(row["period"], row["issued_at"][:16]) for row in rows]

    expected = [
        ("2022-07-01T11:00:00Z", "2022-06-30T07:00"),
        ("2022-07-01T12:00:00Z", "2022-06-30T08:00"),
    ]
    plain = "--combiners", "equal_pool"
    with Daemon(tmp_path / "local", *plain, *LOCAL, "--watch", inbox) as daemon:
        assert densecast("send", sent, "--url", daemon.url).returncode == 0
        assert all(daemon.post(each).is_success for each in posted)
        eventually(lambda: len(versions(daemon, "fed")) == 2)
        assert [versions(daemon, name) for name in ("fed", "sent", "posted")] == [expected] * 3
    with Daemon(tmp_path / "utc", *plain) as daemon:
        assert densecast("send", sent, "--url", daemon.url, *LOCAL).returncode == 0
        assert versions(daemon, "sent") == expected
