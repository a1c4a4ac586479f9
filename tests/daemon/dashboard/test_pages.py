"""What the pages hold, built from a real engine's results with no browser."""

import json

import pytest
from feeds import forecast, joint_series, month, observation, series

from densecast.daemon.dashboard import overview, plots, troubles
from densecast.daemon.dashboard.overview import place_name
from densecast.daemon.dashboard.views import StreamView, stream_page
from densecast.daemon.rows import dumps
from densecast.store.queries import frame_reader


@pytest.fixture
def pooled(make_rig):
    return make_rig(combiners="equal_pool")


def _page(rig, view=StreamView.forecast, **asked):
    [summary] = overview.summaries(rig.engine.progress)
    return json.loads(
        dumps(stream_page(frame_reader(rig.database.connection), summary, view, asked))
    )


def test_the_tiles_count_one_horizons_outcomes_as_sql_does(pooled):
    ahead = [forecast("a", month(n), 50, horizon=3) for n in (12, 13)]
    pooled.post(*series(12), *ahead, *(observation(month(n), 0) for n in (12, 13)))
    [(count, inside, miss)] = pooled.rows(
        "SELECT count(*), avg((value BETWEEN q05 AND q95)::INT), avg(abs(value - q50)) "
        "FROM final_forecasts JOIN observations USING (period) WHERE horizon = 1"
    )
    *_, covered, missed = _page(pooled, horizon=1)["tiles"]
    assert covered["detail"] == f"of {count} outcomes, at horizon 1"
    assert covered["value"] == f"{inside:.0%}"
    assert float(missed["value"]) == pytest.approx(miss, abs=1e-3)


def test_the_headline_is_the_current_forecast_at_any_horizon(pooled):
    pooled.post(*series(8, horizons=(1, 4)), forecast("a", month(8), 77))
    first, fourth = (_page(pooled, horizon=horizon)["tiles"][0] for horizon in (1, 4))
    assert first == fourth
    assert (first["label"], first["value"]) == ("Forecast for 2000-09", "77.00")


def test_a_forecast_whose_outcome_is_known_is_not_called_current(pooled):
    pooled.post(forecast("a", "1999-06"), *series(3))  # the first is never observed
    page = _page(pooled)
    assert page["tiles"][0]["label"] == "Last forecast, for 2000-03"
    listed = overview.summaries(pooled.engine.progress)
    [card] = overview.streams_page(frame_reader(pooled.database.connection), listed, listed)[
        "cards"
    ]
    assert "2000-03 (past)" in card["table"]["rows"][0]["cells"]
    assert "curve" not in [card.get("key") for card in page["cards"]]


def test_each_variable_is_open_after_its_own_last_outcome(pooled):
    pooled.post(*joint_series(4)[:-1], observation(month(3), {"x": 0.0}))
    labels = [_page(pooled, variable=name)["tiles"][0]["label"] for name in "xy"]
    assert labels == ["Last forecast, for 2000-04", "Forecast for 2000-04"]


@pytest.mark.parametrize("view", StreamView)
def test_every_view_is_built_for_a_stream_of_one_forecast_or_of_integer_periods(pooled, view):
    pooled.post(forecast("a", 1))
    assert _page(pooled, view)["cards"]
    pooled.post(
        observation(1, 0.5), forecast("a", 2), forecast("a", 2, 1.0, issued_at="2001-01-01")
    )
    assert _page(pooled, view)["cards"]


def test_stray_events_are_in_no_tile(pooled):
    pooled.post(*series(8), forecast("a", month(8)))
    pooled.post(forecast("a", "2090-01"), observation("2091-01", 3))
    labels = [each["label"] for each in _page(pooled)["tiles"]]
    assert labels[:2] == ["Forecast for 2000-09", "Outcome of 2000-08"]


def test_leads_are_given_for_periods_of_long_ago(pooled):
    pooled.post(forecast("a", "1500-06", issued_at="1500-01-02"), observation("1500-06", 1))
    [row] = _page(pooled, StreamView.leads)["cards"][-1]["table"]["rows"]
    assert row["cells"][:2] == [5, 1]


@pytest.mark.slow
def test_an_agent_that_waits_for_history_has_not_failed(make_rig):
    rig = make_rig(combiners="equal_pool", agents="random_walk")
    rig.post(*(observation(month(n), n % 3) for n in range(5)))
    assert rig.rows("SELECT * FROM diagnostics WHERE status = 'abstained'")
    titles = [card["title"] for card in _page(rig, StreamView.diagnostics)["cards"]]
    assert "Failed and dropped work" not in titles


def test_a_trouble_that_streams_share_is_counted_once(pooled):
    for stream in "stuvw":
        pooled.post(forecast("gone", month(0), stream=stream), *series(4, 0, stream))
    [entry] = troubles.of_streams(overview.summaries(pooled.engine.progress))
    assert entry.text == "5 streams: the agent gone has missed two periods or more, as on s"


def test_intervals_that_keep_missing_are_a_trouble_from_the_twentieth_outcome(pooled):
    for count in (19, 20):
        pooled.post(*(e for n in range(count) for e in (forecast("a", n), observation(n, 9))))
        assert _page(pooled)["troubles"]["count"] == count - 19


@pytest.mark.parametrize("longest", [26, 40])
def test_long_names_that_differ_anywhere_keep_different_labels(longest):
    base = "a-team-with-a-long-name-and-a-model-with-a-longer-one-still"
    for first in range(len(base)):
        names = [base, *(f"{base[:n]}#{base[n + 1 :]}" for n in (first, 20, 30, 40))]
        labels = plots.shortened(names, longest)
        assert len(set(labels)) == len(set(names))
        assert max(map(len, labels)) <= longest


def test_a_code_is_a_state_only_beside_the_nation():
    streams = {"flu/06", "flu/US", "sensor/06"}
    assert [place_name(each, streams) for each in ("flu/06", "sensor/06")] == ["California", ""]
