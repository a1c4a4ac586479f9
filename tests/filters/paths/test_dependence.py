"""The copula of the paths, against processes whose errors are known."""

import numpy as np
import pytest
from scipy.stats import kstest, norm

from densecast.filters import Normal, Samples
from densecast.filters.paths import (
    correlate,
    draw_paths,
    error_correlation,
    standard_errors,
    with_sample_paths,
)


def effects(decay, steps):
    """Of each shock on each step of an autoregression."""
    lags = np.subtract.outer(range(steps), range(steps))
    return np.where(lags >= 0, float(decay) ** abs(lags), 0)


def truth(decay, steps=4):
    scaled = effects(decay, steps) / np.linalg.norm(effects(decay, steps), axis=1, keepdims=True)
    return scaled @ scaled.T


def errors(decay, count, rng, steps=4):
    """Of forecasts from one origin after another, so that they overlap."""
    shocks = np.lib.stride_tricks.sliding_window_view(rng.normal(size=count + steps - 1), steps)
    return shocks @ effects(decay, steps).T / np.linalg.norm(effects(decay, steps), axis=1)


def estimate(past):
    steps = past.shape[1]
    return error_correlation(np.arange(1, steps + 1), np.zeros(steps), past)


def test_with_no_past_the_correlations_are_a_random_walks():
    assert estimate(np.empty((0, 4))) == pytest.approx(truth(1))
    assert estimate(np.full((3, 4), np.nan)) == pytest.approx(truth(1))
    assert estimate(np.zeros((3, 4))) == pytest.approx(truth(1))


def test_forecasts_from_different_origins_share_only_the_shocks_that_both_await():
    found = error_correlation([4, 5, 9], [0, 1, 5], np.empty((0, 3)))
    assert found == pytest.approx(np.array([[1, 0.75, 0], [0.75, 1, 0], [0, 0, 1]]))


@pytest.mark.parametrize("decay", [1, 0.8, 0.5, 0, -0.5])
def test_the_correlations_come_near_the_true_ones(decay):
    found = estimate(errors(decay, 400, np.random.default_rng(0)))
    assert found == pytest.approx(truth(decay), abs=3 / 400**0.5)


@pytest.mark.parametrize("count", [12, 40, 150])
@pytest.mark.parametrize("decay", [1, 0.8, 0.5, 0])
def test_intervals_for_sums_cover_after_a_short_past_too(decay, count):
    rng, sds = np.random.default_rng(1), np.linalg.norm(effects(decay, 4), axis=1)
    found = np.array([sds @ estimate(errors(decay, count, rng)) @ sds for _ in range(60)])
    coverage = 2 * norm.cdf(norm.ppf(0.95) * np.sqrt(found / (sds @ truth(decay) @ sds))) - 1
    assert 0.85 < coverage.mean() < 0.95


def test_a_long_past_overrules_the_models():
    rng, blocks = np.random.default_rng(2), np.kron(np.ones((2, 2)), np.eye(2)) * 0.8
    np.fill_diagonal(blocks, 1)
    past = correlate(rng.normal(size=(2000, 4)), blocks)
    assert estimate(past) == pytest.approx(blocks, abs=0.07)


def test_neither_the_errors_scale_nor_one_outlier_nor_gaps_matter_much():
    rng = np.random.default_rng(3)
    past = errors(0.5, 300, rng)
    clean = estimate(past)
    assert estimate(past * 1e6) == pytest.approx(clean)
    past[7] = 1e4
    past[rng.random(past.shape) < 0.1] = np.nan
    assert estimate(past) == pytest.approx(clean, abs=0.1)


def test_an_error_is_measured_on_its_own_side_of_the_median():
    q05, q50, q95 = np.array([[-1, 0, 4], [-1, 0, 4], [0, 0, 2], [1, 1, 1]], float).T
    found = standard_errors(np.array([4, -1, -2, 5]), q05, q50, q95) / norm.ppf(0.95)
    assert found == pytest.approx([1, -1, -1, np.nan], nan_ok=True)


def test_sample_paths_take_the_place_of_the_past_where_there_are_any():
    samples = np.exp(correlate(np.random.default_rng(4).normal(size=(4000, 2)), truth(-0.8, 2)))
    for given in (samples, samples[samples[:, 0].argsort()]):
        found = with_sample_paths(np.eye(3), [([0, 2], given)])
        assert found[0] == pytest.approx([1, 0, truth(-0.8)[0, 1]], abs=0.03)
    for useless in (np.sort(samples, axis=0), samples[:5], np.ones((50, 2))):
        assert with_sample_paths(truth(1), [([0, 2], useless)]) == pytest.approx(truth(1))


def test_correlations_that_contradict_each_other_can_still_be_drawn_from():
    x = np.random.default_rng(5).normal(size=500)
    same, opposite = np.column_stack([x, x]), np.column_stack([x, -x])
    found = with_sample_paths(np.eye(3), [([0, 1], same), ([1, 2], same), ([0, 2], opposite)])
    assert correlate(np.eye(3), found).T @ correlate(np.eye(3), found) == pytest.approx(found)


def test_paths_have_the_given_marginals():
    rng = np.random.default_rng(6)
    scores = correlate(rng.normal(size=(4000, 2)), truth(1, 2))
    paths = draw_paths([Normal(3, 2), Samples([0, 1], [3, 1])], scores, rng)
    assert kstest(paths[:, 0], norm(3, 2).cdf).pvalue > 0.001
    assert paths[:, 1].mean() == pytest.approx(0.25, abs=6 * (0.25 * 0.75 / 4000) ** 0.5)
    assert scores[paths[:, 1] == 1, 1].min() > scores[paths[:, 1] == 0, 1].max()
