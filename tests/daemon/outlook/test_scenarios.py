"""Forecasts given the path of a variable, against the conditioning of a normal."""

import numpy as np
import pytest
from feeds import forecast, joint, observation
from scipy.stats import norm

from densecast.config import InputError
from densecast.daemon.outlook.aggregates import aggregate, probability
from densecast.daemon.outlook.choices import read_given, write_given
from densecast.daemon.outlook.paths import paths
from densecast.daemon.outlook.results import NotFoundError, StreamResults

DRAWS, STEPS = 20_000, np.arange(1, 4)
WALK = np.sqrt(np.minimum.outer(STEPS, STEPS) / np.maximum.outer(STEPS, STEPS))
COVARIANCE, MEANS = np.kron([[1, -0.6], [-0.6, 1]], WALK), np.repeat([0.0, 10.0], 3)


def results(rig):
    return StreamResults.of(rig.database, "s", rig.admission.setups.get("s"))


@pytest.fixture
def walks(make_rig):
    """Three periods of x and y, whose errors are random walks with opposed shocks."""
    apart = {"apart": {"method": "equal_pool", "by_variable": True}}
    rig = make_rig(combiners="equal_pool,apart", combiner=apart)
    rig.post(*(joint("a", h, {"x": 0, "y": 10}, -0.6, horizon=h) for h in (1, 2, 3)))
    return results(rig)


def conditional(fixed):
    places, values = list(fixed), np.array([*fixed.values()])
    slopes = np.linalg.solve(COVARIANCE[np.ix_(places, places)], COVARIANCE[places])
    return MEANS + (values - MEANS[places]) @ slopes, COVARIANCE - COVARIANCE[:, places] @ slopes


@pytest.mark.parametrize(
    ("given", "fixed"),
    [
        ({"x": 1.5}, {0: 1.5, 1: 1.5, 2: 1.5}),
        ({"x": [1.5]}, {0: 1.5}),
        ({"x": [None, -2], "y": [None, None, 9]}, {1: -2, 5: 9}),
    ],
)
def test_paths_under_a_scenario_are_those_of_the_conditional_normal(walks, given, fixed):
    x, y = paths(walks, combiner="equal_pool", given=given, draws=DRAWS)
    drawn, (mean, covariance) = np.hstack([x["draws"], y["draws"]]), conditional(fixed)
    assert (drawn[:, [*fixed]] == [*fixed.values()]).all()
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=5 / np.sqrt(DRAWS))
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=7 / np.sqrt(DRAWS))


def test_question_about_one_period_heeds_the_whole_path(walks):
    asked = {"given": {"x": [2, 0, 1]}, "variable": "y"}
    mean, covariance = conditional({0: 2, 1: 0, 2: 1})
    [last], [total] = aggregate(walks, 3, **asked), aggregate(walks, statistic="sum", **asked)
    [chance], sd = probability(walks, 3, below=9, **asked), np.sqrt(covariance[5, 5])
    assert last["given"] == {"x": {"1": 2, "2": 0, "3": 1}}
    assert (last["mean"], total["mean"]) == pytest.approx((mean[5], mean[3:].sum()), abs=1e-3)
    assert (last["sd"], total["sd"] ** 2) == pytest.approx((sd, covariance[3:, 3:].sum()), rel=0.05)
    assert chance["probability"] == pytest.approx(norm.cdf(9, mean[5], sd), abs=1e-3)
    assert probability(walks, above=1.5, given=asked["given"], variable="x")[0]["probability"] == 1


@pytest.mark.parametrize("question", [paths, aggregate])
def test_combiner_that_runs_by_variable_does_not_answer_for_another_variable(walks, question):
    assert {row["variable"] for row in question(walks, combiner="apart", given={"x": 1})} == {"x"}
    with pytest.raises(NotFoundError, match="runs jointly"):
        question(walks, combiner="apart", variable="y", given={"x": 1})


def test_path_starts_after_the_last_outcome_and_may_lie_on_a_bound(make_rig):
    rig = make_rig(combiners="equal_pool", lower=0)
    rig.post(forecast("a", 1, 7), observation(2, 0))
    rig.post(forecast("a", 3, 0.5), forecast("a", 4, 0.5, horizon=2))
    [row] = paths(results(rig), given={"value": [0]}, draws=DRAWS)
    old, fixed, later = np.transpose(row["draws"])
    assert (row["given"], fixed.max(), later.min()) == ({"value": {"3": 0}}, 0, 0)
    assert old.mean() == pytest.approx(7, abs=0.05)
    expected = norm.cdf(-0.5, np.sqrt(0.5) * norm.ppf(norm.cdf(-0.5) / 2), np.sqrt(0.5))
    assert (later == 0).mean() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"z": 1}, "no variable with an open forecast 'z'"),
        ({"x": [1, 1, 1, 1]}, "4 values, but .* forecasts 3"),
        ({"x": [None]}, "needs a finite value"),
        ({"x": np.nan}, "needs a finite value"),
        ({"x": [0, 50]}, "gives no chance to x = 50 in 2"),
    ],
)
def test_scenario_that_cannot_be_met_is_refused(walks, given, message):
    with pytest.raises(InputError, match=message):
        paths(walks, given=given)


def test_scenario_is_written_as_it_is_read():
    texts = ["a:0.1", "b:c:1.0,,-2.0", "d:3.0,"]
    assert read_given(texts) == {"a": 0.1, "b:c": [1, None, -2], "d": [3, None]}
    assert write_given({"a": 0.1, "b:c": np.array([1, None, -2]), "d": [3]}) == texts
    for wrong in (["a"], ["a:x"], [":1"], ["a:1", "a:2"]):
        with pytest.raises(InputError, match="given must be"):
            read_given(wrong)
