"""What `bps` learns with its defaults. The outcome's own noise has a standard deviation of 1."""

from itertools import pairwise

import numpy as np
import pytest
from panels import bands, outcomes, rescale, run, simulate
from scipy import stats

from densecast.filters import Case, Normal, Point, make_combiner

pytestmark = pytest.mark.slow

BPS = make_combiner("bps", particles=512, sweeps=18, window=60)


def forecasts(cases, start, combiner=BPS):
    return run(combiner, cases)[0][start:], outcomes(cases)[start:]


def assert_calibrated(predictions, y):
    pits = [each.density.cdf(y_t) for each, y_t in zip(predictions, y, strict=True)]
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    tails = int((np.abs(np.array(pits) - 0.5) > 0.45).sum())
    assert stats.binomtest(tails, len(y), 0.1).pvalue > 1e-3


def rmse(predictions, y):
    return np.sqrt(np.mean((bands(predictions)[:, 1] - y) ** 2))


@pytest.mark.parametrize("kind", ["normal", "point"])
def test_good_agent_gains_the_weight(kind):
    cases = simulate(200, noise=(2.0, 0.1, 2.0), kinds=(kind,))
    predictions, y = forecasts(cases, 100)
    weights = np.mean([each.weights[:, 0] for each in predictions], axis=0)
    assert weights[1] > max(0.5, 2 * weights[0], 2 * weights[2])
    average = [np.mean([agent.mean for agent in case.panel.values()]) for case in cases[100:]]
    assert rmse(predictions, y) < 0.85 * np.sqrt(np.mean((average - y) ** 2))  # at best 0.73


def test_weight_follows_a_break():
    cases = simulate(100, noise=(0.1, 2.0)) + simulate(200, noise=(2.0, 0.1), seed=1)
    predictions, _ = run(BPS, cases)
    assert predictions[99].weights[:, 0].argmax() == 0
    assert predictions[-1].weights[:, 0].argmax() == 1


@pytest.mark.parametrize("bias", [-1.0, 3.0])
def test_shared_bias_is_removed(bias):
    predictions, y = forecasts(simulate(200, bias=bias), 50)
    assert abs(np.mean(bands(predictions)[:, 1] - y)) < 4 / np.sqrt(len(y))
    assert_calibrated(predictions, y)


def test_shared_over_reaction_is_removed():
    cases = [
        Case({name: Normal(1.5 * a.loc - 5, a.scale) for name, a in panel.items()}, y)
        for panel, y in simulate(200)
    ]
    assert rmse(*forecasts(cases, 50)) < 0.7 * rmse(*forecasts(cases, 50, make_combiner("median")))


@pytest.mark.parametrize("confidence", [0.6, 1, 3, 1e4])
def test_forecasts_become_calibrated_whatever_the_agents_confidence(confidence):
    assert_calibrated(*forecasts(simulate(300, confidence=confidence), 60))


def test_point_agents_get_calibrated_intervals():
    assert_calibrated(*forecasts(simulate(300, kinds=("point",)), 30))


@pytest.mark.parametrize("kind", ["normal", "point"])
@pytest.mark.parametrize("agents", [1, 2, 3])
def test_series_that_moves_again_after_a_long_rest_gets_its_scale_back(agents, kind):
    moving = simulate(110, noise=(0.3,) * agents, kinds=(kind,))
    rest = [Case(dict.fromkeys(moving[0].panel, Point(10.0)), 10.0)] * 300
    predictions, y = forecasts(moving[:30] + rest + moving[30:], 350)
    assert rmse(predictions, y) < 1.5
    assert_calibrated(predictions, y)


def test_agent_far_better_than_a_random_walk_is_not_set_aside_for_its_leaps():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, 100, 61))
    cases = [
        Case({"walk": Normal(last, 100.0), "seer": Normal(now + rng.normal(), 1.0)}, now)
        for last, now in pairwise(y)
    ]
    assert rmse(*forecasts(cases, 10)) < 10


def test_wild_agent_has_no_weight_until_it_returns():
    cases = simulate(40, noise=(0.3,) * 5)
    cases[30].panel["0"] = rescale(cases[30].panel["0"], 1_000)
    predictions, _ = run(BPS, cases)
    assert predictions[30].weights[0].tolist() == [0, 0, 0]
    assert predictions[31].weights[0] == pytest.approx(predictions[29].weights[0], abs=0.15)
