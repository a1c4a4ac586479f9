"""Given the parameters, regimes and volatilities, the model is linear and Gaussian."""

import numpy as np
import pytest
from cointegrated_model import draw_periods, draw_world, observe
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from densecast.filters import make_combiner, volatility
from densecast.filters.arrays import take
from densecast.filters.combiners.cointegrated import chains, kalman
from densecast.filters.combiners.cointegrated.error_correction import half_life


@pytest.fixture(params=["ssm", "vecm_ms_mu", "ims"])
def system(request):
    """The arguments of our filter, and statsmodels' results for the same model."""
    combiner, rng = make_combiner(request.param), np.random.default_rng(0)
    law = combiner.law(3)
    world = draw_world(law, combiner.settings, 1, 15, rng)
    periods = observe(world, draw_periods(15, 3, rng), rng)
    periods = periods._replace(steps=rng.integers(1, 5, 15).astype(float))
    start, p = chains.begin(law, combiner.settings, 1).start.moments, take(world.parameters, 0)
    regimes, logs = rng.integers(law.regimes, size=15), world.logs[0, 1:]
    x, size = periods.regressors, len(p.shocks)
    start = start._replace(means=rng.normal(size=(1, size)))

    model = KalmanSmoother(1, size, size)
    model.bind(periods.outcomes[0].copy())
    model["design"], model["obs_cov"] = x[:, :size].T[None], np.exp(logs)[None, None]
    model["obs_intercept"] = (p.blends[regimes] * x[:, size:]).sum(axis=1)[None]
    moves = [np.eye(size) - np.outer(pull, np.arange(size) > 0) for pull in p.pulls[regimes]]
    model["transition"], model["state_intercept"] = np.dstack(moves), p.aim * p.pulls[regimes].T
    shocks = np.dstack([p.shocks] * 15)
    shocks[0, 0] /= periods.steps
    model["selection"], model["state_cov"] = np.eye(size), shocks
    model.initialize_known(start.means[0], start.covariances[0])
    return (start, world.parameters, periods, regimes[None], logs[None]), model.smooth()


def test_filter_matches_statsmodels(system):
    given, expected = system
    end, errors, variances = kalman.advance(*given)
    assert errors == pytest.approx(expected.forecasts_error, abs=1e-10)
    assert variances == pytest.approx(expected.forecasts_error_cov[0], abs=1e-10)
    assert end.means[0] == pytest.approx(expected.predicted_state[:, -1], abs=1e-10)
    assert end.covariances[0] == pytest.approx(expected.predicted_state_cov[:, :, -1], abs=1e-10)


def test_paths_have_the_moments_of_statsmodels_smoother(system):
    (start, parameters, periods, regimes, logs), expected = system
    count = 20_000
    copies = np.zeros(count, int)
    given = take(start, copies), take(parameters, copies), periods, regimes[copies], logs[copies]
    states, _ = kalman.draw_states(*given, np.random.default_rng(1))
    for t in range(15):
        root = np.linalg.cholesky(expected.smoothed_state_cov[:, :, t])
        z = np.linalg.solve(root, (states[:, t] - expected.smoothed_state[:, t]).T)
        assert np.abs(z.mean(axis=1)).max() < 5 / np.sqrt(count)
        assert np.abs(z @ z.T / count - np.eye(len(z))).max() < 5 * np.sqrt(2 / count)


def test_mixture_is_close_to_the_log_of_a_squared_normal():
    weights, means, variances = volatility.MIXTURE.T
    z = np.linspace(-20, 4, 200)
    mixture = stats.norm.cdf(z[:, None], means, np.sqrt(variances)) @ weights
    assert mixture == pytest.approx(stats.chi2.cdf(np.exp(z), 1), abs=1e-3)


@pytest.mark.parametrize(
    ("speed", "periods"), [(0.1, 6.58), (0.5, 1), (0.8, 0.43), (1.5, 1), (1, 0)]
)
def test_half_life_is_the_time_in_which_a_gap_halves(speed, periods):
    assert half_life(speed) == pytest.approx(periods, abs=0.005)


def test_a_regime_of_ims_fits_as_the_normal_density_of_its_blends_error():
    rng, law = np.random.default_rng(0), make_combiner("ims", regimes=4).law(3)
    parameters = law.centre()._replace(blends=rng.dirichlet(np.ones(3), (1, 4)))
    periods = draw_periods(5, 3, rng)._replace(
        usual=np.ones(5), levels=np.zeros(5), outcomes=rng.normal(size=5)
    )
    intercepts, logs = rng.normal(size=(1, 6, 1)), rng.normal(size=(1, 5))
    fits = law.fits(parameters, law.rows(periods, intercepts, logs))[0]
    means = intercepts[0, :-1] + periods.departures @ parameters.blends[0].T
    expected = stats.norm.logpdf(periods.outcomes[:, None], means, np.exp(logs.T / 2))
    assert np.diff(fits) == pytest.approx(np.diff(expected))
