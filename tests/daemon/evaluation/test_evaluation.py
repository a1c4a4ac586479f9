import json

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from feeds import forecast, joint_series, month, observation, series
from scipy import stats

from densecast.config import InputError
from densecast.daemon import Evaluation, Investor, backtest
from densecast.filters.densities import Normal
from densecast.filters.evaluation import berkowitz, clark_west, diebold_mariano

EVENTS = series(30, 0, "us/x", horizons=(1, 2)) + [
    event
    for event in series(30, 1, "us/y", horizons=(1, 2))
    if (event.get("agent"), event["period"]) != ("a", month(9))
]


def replay(folder, events, **settings):
    (folder / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    return backtest(folder / "events.jsonl", out=folder, combiners=["equal_pool"], **settings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


@pytest.fixture(scope="module")
def result(folder):
    return replay(folder, EVENTS)


def wide(result, column, stream="us/y", horizon=2):
    rows = result.scores[(result.scores.stream == stream) & (result.scores.horizon == horizon)]
    return rows.pivot(index="period", columns="name", values=column)


def row(table, name="a", stream="us/y", horizon=2):
    return table.set_index(["stream", "horizon", "name"]).loc[stream, horizon, name]


def test_a_result_and_its_folder_give_the_same_tables(result, folder):
    chosen = {"streams": "*/y", "horizons": [2], "start": "2000Q2", "end": "2001"}
    first, second = Evaluation(result, **chosen), Evaluation(folder, **chosen)
    pd.testing.assert_frame_equal(first.compare("b"), second.compare("b"))
    assert first.accuracy().forecasts.tolist() == [20, 21, 21, 21]
    pd.testing.assert_frame_equal(Evaluation(folder).leaderboard(), result.leaderboard)


def test_accuracy_agrees_with_scoringrules(result):
    own = [e for e in EVENTS if (e["stream"], e.get("agent"), e.get("horizon")) == ("us/x", "b", 1)]
    means = np.array([event["density"]["mean"] for event in own])
    y = np.array([e["value"] for e in EVENTS if e["stream"] == "us/x" and "value" in e])
    found = row(Evaluation(result).accuracy(), "b", "us/x", 1)
    assert found.crps == pytest.approx(sr.crps_normal(y, means, 1.0, backend="numpy").mean())
    assert found.log_score == pytest.approx(-sr.logs_normal(y, means, 1.0, backend="numpy").mean())
    assert (found.msfe, found.rmse**2) == pytest.approx([np.mean((y - means) ** 2)] * 2)
    assert found.sign_ratio == pytest.approx(np.mean(y * means > 0))


def test_comparisons_use_shared_periods_and_the_horizons_overlap(result):
    errors = wide(result, "error")
    found = row(Evaluation(result).compare("b", "squared_error"))
    assert (found.dm, found.dm_p) == pytest.approx(diebold_mariano(errors.a**2, errors.b**2, 2))
    assert (found.cw, found.cw_p) == pytest.approx(clark_west(errors.a, errors.b, 2))
    squares = (errors.dropna() ** 2).mean()
    assert (found.forecasts, found.ratio) == pytest.approx((28, squares.a / squares.b))
    told = row(Evaluation(result, steps=5).compare("b", "squared_error"))
    assert told.dm == pytest.approx(diebold_mariano(errors.a**2, errors.b**2, 5).statistic)


def test_pooled_streams_are_tested_on_each_periods_mean(result):
    x, y = (wide(result, "wis", stream) for stream in ("us/x", "us/y"))
    leads = pd.concat([x.a - x.b, y.a - y.b], axis=1).mean(axis=1)
    found = Evaluation(result, horizons=[2]).compare("b", "wis", pooled=True).iloc[0]
    assert found.forecasts == 29 + 28
    assert found.dm == pytest.approx(diebold_mariano(leads, 0 * leads, 2).statistic)


def test_cumulative_differences_run_over_shared_periods(result):
    logs = wide(result, "log_score").dropna()
    found = Evaluation(result, streams="us/y", horizons=[2]).cumulative("b").query("name == 'a'")
    assert found.period.tolist() == logs.index.tolist()
    assert found.log_score.tolist() == pytest.approx((logs.a - logs.b).cumsum().tolist())


def test_calibration_is_that_of_the_pits_in_order(result):
    pits, evaluation = wide(result, "pit").a, Evaluation(result)
    found = row(evaluation.calibration())
    assert (found.berkowitz, found.berkowitz_p) == pytest.approx(berkowitz(pits, 2))
    assert found.coverage_50 == pytest.approx(pits.dropna().between(0.25, 0.75).mean())
    assert row(evaluation.pit_histogram(2)).bin_1 == pytest.approx((pits.dropna() < 0.5).mean())


def test_integer_periods_run_in_order_and_a_nowcast_is_the_first_step(tmp_path):
    rng, periods = np.random.default_rng(1), range(-2, 12)
    events = [
        forecast(agent, t, rng.normal(), horizon=h)
        for t in periods
        for agent in "ab"
        for h in (0, 1)
    ]
    result = replay(tmp_path, events + [observation(t, 0.0) for t in periods])
    evaluation, order = Evaluation(result, horizons=[1]), [str(t) for t in periods]
    assert evaluation.cumulative("b").query("name == 'a'").period.tolist() == order
    crps = wide(result, "crps", "s", 1).loc[order]
    assert evaluation.compare("b").dm[0] == pytest.approx(diebold_mariano(crps.a, crps.b, 2)[0])
    with pytest.raises(InputError, match="end is 2020Q1; write it as the periods are"):
        Evaluation(result, end="2020Q1")


def test_joint_log_scores_are_compared_as_a_series_of_their_own(tmp_path):
    result = replay(tmp_path, joint_series(12))
    evaluation = Evaluation(tmp_path)
    table = evaluation.compare("b", "log_score").query("name == 'a'")
    assert table.variable.isna().tolist() == [False, False, True]
    assert table.difference.iloc[2] == pytest.approx(table.difference.iloc[:2].sum())  # independent
    assert table.dm.notna().all()
    assert evaluation.compare("b", "log_score", pooled=True).forecasts[0] == 24
    assert len(evaluation.cumulative("b")) == len(result.scores) * 3 / 4
    assert len(evaluation.probabilities(above=0)) == result.scores.variable.count()


def test_probabilities_are_of_the_scored_forecast_and_of_open_periods(tmp_path):
    replay(
        tmp_path,
        [
            forecast("a", "2020-01", 5.0, issued_at="2020-01-01"),
            forecast("a", "2020-01", 1.0, issued_at="2020-01-09"),
            observation("2020-01", -1.0, as_of="2020-02-01"),
            forecast("a", "2020-01", 9.0, issued_at="2020-02-02"),
            forecast("a", "2020-02", 2.0, issued_at="2020-02-02"),
        ],
    )
    table = Evaluation(tmp_path).probabilities(below=0)
    expected = stats.norm.cdf([-1, -2])
    assert table.probability[:2].tolist() == pytest.approx(expected)
    # A combiner's CDF is linear between normal scores at most 0.11 apart.
    assert table.probability[2:].tolist() == pytest.approx(expected, abs=0.11**2 / 8)
    assert table.brier[:2].tolist() == pytest.approx([(1 - expected[0]) ** 2, np.nan], nan_ok=True)


@pytest.mark.parametrize("timed", [True, False])
def test_recession_rule_sees_only_what_was_known_when_the_forecast_was_issued(tmp_path, timed):
    events = []
    for t, value in enumerate([0.0, 1.0, 2.0, 1.0, 0.5, 0.0]):
        events.append(forecast("a", month(t), **{"issued_at": f"{month(t)}-15"} if timed else {}))
        events.append(
            observation(month(t), value, **{"as_of": f"{month(t + 1)}-05"} if timed else {})
        )
    replay(tmp_path, events + [observation(month(2), -9.0, as_of="2003-01-01")] * timed)
    table = Evaluation(tmp_path).recessions().query("name == 'a'")
    assert table.period.tolist() == [month(4), month(5)]
    assert table.probability.tolist() == pytest.approx([stats.norm.cdf(2), 0])


def test_portfolio_follows_each_forecast_and_is_priced_against_the_baseline(tmp_path):
    rng = np.random.default_rng(1)
    means, excess, rates = rng.normal(0.5, 1, 12), rng.normal(0.5, 4, 12), rng.uniform(0, 0.4, 12)
    events = [forecast("a", month(t), mean, 4.0) for t, mean in enumerate(means)]
    events += [observation(month(t), value) for t, value in enumerate(excess)]
    replay(tmp_path, events + [observation(month(t), r, "bills") for t, r in enumerate(rates)])
    investor, evaluation = Investor(4, -1, 2, cost=0.002), Evaluation(tmp_path, streams="s")
    table = evaluation.portfolio("bonds", investor, "bills", True, 12).set_index("name")
    weights = [investor.weight(Normal(mean / 100, 0.04)) for mean in means]
    wealth, safe = investor.wealth(weights, excess / 100, rates / 100), np.exp(rates / 100)
    assert table.fee["a"] == pytest.approx(12 * np.log((wealth**-3).sum() / (safe**-3).sum()) / -3)
    gains = wealth - safe
    assert table.sharpe["a"] == pytest.approx(12**0.5 * gains.mean() / gains.std(ddof=1))
    assert table.mean_return["stocks"] == pytest.approx(
        12 * np.expm1((excess + rates) / 100).mean()
    )
    with pytest.raises(InputError, match="is it in percent"):
        evaluation.portfolio()
    with pytest.raises(InputError, match="risk_free is 'bill'"):
        evaluation.positions(risk_free="bill", percent=True)


@pytest.mark.parametrize("chosen", [{"streams": "eu/*"}, {"horizons": [7]}, {"start": "2050"}])
@pytest.mark.parametrize(
    "table", ["leaderboard", "accuracy", "calibration", "pit_histogram", "recessions", "positions"]
)
def test_an_empty_choice_gives_an_empty_table(result, folder, chosen, table):
    assert getattr(Evaluation(folder, **chosen), table)().empty


def test_by_lead_leaves_out_the_past_that_one_snapshot_replays(tmp_path):
    values = np.random.default_rng(0).normal(size=26)
    days = ["2002-01-10"] * 24 + ["2002-02-10", "2002-03-10"]
    events = [
        observation(str(pd.Period("2000-01") + n), values[n], as_of=day)
        for n, day in enumerate(days)
    ]
    results = Evaluation(replay(tmp_path, events, agents=["mean"]))
    with pytest.warns(UserWarning, match=r"\d+ versions are left out.*outcomes"):
        table = results.leaderboard(by="lead")
    assert table.lead_weeks.tolist() == [3, 2]  # January and February


@pytest.mark.parametrize(("horizon", "known"), [(0, "2000-09-10"), (-5, "2000-02-10")])
def test_by_lead_keeps_late_forecasts_of_slow_outcomes_and_backcasts(tmp_path, horizon, known):
    events = [
        observation("2000-01", 1, as_of=known),
        forecast("a", "2000-01", horizon=horizon, issued_at="2000-06-10"),
        observation("2000-01", 2, as_of="2000-10-10"),
    ]
    table = Evaluation(replay(tmp_path, events)).leaderboard(by="lead")
    assert table.lead_months.tolist() == [-5]
