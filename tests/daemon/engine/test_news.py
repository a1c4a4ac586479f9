"""The views `news`, `open_forecasts` and `version_scores`."""

import numpy as np
import pytest
from feeds import forecast, joint, month, observation, series
from rigs import Rig
from scipy.stats import norm

from densecast.filters import COMBINERS, GROUP_COMBINERS

MOVES = """
    SELECT combiner, version, move, change FROM (
        SELECT *, coalesce(mean, q50) - lag(coalesce(mean, q50))
            OVER (PARTITION BY stream, variable, period, combiner ORDER BY version) AS move
        FROM forecasts
    ) FULL JOIN (SELECT stream, version, sum(change) AS change FROM news GROUP BY ALL)
    USING (stream, version)
"""


@pytest.fixture
def rig(tmp_path):
    made = []

    def make(**settings):
        made.append(Rig(tmp_path, **settings))
        return made[0]

    yield make
    made[0].close()


def last_news(rig, combiner="equal_pool"):
    newest = f"(SELECT max(version) FROM forecasts WHERE combiner = '{combiner}')"
    rows = rig.rows(f"SELECT kind, source, change FROM news WHERE version = {newest}")
    return {source or kind: change for kind, source, change in rows}


def revised(length):
    """Each month is forecast at two horizons, and then two of the three agents revise."""
    rng, events = np.random.default_rng(1), series(length, timed=True, horizons=(1, 2))
    for t in range(length):
        at = f"{month(t)}-25"
        events += [forecast(agent, month(t), rng.normal(), issued_at=at) for agent in "ab"]
    return sorted(events, key=lambda event: event.get("issued_at") or event["as_of"])


def test_an_equal_pool_gives_each_agent_its_own_move(rig):
    rig = rig(combiners="equal_pool")
    rig.post(*(forecast(agent, "2020", mean) for agent, mean in zip("abc", (1, 2, 6), strict=True)))
    assert rig.rows("FROM news") == []
    rig.post(forecast("a", "2020", 4), forecast("b", "2020", 0.5))
    assert last_news(rig) == pytest.approx({"a": 1, "b": -0.5})
    assert rig.rows("SELECT expected, actual FROM news WHERE source = 'a'") == [(1, 4)]
    rig.post(forecast("d", "2020", 7.5), forecast("a", "2020", 2))
    assert last_news(rig) == pytest.approx({"d": 1, "a": -0.5})
    rig.post(forecast("d", "2020", 7.5, sd=3))
    assert last_news(rig) == pytest.approx({"d": 0})
    rig.post({"type": "withdrawal", "stream": "s", "period": "2020", "agent": "c"})
    assert last_news(rig) == pytest.approx({"c": 10 / 3 - 4})


def test_an_outcome_is_learning_and_a_lone_revision_is_not(rig):
    rig = rig(combiners="auto,bps")
    rig.load(*series(12))
    rig.post(*(forecast(a, month(t), n) for t in (12, 13) for n, a in enumerate("abc")))
    rig.post(observation(month(12), 5))
    assert [[*last_news(rig, name)] for name in ("auto", "bps")] == [["learning"]] * 2
    rig.post(forecast("b", month(13), 3))
    assert [[*last_news(rig, name)] for name in ("auto", "bps")] == [["b"]] * 2


@pytest.mark.parametrize("way", ["load", "post"])
def test_the_parts_add_up_for_every_combiner(rig, way):
    names = [*GROUP_COMBINERS, *COMBINERS]
    small = {"particles": 32, "sweeps": 2}
    samplers = dict.fromkeys(("tvw", "ssm", "vecm", "vecm_ms", "vecm_ms_mu", "ims"), small)
    rig = rig(combiners=names, combiner=samplers, agents="random_walk", horizons=[1, 2])
    getattr(rig, way)(*revised(6))
    moves = [row for row in rig.rows(MOVES) if row[2:] != (None, None)]
    assert {name for name, *_ in moves} == set(names)
    assert [change for *_, change in moves] == pytest.approx(
        [move for _, _, move, _ in moves], abs=1e-9
    )
    sources = rig.column("SELECT DISTINCT source FROM news WHERE kind = 'agent' ORDER BY 1")
    assert (sources, rig.problems()) == (["a", "b", "c", "random_walk"], [])


def test_news_follows_the_median_of_a_forecast_that_has_no_mean(rig):
    rig = rig(combiners="equal_pool")
    for loc in (1, 3):
        rig.post(
            forecast("a", "2020", density={"kind": "student_t", "loc": loc, "scale": 1, "df": 1})
        )
    assert last_news(rig) == pytest.approx({"a": 2})


def test_each_variable_has_its_own_news(rig):
    rig = rig(combiners="equal_pool")
    rig.post(joint("a", "2020", {"x": 0, "y": 0}), joint("b", "2020", {"x": 0, "y": 0}))
    rig.post(joint("a", "2020", {"x": 2, "y": -4}))
    rows = rig.rows("SELECT variable, source, round(change, 9) FROM news ORDER BY 1")
    assert rows == [("x", "a", 1), ("y", "a", -2)]


def test_the_open_curve_has_the_freshest_version_of_each_period_that_awaits_its_outcome(rig):
    rig = rig(combiners="equal_pool")
    curve = "SELECT period, horizon, mean FROM open_forecasts ORDER BY 1"
    rig.post(*(forecast("a", str(2020 + n), n, horizon=n + 1) for n in range(3)))
    rig.post(forecast("a", "2022", 9, horizon=2))
    rig.post(observation("2020", 0))  # which refreshes horizon 3 last
    assert rig.rows(curve) == [("2021", 2, 1), ("2022", 2, 9)]
    rig.post({"type": "withdrawal", "stream": "s", "period": "2021", "agent": "a", "horizon": 2})
    assert rig.rows(curve) == [("2022", 2, 9)]
    rig.restart(combiners="median")
    assert rig.rows("SELECT period, combiner FROM open_forecasts") == [("2022", "median")]


@pytest.mark.parametrize("past", [0, 1, 70])
def test_an_older_forecast_that_comes_as_history_does_not_become_the_open_one(rig, past):
    rig = rig(combiners="equal_pool")
    if past:
        rig.load(*series(past, timed=True))
    rig.post(
        *(forecast("a", period, 5, issued_at="2010-03-01") for period in ("2010-04", "2010-05"))
    )
    for period in ("2010-04", "2010-05"):
        rig.load(forecast("a", period, -9, issued_at="2010-02-01"))
        assert rig.column("SELECT mean FROM open_forecasts") == [5, 5]
        assert rig.one("SELECT mean FROM latest_forecasts") == 5
    assert rig.problems() == []


def test_every_version_is_scored_at_its_lead_and_follows_a_revision(rig):
    rig = rig(combiners="equal_pool")
    said = {"2020-01-01T00:00": 0, "2020-03-02T00:00": 1, "2020-04-11T12:00": 2}
    for at, mean in said.items():
        rig.post(forecast("a", "2020Q1", mean, horizon=0, issued_at=at))
    for value, at in ((2.5, "2020-04-30"), (1.5, "2020-05-30")):
        rig.post(observation("2020Q1", value, as_of=at))
        rows = rig.rows("SELECT lead_days, pit FROM version_scores ORDER BY version")
        pits = norm.cdf(value, [0, 1, 2])
        assert np.array(rows) == pytest.approx(np.column_stack([[91, 30, -10.5], pits]))
        rig.restart()
    columns = "name, role, observed, error, log_score, crps, wis, pit"
    final = rig.rows(f"SELECT {columns} FROM version_scores ORDER BY version DESC LIMIT 1")
    assert final == rig.rows(f"SELECT {columns} FROM scores WHERE role = 'combiner'")
    rig.post({"type": "withdrawal", "stream": "s", "period": "2020Q1"})
    assert (rig.rows("FROM version_scores"), rig.problems()) == ([], [])


def test_a_backtest_scores_each_version_that_forecasts_caused(rig):
    rig = rig(combiners="auto,bps")
    rig.load(*revised(8))
    caused = rig.column(
        "SELECT version FROM forecasts SEMI JOIN observations USING (period) "
        "WHERE cause = 'forecast' ORDER BY 1"
    )
    assert len(caused) > rig.one("SELECT count(*) FROM scores WHERE role = 'combiner'")
    assert rig.column("SELECT version FROM version_scores ORDER BY 1") == caused
