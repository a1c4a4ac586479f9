"""Paths over the open periods, and the sums, growth and probabilities that follow from them."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from feeds import forecast, joint, month, observation
from processes import Daemon, densecast
from scipy.stats import kstest, multivariate_normal, norm

from densecast.config import InputError
from densecast.config.calendars import Calendar
from densecast.config.periods import parse_period
from densecast.daemon import Client, DaemonError, backtest
from densecast.daemon.outlook.aggregates import aggregate, probability
from densecast.daemon.outlook.dependence import ErrorHistory, OpenForecast
from densecast.daemon.outlook.paths import open_curves, paths
from densecast.daemon.outlook.results import NotFoundError, StreamResults
from densecast.daemon.outlook.spans import periods_in

DRAWS = 20_000


@pytest.fixture
def pool(make_rig):
    return make_rig(combiners="equal_pool")


def results(rig, stream="s"):
    return StreamResults.of(rig.database, stream, rig.admission.setups.get(stream))


def drawn(rig, stream="s", **asked):
    [row] = paths(results(rig, stream), draws=DRAWS, **asked)
    return row["periods"], np.array(row["draws"])


def effects(decay, steps=4):
    lags = np.subtract.outer(range(steps), range(steps))
    return np.where(lags >= 0, float(decay) ** abs(lags), 0)


def truth(decay, steps=4):
    scaled = effects(decay, steps) / np.linalg.norm(effects(decay, steps), axis=1, keepdims=True)
    return scaled @ scaled.T


def autoregression(decay, length, *, seed=0, timed=True, labelled=True, label=month):
    """Its values, and the events of an agent who knows it and forecasts four periods ahead."""
    rng, values, events = np.random.default_rng(seed), [0.0], []
    sds = np.linalg.norm(effects(decay), axis=1)
    for t in range(length):
        values.append(decay * values[-1] + rng.normal())
        times = [f"{month(t + 1)}-{day}" for day in ("05", "10")]
        events.append(observation(label(t), values[-1], **{"as_of": times[0]} if timed else {}))
        for h in range(1, 5):
            fields = {"horizon": h if labelled else 1} | ({"issued_at": times[1]} if timed else {})
            events.append(forecast("a", label(t + h), decay**h * values[-1], sds[h - 1], **fields))
    return values[1:], events


@pytest.mark.parametrize(
    ("decay", "how"),
    [
        (1, {}),
        (0.5, {"timed": False}),
        (0, {"timed": False, "label": int}),
        (0.9, {"labelled": False}),
    ],
)
def test_the_paths_correlations_are_near_the_true_ones(pool, decay, how):
    pool.load(*autoregression(decay, 200, **how)[1])
    periods, draws = drawn(pool)
    assert periods == [str(how.get("label", month)(t)) for t in range(200, 204)]
    assert np.corrcoef(draws.T) == pytest.approx(truth(decay), abs=2.5 / 200**0.5)
    published = pool.rows("SELECT mean, sd FROM open_forecasts ORDER BY period")
    for column, (mean, sd) in zip(draws.T, published, strict=True):
        assert kstest(column, norm(mean, sd).cdf).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("decay", [1, 0.6, 0])
def test_intervals_for_four_period_sums_cover_as_they_should(pool, decay):
    """Each round's correlations come from what was known then, and its outcomes from later."""
    values, events = autoregression(decay, 355)  # which end before the rig's clock
    pool.load(*events)
    curves = {}
    for *point, mean, sd in pool.rows(
        "SELECT period, horizon, version, issued_at, mean, sd FROM final_forecasts ORDER BY period"
    ):
        curves.setdefault(point[-1], []).append((OpenForecast(*point), mean, sd))
    periods = [month(t) for t in range(1, 359)]
    evidence, hits = ErrorHistory(results(pool), "equal_pool", "value", periods, whole=True), []
    for t, time in enumerate(sorted(curves)[:-4]):
        points, means, sds = zip(*curves[time], strict=True)
        spread = np.sqrt(sds @ evidence.correlation(points, time) @ np.array(sds))
        hits.append(abs(sum(values[t + 1 : t + 5]) - sum(means)) < norm.ppf(0.95) * spread)
    assert 0.85 < np.mean(hits) < 0.95


def test_an_old_curves_correlations_owe_nothing_to_later_outcomes_or_revisions(pool):
    _, events = autoregression(0, 60)
    pool.load(*events[:200])
    points = [*open_curves(results(pool))["equal_pool"]["value"].values()]

    def correlation(before=None):
        periods = [point.period for point in points]
        return ErrorHistory(results(pool), "equal_pool", "value", periods).correlation(
            points, before
        )

    then = correlation()
    pool.load(*events[200:], *(observation(month(t), 9, as_of="2020-01-01") for t in range(30)))
    assert correlation(points[0].issued_at) == pytest.approx(then, abs=1e-12)
    assert abs(correlation() - then).max() > 0.1


@pytest.mark.parametrize("lag", [timedelta(hours=-11), None], ids=["auction", "hour by hour"])
def test_a_days_hours_learn_from_the_same_hours_of_earlier_days(pool, lag):
    """Three hours of eight share a shock, which no model of neighbours would give."""
    rng, events, start = np.random.default_rng(0), [], datetime(2026, 1, 1)
    peak = np.isin(range(8), [0, 3, 7])
    for day in (start + timedelta(days) for days in range(151)):
        prices = np.where(peak, 0.9 * rng.normal() + 0.44 * rng.normal(size=8), rng.normal(size=8))
        for n, at in enumerate(day + timedelta(hours=3 * n) for n in range(8)):
            events.append(forecast("a", str(at), issued_at=str(day - timedelta(hours=15))))
            known = day + lag if lag else at + timedelta(hours=3)
            events += [observation(str(at), prices[n], as_of=str(known))] * (
                day < start + timedelta(150)
            )
    pool.load(*events)
    expected = np.maximum(0.81 * np.outer(peak, peak), np.eye(8))
    assert np.corrcoef(drawn(pool)[1].T) == pytest.approx(expected, abs=3 / 150**0.5)


def test_with_no_past_a_curve_is_tied_as_a_random_walk(pool):
    pool.post(*(forecast("a", 10 + h, horizon=h) for h in range(4)))
    pool.post(*(forecast("a", f"2026-03-01T0{h}:00Z", stream="hours") for h in range(4)))
    for stream in ("s", "hours"):
        assert np.corrcoef(drawn(pool, stream)[1].T) == pytest.approx(truth(1), abs=0.03)


def sampled(agent, decay, **fields):
    samples = np.random.default_rng(1).normal(size=(1000, 4)) @ effects(decay).T
    return [
        forecast(agent, h, density={"kind": "samples", "values": values}, horizon=h, **fields)
        for h, values in enumerate(samples.T.tolist(), 1)
    ]


def test_the_agents_own_sample_paths_give_the_dependence(make_rig):
    rig = make_rig(combiners="equal_pool", benchmarks="b")
    rig.post(*sampled("a", -0.7), *sampled("b", 1))
    assert np.corrcoef(drawn(rig)[1].T) == pytest.approx(truth(-0.7), abs=0.1)


def test_samples_that_came_apart_are_not_paths(pool):
    for day, event in enumerate(sampled("a", -0.7), 1):
        pool.post(event | {"horizon": 1, "issued_at": f"2026-01-0{day}"})
    assert np.corrcoef(drawn(pool)[1].T) == pytest.approx(truth(1), abs=0.04)


def test_variables_are_drawn_together(pool):
    pool.post(*(joint("a", h, {"x": 0, "y": 10}, -0.6, horizon=h) for h in (1, 2)))
    x, y = paths(results(pool), draws=DRAWS)
    assert (x["variable"], y["variable"]) == ("x", "y")
    found = np.corrcoef(np.hstack([x["draws"], y["draws"]]).T)
    assert found == pytest.approx(np.kron([[1, -0.6], [-0.6, 1]], truth(1, 2)), abs=0.03)
    pool.post(observation(1, {"x": 4}))
    assert drawn(pool, variable="x")[0] == ["2"]
    means = [row["mean"] for row in aggregate(results(pool), "1..2", "sum")]
    assert means == pytest.approx([4, 20])


def test_a_period_that_was_never_observed_stays_open_but_is_not_in_the_default_span(pool):
    pool.post(forecast("a", 1, 7), observation(2, 0), observation(3, 0))
    pool.post(forecast("a", 4, 1), forecast("a", 5, 2, horizon=2))
    periods, draws = drawn(pool)
    assert periods == ["1", "4", "5"]
    assert np.corrcoef(draws.T)[0] == pytest.approx([1, 0, 0], abs=0.03)
    assert drawn(pool, span="2..9")[0] == ["4", "5"]
    assert aggregate(results(pool))[0]["mean"] == pytest.approx(1.5)


def test_a_period_whose_outcome_is_withdrawn_is_drawn_again(pool):
    pool.post(forecast("a", 1, 7), forecast("a", 2, 8))
    pool.post(observation(1, 0))
    pool.post({"type": "withdrawal", "stream": "s", "period": 1})
    assert drawn(pool)[1].mean(axis=0) == pytest.approx([7, 8], abs=0.05)


def test_the_seed_fixes_the_draws_and_their_number_is_bounded(pool):
    pool.post(*(forecast("a", n) for n in range(60)))
    once, again, other = (paths(results(pool), draws=1, seed=seed) for seed in (1, 1, 2))
    assert once == again != other
    assert np.shape(once[0]["draws"]) == (1, 60)
    for draws, message in ((100_000, "over 5000000 numbers"), (0, "from 1 to 100000")):
        with pytest.raises(InputError, match=message):
            paths(results(pool), draws=draws)
    with pytest.raises(NotFoundError, match="no forecast of 's' in 70 is open"):
        paths(results(pool), 70)


QUARTERS = [f"{year}Q{quarter}" for year in (2025, 2026) for quarter in range(1, 5)]
LEVELS = np.array([100, 101, 103, 102, 104, 107, 106, 109.0])
RATIOS = LEVELS / np.append(99, LEVELS[:-1])
VALUES = {
    "level": LEVELS,
    "percent": 100 * (RATIOS - 1),
    "annualised": 100 * (RATIOS**4 - 1),
    "fraction": RATIOS - 1,
    "log": np.log(RATIOS),
    "log_percent": 100 * np.log(RATIOS),
    "log_annualised": 400 * np.log(RATIOS),
}


def test_growth_is_that_of_the_levels_whatever_the_values_are(pool):
    for name, values in VALUES.items():
        said = [*zip(QUARTERS, values.tolist(), strict=True)]
        pool.post(
            *(observation(*each, name) for each in said[name != "level" : 6]),
            *(forecast("a", *each, 1e-9, name) for each in said[6:]),
        )
        kinds = "growth", "average_growth"
        rows = [aggregate(results(pool, name), 2026, kind, values=name)[0] for kind in kinds]
        expected = [LEVELS[7] / LEVELS[3], LEVELS[4:].sum() / LEVELS[:4].sum()]
        assert [row["q50"] for row in rows] == pytest.approx(100 * (np.array(expected) - 1))
        assert [rows[1][key] for key in ("first", "n_observed", "n_forecast")] == ["2026Q1", 2, 2]


@pytest.fixture
def year(pool):
    pool.post(observation("2026Q1", 1), observation("2026Q2", -2))
    pool.post(forecast("a", "2026Q3", 0.5), forecast("a", "2026Q4", 1, 2, horizon=2))
    return results(pool)


def test_a_sum_has_its_outcomes_filled_in_and_the_spread_of_its_paths(year):
    [row] = aggregate(year, "2026", "sum", below=0, quantiles=[0.1])
    total = norm(0.5, (1 + 4 + 2 * 2 * 0.5**0.5) ** 0.5)
    assert row["mean"] == pytest.approx(0.5)
    found = [row["sd"], row["q95"], *row["quantiles"]]
    assert found == pytest.approx([total.std(), total.ppf(0.95), total.ppf(0.1)], abs=0.15)
    assert row["probability"] == pytest.approx(total.cdf(0), abs=0.02)
    assert aggregate(year, "2026")[0]["mean"] == pytest.approx(0.125)
    assert aggregate(year, "2026", "max")[0]["q05"] == 1
    [past] = aggregate(year, "2026Q1..2026Q2", "min")
    assert (past["mean"], past["sd"], past["q95"]) == (-2, 0, -2)


def test_a_run_may_begin_among_the_outcomes(year):
    def chance(*span, **asked):
        return probability(year, *span, **asked)[0]["probability"]

    both = multivariate_normal(cov=truth(1, 2)).cdf([-0.5, -0.5])
    assert chance(below=0, running=2) == pytest.approx(norm.cdf(-0.5), abs=1e-4)
    assert chance("2026Q3..2026Q4", below=0, running=2) == pytest.approx(both, abs=0.01)
    assert chance(below=0) == pytest.approx(2 * norm.cdf(-0.5) - both, abs=0.01)
    assert chance("2026Q4", above=1, below=3) == pytest.approx(norm.cdf(1) - 0.5, abs=1e-4)
    assert chance(2026, below=0) == 1
    [row] = probability(year, 2026, above=1)
    assert [*row["by_period"].values()] == pytest.approx([0, 0, norm.cdf(-0.5), 0.5])


def test_a_moment_that_a_period_lacks_is_not_made_up(pool):
    for period, df in ((1, 2), (2, 1)):
        density = {"kind": "student_t", "loc": 3, "scale": 1, "df": df}
        pool.post(forecast("a", period, density=density))
    rows = [aggregate(results(pool), span)[0] for span in (1, "1..2")]
    assert [(row["mean"], row["sd"]) for row in rows] == [(3, None), (None, None)]


@pytest.mark.parametrize(
    ("question", "asked", "message"),
    [
        (aggregate, {"span": "2026Q2..2027Q1"}, "no forecast by equal_pool, for 2027Q1$"),
        (aggregate, {"span": 2026, "statistic": "average_growth", "values": "log"}, "for 2025Q2, "),
        (aggregate, {"statistic": "growth"}, "must be told what the values are"),
        (aggregate, {"statistic": "growth", "values": "level"}, "2026Q2 is, or may well be, 0 or"),
        (aggregate, {"statistic": "median"}, "must be one of sum, mean"),
        (aggregate, {"values": "percent"}, "not mean"),
        (aggregate, {"span": "2026-03"}, "does not fit"),
        (aggregate, {"span": "2027..2026"}, "holds no period"),
        (aggregate, {"span": "this year"}, "is not a period"),
        (aggregate, {"above": float("nan")}, "finite"),
        (probability, {}, "above or below"),
        (probability, {"above": 1, "below": 0}, "no outcome is above 1 and below 0"),
        (probability, {"span": 2026, "below": 0, "running": 5}, "has 4 period"),
    ],
)
def test_a_question_with_no_answer_says_why(year, question, asked, message):
    with pytest.raises(InputError, match=message):
        question(year, **asked)


@pytest.mark.parametrize(
    ("known", "span", "zone", "first", "count"),
    [
        (["2026-01"], "2026Q2", None, "2026-04", 3),
        (["2026Q1"], "2026-04-01", None, "2026Q2", 1),
        (["2026-01-01", "2026-04-01"], "2027", None, "2027-01-01", 4),
        (["2026-01-31", "2026-02-28"], "2026-04..2026-05", None, "2026-04-30", 2),
        (["2026-01-03", "2026-01-10"], "2026-02", None, "2026-02-07", 4),
        (["2026-01-05", "2026-01-06"], "2026-02", None, "2026-02-02", 20),
        (["2026-01-01T00:00", "2026-01-01T01:00"], "2026-03-29", None, "2026-03-29T00:00:00Z", 24),
        (["2026-01-01T00:00", "2026-01-01T01:00"], "2026-03-29", "CET", "2026-03-28T23:00:00Z", 23),
        (["2026-01-01T00:00", "2026-01-01T01:00"], "2026-10-25", "CET", "2026-10-24T22:00:00Z", 25),
        (["2026-01-01T00:00", "2026-01-01T00:15"], "2026-03", "CET", "2026-02-28T23:00:00Z", 2972),
        (
            ["2026-01-01T00:00", "2026-01-01T01:00"],
            "2026-07-01T08:00..2026-07-01T19:00",
            "CET",
            "2026-07-01T06:00:00Z",
            12,
        ),
    ],
)
def test_a_span_holds_the_streams_own_periods(known, span, zone, first, count):
    periods = [*map(parse_period, known)]
    calendar = Calendar(periods[0].unit).including(period.ordinal for period in periods)
    found = periods_in(span, calendar, zone)
    assert (calendar.label(found[0]), len(found)) == (first, count)


def test_a_baseload_price_is_the_mean_of_a_local_day(make_rig):
    rig = make_rig(combiners="equal_pool", timezone="Europe/Berlin")
    hours = pd.date_range("2026-10-24T21:00Z", periods=27, freq="h")
    rig.post(*(forecast("a", at.isoformat(), n) for n, at in enumerate(hours)))
    [row] = aggregate(results(rig), "2026-10-25")
    assert (row["n_forecast"], row["mean"]) == (25, pytest.approx(13))


@pytest.mark.slow
def test_the_routes_the_commands_and_a_backtest_agree(tmp_path):
    _, events = autoregression(0.5, 10)
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    result = backtest(tmp_path / "events.jsonl", combiners=["equal_pool"], out=tmp_path / "out")
    with (
        Daemon(tmp_path / "live", "--combiners=equal_pool") as daemon,
        Client(daemon.url) as client,
    ):
        client.send(events, history=True, wait=True)
        answers = {
            "paths --draws 3": client.paths("s", draws=3),
            "aggregate 2000 --statistic growth --values percent --above 1": client.aggregate(
                "s", 2000, "growth", values="percent", above=1
            ),
            "probability --below 0 --running 2": client.probability("s", below=0, running=2),
            "aggregate --given value:1,": client.aggregate("s", given={"value": [1]}),
        }
        for folder in (daemon.folder, tmp_path / "out"):
            for command, answer in answers.items():
                name, *rest = command.split()
                done = densecast(name, "s", *rest, "--data", folder, "--format", "json")
                assert json.loads(done.stdout) == answer
            refused = densecast("aggregate", "s", "2001", "--data", folder)
            assert (refused.returncode, "for 2001-03, 2001-04" in refused.stderr) == (2, True)
            assert densecast("paths", "t", "--data", folder).returncode == 2
        response = daemon.http.get("/v1/forecasts/aggregate?stream=s&span=2001Q1")
        assert (response.status_code, response.json()["detail"][-11:]) == (422, "for 2001-03")
        with pytest.raises(DaemonError, match="no stream called 't'"):
            client.paths("t")
    [path], growth, chance, given = answers.values()
    assert given[0]["given"] == {"value": {"2000-11": 1}}
    assert result.aggregate("s", given={"value": [1]}).to_dict("records") == given
    assert path["periods"] == ["2000-11", "2000-12", "2001-01", "2001-02"]
    assert result.paths("s", draws=3)["value"].tolist() == np.ravel(path["draws"]).tolist()
    found = result.aggregate("s", 2000, "growth", values="percent", above=1)
    assert found.to_dict("records") == growth
    assert result.probability("s", below=0, running=2).to_dict("records") == chance
    printed = densecast("paths", "s", "--draws", 3, "--data", tmp_path / "out").stdout
    assert [row["period"] for row in csv.DictReader(printed.splitlines())] == path["periods"] * 3
