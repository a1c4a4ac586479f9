import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

from densecast.filters.evaluation import berkowitz, coverage, pit_histogram


@pytest.mark.parametrize("gaps", [[], [0, 7, 8, 30]])
def test_berkowitz_agrees_with_the_exact_likelihood_of_statsmodels(gaps):
    z = 0.2 + np.convolve(np.random.default_rng(1).normal(size=61), [0.8, 0.4], "valid")
    z[gaps] = np.nan
    ratio = 2 * (ARIMA(z, order=(1, 0, 0)).fit().llf - np.nansum(stats.norm.logpdf(z)))
    assert berkowitz(stats.norm.cdf(z)) == pytest.approx((ratio, stats.chi2.sf(ratio, 3)), rel=1e-5)


@pytest.mark.parametrize("steps", [1, 3])
def test_berkowitz_passes_calibrated_forecasts_and_fails_narrow_ones(steps):
    rng, runs = np.random.default_rng(2), 300
    noise = rng.normal(size=(runs, 150 + steps - 1))
    scores = [np.convolve(each, np.ones(steps), "valid") / np.sqrt(steps) for each in noise]
    right, narrow = (
        np.mean([berkowitz(stats.norm.cdf(scale * z), steps).p_value < 0.1 for z in scores])
        for scale in (1, 2)
    )
    assert right == pytest.approx(0.1, abs=4 * np.sqrt(0.1 * 0.9 / runs))
    assert narrow > 0.99


@pytest.mark.parametrize("pits", [[0.5] * 10, [0, 1] * 5, [1] * 10])
def test_degenerate_pits_are_rejected_with_a_finite_statistic(pits):
    statistic, p_value = berkowitz(pits)
    assert np.isfinite(statistic)
    assert p_value < 1e-6


def test_few_pits_give_no_verdict():
    assert np.isnan([*berkowitz(np.linspace(0.1, 0.9, 14), 2), *berkowitz([]), coverage([])]).all()


def test_coverage_and_the_histogram_count_their_ends_and_skip_gaps():
    pits = [0, 0.05, 0.5, np.nan, 0.95, 1]
    assert (coverage(pits), coverage(pits, 0.5)) == (0.6, 0.2)
    assert pit_histogram(pits, 4).tolist() == [0.4, 0, 0.2, 0.4]


def test_percentages_are_refused():
    with pytest.raises(ValueError, match="a PIT is 50"):
        berkowitz([50])
    with pytest.raises(ValueError, match="level is 90"):
        coverage([0.5], 90)
