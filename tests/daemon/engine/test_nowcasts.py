"""Predictors of other frequencies in the engine, and the news of `dfm`."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from economies import economy, events
from feeds import month, observation

from densecast.daemon.engine.methods.readings import edge_of
from densecast.daemon.engine.state.track import TrackName
from densecast.daemon.ingest import predictors

DFM = {"agents": "dfm", "predictors": "x*", "horizons": [0, 2]}


@pytest.fixture
def make(make_rig):
    return lambda **own: make_rig(combiners="equal_pool", stream={"gdp": DFM | own})


def _history(transform=lambda y: y):
    """Up to 20 May 2005, and the two releases of each of three indicators that come next."""
    y, x = economy(22, 3)
    known = events(transform(y), x)
    return [e for e in known if e["as_of"] < "2005-05-20"], known[-7:-1]


def _edge(rig):
    stream = rig.stream("gdp")
    name = TrackName("agent", stream.settings.agents[0], None)
    return edge_of(stream, name, stream.seen.observed["value"], 2)


def _last_news(rig, period="2005Q2"):
    columns = "kind, source, source_period, actual, expected, change"
    own = f"FROM news WHERE period = '{period}' QUALIFY version = max(version) OVER ()"
    return rig.rows(f"SELECT {columns} {own} ORDER BY ALL")


def test_weeks_and_days_are_placed_in_their_months(make):
    rig, first = make(agents="dlm"), date(2020, 12, 19)
    weeks = [observation(str(first + timedelta(7 * n)), n, "x_weekly") for n in range(8)]
    days = [first + timedelta(n) for n in range(18)]
    days = [observation(str(day), 1.0, "x_daily") for day in days if day.weekday() < 5]
    rig.load(observation("2020Q4", 1.0, "gdp"), observation("2021Q1", 5.0, "x_q"), *weeks, *days)
    [edge] = _edge(rig)
    assert edge == {"x_weekly": 4.5, "x_daily": 1.0, "x_q": 5.0}  # as an agent of one's own sees it
    ends = [part.end for part in edge.parts["x_weekly"]]
    assert ends == pytest.approx([1 / 15, 2 / 15, 3 / 15, 4 / 15, 1 / 3, 1 / 3 + 1 / 12])
    assert edge.parts["x_daily"][-1].end == pytest.approx(3 / 21 / 3)
    assert "x_q" not in edge.parts


def test_months_that_an_older_release_copied_are_placed_too(make, monkeypatch):
    monkeypatch.setattr(predictors, "_described", lambda *_: ())
    rig = make(agents="dlm")
    rig.load(observation("2020Q4", 1.0, "gdp"), observation("2021-02", 3.0, "x"))
    [copy] = rig.stream("gdp").periods[2021 * 4].predictors
    assert len(json.loads(copy.entry.content)) == 3
    assert _edge(rig)[0].parts == {"x": [(1 / 3, 2 / 3, 3.0)]}


@pytest.mark.slow
def test_a_monthly_target_sharpens_week_by_week(make):
    rig, rng = make(agents="dfm,bridge,dlm,var", horizons=[0]), np.random.default_rng(0)
    weeks = [date(2000, 1, 1) + timedelta(7 * n) for n in range(365)]
    x, months = rng.normal(size=365), np.array([str(week)[:7] for week in weeks])
    own = [
        observation(month(t), x[months == month(t)].mean(), "gdp", as_of=f"{month(t + 1)}-01")
        for t in range(83)
    ]
    rig.load(*own, *[observation(str(week), v, "x") for week, v in zip(weeks, x, strict=True)])
    sql = "SELECT list(sd ORDER BY issued_at) FROM agent_forecasts WHERE period = '2006-11'"
    for sds in rig.column(f"{sql} GROUP BY agent"):
        assert sds[1:4] == pytest.approx(np.sqrt([3, 2, 1]) / 4, rel=0.35)
        assert sds[4] < 0.06


@pytest.mark.slow
def test_releases_and_revisions_take_the_agents_place_live_and_after_a_restart(make):
    rig, (history, [first, second, *_]) = make(), _history()
    rig.load(*history)
    rig.post(first)
    [(kind, source, period, actual, expected, change)] = _last_news(rig)
    assert (kind, source, period, actual) == ("release", "x0", "2005-05", first["value"])
    assert change * (actual - expected) > 0

    rig.restart()
    rig.post(second, first | {"value": first["value"] + 1, "as_of": "2005-06-11"})
    assert [row[:5] for row in _last_news(rig) if row[0] == "revision"] == [
        ("revision", "x0", "2005-05", first["value"] + 1, first["value"])
    ]
    rig.restart(checkpoint=False)
    [old] = [e["value"] for e in history if e["period"] == "2005Q1"]
    rig.post(observation("2005Q1", old + 1, "gdp", as_of="2005-06-25"))
    assert _last_news(rig)[0][:5] == ("revision", "gdp", "2005Q1", old + 1, old)
    assert not rig.problems()


@pytest.mark.parametrize("transform", ["none", "log"])
def test_an_agents_impacts_sum_to_the_change_in_its_published_centre(make, transform):
    rig = make(transform=transform)
    rig.load(*_history(lambda y: y if transform == "none" else np.exp(y / 5))[0])
    rows = rig.rows("""
        WITH said AS (
            SELECT period, unnest(seqs) AS seq, coalesce(unnest(means), unnest(q50)) AS centre
            FROM raw.forecast_sets)
        SELECT list_sum(impacts), b.centre - a.centre, kinds, sources FROM raw.agent_news n
        JOIN said a ON (a.period, a.seq) = (n.period, before)
        JOIN said b ON (b.period, b.seq) = (n.period, after)
    """)
    assert len(rows) > 50
    assert [row[0] for row in rows] == pytest.approx([row[1] for row in rows], abs=1e-9)
    causes = {pair for *_, kinds, sources in rows for pair in zip(kinds, sources, strict=True)}
    assert causes == {("learning", "dfm"), *(("release", s) for s in ("gdp", "x0", "x1", "x2"))}
    assert not rig.rows("FROM news WHERE kind = 'agent' AND period > '2004'")
    actual = "SELECT DISTINCT actual FROM news WHERE source = 'gdp' AND source_period = '2005Q1'"
    value = rig.one("SELECT value FROM observations WHERE period = '2005Q1'")
    assert rig.one(actual) == pytest.approx(value)


@pytest.mark.parametrize("combiner", ["equal_pool", "auto"])
def test_a_revision_that_is_undone_brings_the_nowcast_back(make_rig, combiner):
    rig = make_rig(combiners=combiner, stream={"gdp": DFM | {"agents": "dfm,dlm"}})
    history, [release, *_] = _history()
    rig.load(*history)
    sql = "SELECT mean, version FROM {} WHERE period = '2005Q2' AND horizon = 0"
    said = []
    for hour, change in enumerate([0, 3, 0]):
        rig.post(release | {"value": release["value"] + change, "as_of": f"2005-06-10T0{hour}:00"})
        said += rig.rows(sql.format("latest_forecasts"))
    (first, _), (second, _), (third, version) = said
    assert third == first != second
    assert [row[:3] for row in _last_news(rig) if row[1] == "x0"] == [("revision", "x0", "2005-05")]
    densities = rig.column("SELECT density FROM agent_forecasts ORDER BY issued_at DESC LIMIT 12")
    assert len(set(densities)) == 8
    rig.post(observation("2005Q2", 1.0, "gdp", as_of="2005-07-28"))
    assert rig.rows(sql.format("final_forecasts")) == [(third, version)]


def test_a_withdrawn_release_moves_only_the_latest_forecasts(make):
    rig, (history, [first, second, third, *_]) = make(), _history()
    rig.load(*history)
    rig.post(first)
    sql = "SELECT period, horizon, mean FROM open_forecasts WHERE stream = 'gdp' ORDER BY ALL"
    before = rig.rows(sql)
    rig.post(second)
    rig.post({"type": "withdrawal", "stream": second["stream"], "period": second["period"]})
    assert rig.rows(sql) == before
    since = "version > (SELECT min(version) FROM news WHERE period = '2005Q2' AND horizon = 0)"
    horizons = f"SELECT DISTINCT horizon FROM news WHERE period = '2005Q2' AND {since}"
    assert rig.column(horizons) == [0]
    rig.post(third)
    assert [row[:2] for row in _last_news(rig)] == [("release", third["stream"])]


def test_a_refit_outlasts_the_revisions_that_follow_it(make):
    rig, (history, _) = make(), _history()
    rig.load(*history)
    [track] = [each for each in rig.stream("gdp").tracks.values() if each.name.name == "dfm"]
    fit = track.state.fit
    rig.post(observation("2001-03", 0.5, "x0", as_of="2005-05-25"))
    assert track.state.fit is fit
    assert [row[:3] for row in _last_news(rig)] == [("revision", "x0", "2001-03")]


@pytest.mark.slow
def test_later_refits_wait_for_the_log_and_show_as_learning(make):
    rig, (history, coming) = make(), _history()
    rig.load(*history)
    rig.post(*coming, observation("2005Q2", 2.0, "gdp", as_of="2005-07-28"))
    assert "learning" not in [row[0] for row in _last_news(rig, "2005Q3") if row[1]]
    rig.submit(rig.finish_refit())
    rig.post(observation("2005-07", 0.5, "x0", as_of="2005-08-10"))
    assert [row[:2] for row in _last_news(rig, "2005Q3")] == [
        ("learning", "dfm"),
        ("release", "x0"),
    ]
    assert not rig.problems()


def test_the_summary_notes_what_is_left_out_and_what_is_not_forecast(make):
    rig, (history, _) = make(predictors=["x*", "claims"], horizons=[0]), _history()
    rig.load(*history, *[observation(month(t), 1.0, "x_flat") for t in range(64)])
    rig.post(observation("2005-07", 0.5, "x0", as_of="2005-08-10"))
    rig.restart()
    assert rig.stream("gdp").summary()["notes"] == [
        "dfm: leaves out predictors that are short, constant, silent or too slow: x_flat",
        "the predictor 'claims' has no values, and is left out",
        "predictors reach 2005Q3; add 2 to horizons to forecast it",
    ]
