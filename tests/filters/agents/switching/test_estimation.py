"""The filter, the smoother and EM, against statsmodels and plain enumeration."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from switching_model import MAXIMUM_LIKELIHOOD, ONE, TWO, as_sample, simulate

from densecast.config.methods.agents import MsVarSettings
from densecast.filters.agents.switching.estimation import convert, estimate, evaluate, improve
from densecast.filters.agents.switching.model import SwitchingModel, compare, infer
from densecast.filters.agents.switching.prior import make_prior
from densecast.filters.agents.switching.sample import ColumnUnits


def regimes_of(model, sample):
    return infer(model, sample, compare(model, sample))


def with_holes(y, seed=1):
    y = np.where(np.random.default_rng(seed).random(y.shape) < 0.1, np.nan, y)
    y[40:43] = np.nan
    return y


def test_filter_and_smoother_match_statsmodels():
    y = simulate(ONE, 300)[0]
    model = ONE._replace(coefficients=np.array([[[1.0], [0.6]], [[-1.0], [0.3]]]))
    theirs = MarkovRegression(y[1:, 0], 2, exog=y[:-1], switching_variance=True)
    # statsmodels moves its initial probabilities on twice before the first outcome; we do once.
    theirs.initialize_known(np.linalg.solve(model.transition.T, [0.5, 0.5]))
    parameters = [*model.transition[:, 0], *model.coefficients[..., 0].T.ravel(), 0.25, 2.0]
    expected, found = theirs.smooth(parameters), regimes_of(model, as_sample(y))
    assert found.log_likelihood == pytest.approx(expected.llf, abs=1e-9)
    assert found.filtered[1:] == pytest.approx(expected.filtered_marginal_probabilities, abs=1e-12)
    assert found.smoothed[1:] == pytest.approx(expected.smoothed_marginal_probabilities, abs=1e-12)


def test_likelihood_with_holes_is_the_sum_over_every_path_of_regimes():
    y = simulate(TWO, 9)[0]
    y[3, 0] = y[6] = np.nan
    filled = y.copy()
    filled[3, 0] = (y[2, 0] + y[4, 0]) / 2
    usable = {1: [0, 1], 2: [0, 1], 3: [1], 4: [1], 5: [0, 1], 8: [0, 1]}
    heights = np.ones((9, 2))
    for (t, kept), s in product(usable.items(), range(2)):
        mean = np.append(1.0, filled[t - 1]) @ TWO.coefficients[s]
        covariance = TWO.covariances[s][np.ix_(kept, kept)]
        heights[t, s] = stats.multivariate_normal(mean[kept], covariance).pdf(y[t, kept])
    paths = np.array(list(product(range(2), repeat=9)))
    masses = TWO.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1) / 2
    masses *= heights[np.arange(9), paths].prod(axis=1)
    found = regimes_of(TWO, as_sample(y))
    assert found.log_likelihood == pytest.approx(np.log(masses.sum()), abs=1e-10)
    assert found.smoothed[:, 1] == pytest.approx(masses @ paths / masses.sum(), abs=1e-12)
    both = masses @ (paths[:, :-1] * paths[:, 1:]) / masses.sum()
    assert found.smoothed[:-1, 1] * found.moves[:, 1, 1] == pytest.approx(both, abs=1e-12)


@pytest.mark.parametrize("switch_slopes", [False, True])
@pytest.mark.parametrize(("regimes", "lags"), [(2, 0), (2, 1), (3, 2)])
@pytest.mark.parametrize("shrinkage", [1e-4, 1.0])
def test_em_never_lowers_its_objective(regimes, lags, switch_slopes, shrinkage):
    settings = MsVarSettings(lags=lags, switch_slopes=switch_slopes, shrinkage=shrinkage)
    sample = as_sample(with_holes(simulate(TWO, 150)[0]), lags)
    prior = make_prior(np.zeros(2), regimes, settings)
    start = prior.mode()
    start.coefficients[:, 0, 0] = np.arange(regimes)
    fits = [evaluate(start, sample, prior)]
    for _ in range(60):
        fits.append(improve(fits[-1], sample, prior))
    assert all(after.objective > before.objective - 1e-9 for before, after in pairwise(fits))
    assert fits[-1].objective > fits[0].objective + 10


@pytest.mark.parametrize("switch_slopes", [False, True])
def test_em_stops_where_the_objective_is_flat(switch_slopes):
    sample = as_sample(with_holes(simulate(TWO, 150)[0]))
    prior = make_prior(np.zeros(2), 2, MsVarSettings(lags=1, switch_slopes=switch_slopes))
    fit = estimate(sample, prior, None, True, 50)
    for _ in range(300):
        fit = improve(fit, sample, prior)

    def objective(step):
        noise, chances, free = np.split(step, [8, 10])
        noise = noise.reshape(2, 2, 2)
        moved = SwitchingModel(
            fit.model.coefficients + prior.layout @ free.reshape(prior.mean.shape),
            fit.model.covariances + noise + noise.mT,
            fit.model.transition + np.outer(chances, [1, -1]),
        )
        return evaluate(moved, sample, prior).objective

    # A forward difference is off by half its step times the curvature, which is under 1e5.
    slopes = optimize.approx_fprime(np.zeros(10 + prior.mean.size), objective, 1e-8)
    assert np.abs(slopes).max() < 1e-3


@pytest.mark.parametrize("switch_slopes", [False, True])
def test_estimates_match_those_of_statsmodels(switch_slopes):
    y = simulate(ONE, 600)[0]
    theirs = MarkovRegression(
        y[1:, 0], 2, exog=y[:-1], switching_exog=switch_slopes, switching_variance=True
    )
    expected = theirs.fit([0.95, 0.1, 1.0, -1.5, *[0.5] * (1 + switch_slopes), 0.25, 2.0])
    settings = MAXIMUM_LIKELIHOOD.model_copy(update={"switch_slopes": switch_slopes})
    model = estimate(as_sample(y), make_prior(np.zeros(1), 2, settings), None, True, 200).model
    intercepts, slopes = model.coefficients[..., 0].T
    found = [*model.transition[:, 0], *intercepts, *slopes[: 1 + switch_slopes]]
    # Only the first regime's prior differs: one of some 40 visits, or 1 / sqrt(40) of an error.
    distances = (np.append(found, model.covariances) - expected.params) / expected.bse
    assert np.abs(distances).max() < 2 / np.sqrt(40)


def test_model_in_new_units_has_the_same_likelihood():
    y, centre, scale = simulate(TWO, 50)[0], np.array([3.0, -7.0]), np.array([0.1, 20.0])
    old, new = (
        ColumnUnits(centre=np.zeros(2), scale=np.ones(2)),
        ColumnUnits(centre=centre, scale=scale),
    )
    moved = regimes_of(convert(TWO, old, new), as_sample((y - centre) / scale)).log_likelihood
    expected = regimes_of(TWO, as_sample(y)).log_likelihood + 49 * np.log(scale).sum()
    assert moved == pytest.approx(expected, abs=1e-8)


def test_fresh_starts_rescue_a_warm_start_whose_regimes_are_alike():
    sample = as_sample(simulate(ONE, 300)[0])
    prior = make_prior(np.zeros(1), 2, MsVarSettings(lags=1))
    stuck, rescued = (estimate(sample, prior, prior.mode(), fresh, 50) for fresh in (False, True))
    assert rescued.objective > evaluate(ONE, sample, prior).objective > stuck.objective
