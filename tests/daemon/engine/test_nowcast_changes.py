"""A nowcast after a change of settings or a withdrawal, beside a twin that never needed either."""

import pytest
from economies import economy, events
from feeds import forecast

from densecast.daemon.outlook.news import explain
from densecast.daemon.outlook.results import StreamResults
from densecast.daemon.webhooks.moves import move_of

GDP = {"agents": "dlm", "predictors": "x*", "horizons": [0, 2]}
EVENTS = events(*economy(23, 2))
HISTORY = [event for event in EVENTS if event["as_of"] < "2005-05-20"]
RELEASES, [OUTCOME] = EVENTS[len(HISTORY) :][:4], EVENTS[len(HISTORY) + 4 :][:1]
OPEN = "SELECT period, horizon, mean FROM open_forecasts WHERE stream = 'gdp' ORDER BY ALL"


@pytest.fixture
def make(make_rig):
    def make(**own):
        rig = make_rig(combiners="equal_pool", stream={"gdp": GDP | own})
        rig.load(*HISTORY)
        return rig

    return make


def withdrawal(period, **terms):
    return {"type": "withdrawal", "stream": "gdp", "period": period} | terms


def posted(rig, period, since):
    """The horizon and mean of each version that a webhook would post."""
    rig.commit()
    sql = "FROM forecasts WHERE stream = 'gdp' AND period = ? AND version > ? ORDER BY version"
    versions = rig.database.rows(sql, period, since)
    return [(v["horizon"], v["mean"]) for v in versions if move_of(rig.database, v, None, 0)]


@pytest.mark.parametrize("before", [{"horizons": [2]}, {"agents": [], "predictors": []}])
def test_a_new_horizon_is_scored_by_its_last_nowcasts(make, before):
    rig, twin = make(**before), make()
    rig.restart(stream={"gdp": GDP})
    sql = "SELECT period, name, crps FROM scores WHERE stream = 'gdp' AND horizon = 0 ORDER BY ALL"
    assert rig.rows(sql) == twin.rows(sql) != []
    assert rig.problems() == []


@pytest.mark.parametrize("after", [{"horizons": [0]}, {"agents": [], "predictors": []}])
def test_a_horizon_that_is_dropped_is_no_longer_published(make, after):
    rig, twin = make(), make(**after)
    rig.restart(stream={"gdp": GDP | after})
    for each in rig, twin:
        each.post(*RELEASES)
    for sql in OPEN, "SELECT ordinal, horizon, numbers FROM raw.densities ORDER BY ALL":
        assert rig.rows(sql) == twin.rows(sql)
    rig.restart(stream={"gdp": GDP})
    assert [row[:2] for row in rig.rows(OPEN)] == [("2005Q2", 0), ("2005Q3", 2)]
    assert (rig.one("SELECT count(*) FROM raw.densities") >= 2, rig.problems()) == (True, [])


@pytest.mark.parametrize("horizon", [1, 2])
def test_the_nowcast_is_current_again_once_another_horizons_forecast_is_withdrawn(make, horizon):
    rig = make()
    rig.post(*RELEASES[:2])
    before, version = rig.rows(OPEN), rig.one("SELECT max(version) FROM forecasts")
    rig.post(forecast("desk", "2005Q2", 9, stream="gdp", horizon=horizon, issued_at="2005-06-12"))
    assert rig.rows(OPEN)[0][:2] == ("2005Q2", horizon)
    rig.post(withdrawal("2005Q2", agent="desk"))
    assert rig.rows(OPEN) == before
    assert posted(rig, "2005Q2", version)[-1] == before[0][1:]
    [move] = explain(StreamResults(rig.database, "gdp"), "2005Q2")
    assert move["after"] == before[0][2]


def test_the_next_quarter_is_a_forecast_again_once_an_outcome_is_withdrawn(make):
    rig = make()
    rig.post(*RELEASES)
    rig.post(OUTCOME)
    version = rig.one("SELECT max(version) FROM forecasts")
    rig.post(withdrawal("2005Q2"))
    [_, (period, horizon, mean)] = rig.rows(OPEN)
    assert (period, horizon, posted(rig, period, version)) == ("2005Q3", 2, [(2, mean)])
    [move] = explain(StreamResults(rig.database, "gdp"), period)
    assert move["after"] == mean
