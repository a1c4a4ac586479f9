"""When versions are issued, and which one is final."""

from datetime import datetime

import pytest
from feeds import forecast, month, observation, series

POOL = "combiner = 'equal_pool'"


def test_one_forecast_gives_a_version_from_each_combiner(rig):
    rig.post(forecast("a", "2026Q4", 0.6, 0.3, horizon=0))
    rows = rig.database.rows("FROM latest_forecasts ORDER BY combiner")
    assert [row["combiner"] for row in rows] == ["bps", "equal_pool"]
    for row in rows:
        assert (row["period"], row["period_start"]) == ("2026Q4", datetime(2026, 10, 1))
        assert (row["variable"], row["cause"], row["live"]) == ("value", "forecast", True)
        assert row["issued_at"] == datetime(2030, 1, 1, 0, 0, 1)
        assert row["q50"] == pytest.approx(0.6, abs=0.01)
        assert row["sd"] == pytest.approx(0.3, rel=0.2)
        assert len(row["levels"]) == len(row["quantiles"]) == 23


def test_forecasts_that_arrive_together_issue_one_version(rig):
    rig.post(forecast("a", 1, 0), forecast("b", 1, 2))
    rig.post(forecast("c", 1, 4))
    assert rig.rows(f"SELECT n_agents, mean FROM forecasts WHERE {POOL}") == [(2, 1), (3, 2)]


def test_history_issues_one_version_for_each_time(rig):
    days = {"c": "2020-01-09", "a": "2020-01-05", "b": "2020-01-05"}
    rig.load(*(forecast(agent, "2020-01", issued_at=day) for agent, day in days.items()))
    found = rig.rows(f"SELECT day(issued_at), n_agents FROM forecasts WHERE {POOL}")
    assert found == [(5, 2), (9, 3)]


def test_an_agent_may_revise_until_the_outcome_is_known(rig):
    for event in (
        forecast("a", 1, 0),
        forecast("a", 1, 2),
        observation(1, 2.5),
        forecast("a", 1, 9),
    ):
        rig.post(event)
    assert rig.column(f"SELECT mean FROM forecasts WHERE {POOL}") == [0, 2]
    assert rig.column("SELECT error FROM scores WHERE name != 'bps'") == [0.5, 0.5]
    assert rig.column("SELECT late FROM agent_forecasts ORDER BY seq") == [False, False, True]
    assert rig.engine.progress["s"].summary["late"] == 1


def test_a_forecast_delivered_after_a_newer_one_changes_nothing(rig):
    rig.post(forecast("a", "2020-01", 2, issued_at="2020-01-09"))
    rig.post(forecast("a", "2020-01", 1, issued_at="2020-01-05"))
    assert rig.column(f"SELECT mean FROM forecasts WHERE {POOL}") == [2]


def test_a_forecast_issued_after_the_release_is_late_even_if_it_arrives_first(rig):
    rig.post(forecast("a", "2020-01", 1, issued_at="2020-02-01T08:00:00Z"))
    rig.post(forecast("b", "2020-01", 5, issued_at="2020-02-01T09:00:00Z"))
    rig.post(observation("2020-01", 5, as_of="2020-02-01T08:30:00Z"))
    assert rig.rows(f"SELECT n_agents, live FROM final_forecasts WHERE {POOL}") == [(1, True)]
    assert rig.column("SELECT name FROM scores ORDER BY 1") == ["a", "bps", "equal_pool"]


def test_a_live_forecast_is_late_once_the_outcome_is_in_whatever_the_dates_say(rig):
    rig.post(forecast("a", "2029-11"), observation("2029-11", 1, as_of="2030-01-01"))
    rig.post(forecast("b", "2029-11"), forecast("c", "2029-11", issued_at="2029-11-01"))
    assert rig.column("SELECT agent FROM agent_forecasts WHERE late ORDER BY 1") == ["b", "c"]


def test_an_outcome_without_a_time_follows_a_forecast_dated_today(rig):
    rig.post(forecast("a", "2029-12", issued_at="2030-01-01"))
    rig.post(observation("2029-12", 1))
    assert rig.one("SELECT count(*) FROM scores") == 3


def test_an_observation_refreshes_the_latest_forecast_but_not_the_final_one(rig):
    rig.post(forecast("a", 1), forecast("b", 1), forecast("a", 2), forecast("b", 2))
    before = rig.finals("period = '2'")
    rig.post(observation(1, 3))
    causes = rig.rows("SELECT DISTINCT period, cause FROM latest_forecasts")
    assert causes == [("2", "observation")]
    assert rig.finals("period = '2'") == before
    first, second = rig.column("SELECT sd FROM forecasts WHERE period = '2' AND combiner = 'bps'")
    assert second > first


def test_each_horizon_learns_on_its_own(make_rig):
    events = series(30, horizons=(1, 3))
    both, alone = make_rig(), make_rig()
    both.load(*events)
    alone.load(*(event for event in events if event.get("horizon") != 3))
    assert both.finals("horizon = 1") == alone.finals()
    assert len(both.finals("horizon = 3")) == 60


def test_a_backcast_is_judged_against_later_vintages_only(rig):
    rig.post(observation("2020Q1", 1.0))
    rig.post(forecast("a", "2020Q1", 1.1, horizon=-1))
    assert rig.rows("FROM scores") == []
    assert rig.column("SELECT live FROM latest_forecasts") == [True, True]
    rig.post(observation("2020Q1", 1.5))
    assert rig.column("SELECT observed FROM scores") == [1.5] * 3


def test_a_stream_waits_for_its_least_number_of_agents(make_rig):
    rig = make_rig(min_agents=2, benchmarks="official")
    rig.post(forecast("a", 1), forecast("official", 1))
    assert rig.rows("FROM forecasts") == []
    rig.post(forecast("b", 1))
    assert rig.column("SELECT n_agents FROM forecasts") == [2, 2]


def test_an_old_forecast_expires(make_rig):
    rig = make_rig(max_age="7d")
    rig.post(forecast("a", "2020Q1", 10, issued_at="2020-01-01"))
    rig.post(forecast("b", "2020Q1", 2, issued_at="2020-01-05"))
    rig.post(forecast("c", "2020Q1", 4, issued_at="2020-01-10"), observation("2020Q1", 3))
    assert rig.column(f"SELECT mean FROM forecasts WHERE {POOL}") == [10, 6, 3]
    assert rig.column(f"SELECT agent FROM weights WHERE {POOL} ORDER BY 1") == ["b", "c"]


def test_a_benchmark_is_scored_but_not_combined(make_rig):
    rig = make_rig(benchmarks="official", combiners="equal_pool")
    rig.post(forecast("a", 1, 1))
    rig.post(forecast("official", 1, 9), observation(1, 2))
    assert rig.rows("SELECT n_agents, mean FROM forecasts") == [(1, 1)]
    found = rig.rows("SELECT name, role, error FROM scores ORDER BY 1")
    assert found == [
        ("a", "agent", 1),
        ("equal_pool", "combiner", 1),
        ("official", "benchmark", -7),
    ]


def test_agents_that_come_and_go_and_gaps_reset_nothing(rig):
    events = [
        e for e in series(60) if not (e["period"] in map(month, range(40, 44)) and "value" in e)
    ]
    rig.load(*(e for e in events if not (e.get("agent") == "c" and e["period"] > month(50))))
    rig.load(*(forecast(agent, month(60)) for agent in ("a", "b", "new")))
    weights = dict(
        rig.rows(
            f"SELECT agent, mean FROM weights WHERE period = '{month(60)}' AND combiner = 'bps'"
        )
    )
    assert weights["a"] > weights["new"] == pytest.approx(1 / 3)
    assert weights["a"] > weights["b"] + 0.1
    assert rig.one("SELECT max(step) FROM diagnostics") == 56


def test_a_moment_that_does_not_exist_is_null(rig):
    rig.post(forecast("a", 1, density={"kind": "student_t", "loc": 1, "scale": 1, "df": 0.8}))
    rig.post(observation(1, 2))
    assert rig.rows(f"SELECT mean, sd, round(q50, 6) FROM forecasts WHERE {POOL}") == [
        (None, None, 1)
    ]
    assert rig.one("SELECT bool_and(isfinite(error + log_score + crps + wis + pit)) FROM scores")


def test_every_kind_mixes_in_one_stream(make_rig):
    normal = {"kind": "normal", "mean": 1, "sd": 1}
    densities = [
        normal,
        {"kind": "student_t", "loc": 1, "scale": 1, "df": 4},
        {"kind": "samples", "values": [0, 1, 2]},
        {"kind": "quantiles", "levels": [0.9, 0.1, 0.5], "values": [2, 0, 1]},
        {"kind": "histogram", "edges": [None, 0, 2, None], "probabilities": [0.1, 0.8, 0.1]},
        {"kind": "mixture", "weights": [1], "components": [normal]},
        {"kind": "point", "value": 1},
    ]
    rig = make_rig(combiners="bps,equal_pool,median")
    rig.post(*(forecast(each["kind"], 1, density=each) for each in densities), observation(1, 1.2))
    assert rig.column("SELECT q50 FROM forecasts") == pytest.approx([1, 1, 1], abs=0.02)
    assert rig.one("SELECT count(log_score + crps + wis + pit) FROM scores") == 10


def test_a_mistyped_year_is_not_passed_on_to_later_events(rig):
    rig.post(forecast("a", "2029Q4", issued_at="2062-01-01"))
    rig.post(forecast("b", "2029Q4"))
    rig.post(observation("2029Q4", 1))
    assert rig.column(f"SELECT year(issued_at) FROM forecasts WHERE {POOL}") == [2030, 2030]
    assert rig.one("SELECT year(as_of) FROM observations") == 2030


def _hours(day, issued):
    hours = [f"2021-07-{day:02}T{hour:02}:00:00Z" for hour in range(4)]
    return [forecast(a, hour, n, issued_at=issued) for hour in hours for n, a in enumerate("ab")]


def test_a_curve_of_hours_is_never_refreshed_in_part(make_rig):
    rig = make_rig(combiners="bps")
    rig.post(*_hours(1, "2021-06-30T09:00Z"))
    rig.post(*_hours(2, "2021-07-01T00:30Z"))
    rig.post(observation("2021-07-01T00:00:00Z", 3, as_of="2021-07-01T01:00Z"))
    curve = (
        "SELECT count(*), count(DISTINCT sd > {}) FROM open_forecasts WHERE period > '2021-07-02'"
    )
    assert rig.column("SELECT DISTINCT cause FROM forecasts") == ["forecast"]
    rig.restart(combiner={"bps": {"residual_variance": 100}})
    narrow = rig.one("SELECT max(sd) FROM forecasts WHERE version <= 8")
    assert rig.rows(curve.format(narrow)) == [(4, 1)]
    assert rig.one("SELECT max(sd) FROM open_forecasts") > narrow


def test_an_hour_that_was_forecast_by_itself_is_refreshed(make_rig):
    rig = make_rig(combiners="bps")
    for hour in range(3):
        issued = f"2021-06-30T0{hour}:00Z"
        rig.post(forecast("a", f"2021-07-01T0{hour}:00:00Z", horizon=3, issued_at=issued))
    rig.post(observation("2021-07-01T00:00:00Z", 3))
    refreshed = rig.column("SELECT period FROM forecasts WHERE cause = 'observation'")
    assert refreshed == ["2021-07-01T02:00:00Z"]


def test_a_panel_that_goes_back_to_an_earlier_one_is_the_latest_again(make_rig):
    rig = make_rig(combiners="auto,equal_pool", leave_out={"2020-01-03": ["b"]})
    for day, (agent, mean) in enumerate([("a", 0), ("b", 10), ("b", 20)], 1):
        rig.post(forecast(agent, "2020-02", mean, issued_at=f"2020-01-0{day}T12:00"))
    assert rig.rows("SELECT n_agents, round(mean, 6) FROM latest_forecasts") == [(1, 0)] * 2
    assert rig.problems() == []
