"""`dlm`, `lasso` and `pca`."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from densecast.config.errors import InputError
from densecast.filters import Reading, make_agent
from densecast.filters.agents.regressions.design import Design
from densecast.filters.agents.regressions.discount import fit
from densecast.filters.agents.regressions.lasso import pose
from densecast.filters.agents.regressions.pca import components
from densecast.filters.arrays import flatten

RNG = np.random.default_rng(0)
DIRECT = ["dlm", "lasso", "pca"]


def noise(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape)


def row(x):
    return {f"x{j:03}": value for j, value in enumerate(x.tolist()) if not np.isnan(value)}


def states(agent, y, x=None):
    state, after = agent.start(), []
    for t, value in enumerate(y):
        state, _ = agent.update(state, Reading(value, 1, {} if x is None else row(x[t])), RNG)
        if t % 50 == 49:
            state, _ = agent.refit(state, RNG)
        after.append(state)
    return after


def miss(densities, outcomes):
    return np.sqrt(np.mean((np.array([each.loc for each in densities]) - outcomes) ** 2))


@pytest.mark.parametrize("size", [3, 32, 36, 70])  # within one block of lanes, and beyond it
@pytest.mark.parametrize("delay", [1, 3])
def test_fit_is_a_ridge_regression_whose_errors_are_out_of_sample(delay, size):
    x, y, prior = noise(30, size), noise(30, 2, seed=2), np.linspace(1.0, 0.1, size)
    trusted = np.linspace(0.2, 1, 30)
    weights = trusted * 0.9 ** np.arange(29, -1, -1)

    def ridge(rows):
        covariance = np.linalg.inv(x[:rows].T * weights[:rows] @ x[:rows] + np.diag(1 / prior))
        return covariance @ (x[:rows].T * weights[:rows]) @ y[:rows], covariance

    found, drift = fit(x, y, trusted, prior, 0.9, delay), 1 + delay / 9
    np.testing.assert_allclose(found.mean, ridge(30)[0])
    np.testing.assert_allclose(found.covariance, ridge(30)[1] * drift)
    mean, covariance = ridge(30 - delay)
    variance = 1 + 0.9**delay * drift * x[-1] @ covariance @ x[-1]
    np.testing.assert_allclose(found.errors[-1], (y[-1] - x[-1] @ mean) / np.sqrt(variance))


def test_paper_settings_give_the_textbook_discount_filter():
    x, y, agent = noise(60, 2), 3 + noise(60, seed=2), make_agent("dlm", priors="paper")
    mean, covariance, df, variance = np.zeros(3), np.eye(3), 10, 0.01
    for t in range(60):
        f, covariance, df = np.append(1, x[t]), covariance / 0.95, 0.99 * df
        q = variance + f @ covariance @ f
        if t < 59:
            error, gain = y[t + 1] - f @ mean, covariance @ f / q
            ratio = (df + error**2 / q) / (df + 1)
            mean, covariance = mean + gain * error, ratio * (covariance - np.outer(gain, gain) * q)
            df, variance = df + 1, variance * ratio
    density = agent.predict(states(agent, y, x)[-1], 1, RNG)
    assert (density.loc, density.scale**2, density.df) == pytest.approx((f @ mean, q, df))


def test_lasso_matches_statsmodels():
    x = noise(81, 10) + noise(81, 1, seed=2)
    x /= x[:-1].std(axis=0)
    y, own = 2 + x[:-1, 0] - x[:-1, 1] + noise(80, seed=3), np.ones((81, 1))
    problem = pose(Design(y, np.ones(80), own, np.array([1e12]), x, 1, 0, 1), np.ones(80))
    slopes, penalties = problem.solve(0.3), np.append(0, np.full(10, 0.3 * problem.unit))
    model = sm.OLS(y, np.hstack([own, x])[:-1])
    expected = model.fit_regularized(alpha=penalties, maxiter=1000, cnvrg_tol=1e-10).params
    assert 2 <= np.count_nonzero(slopes) < 10
    np.testing.assert_allclose(slopes, expected[1:], atol=1e-6)
    assert problem.x[-1] @ slopes - problem.y[-1] == pytest.approx(expected @ [1, *x[-1]])


def test_cross_validation_penalises_noise_harder_than_signal():
    x, agent = noise(150, 10), make_agent("lasso")
    useless, useful = noise(150, seed=2), noise(150, seed=2) + np.roll(x.sum(axis=1), 1)
    assert states(agent, useless, x)[-1].multiples > 2 * states(agent, useful, x)[-1].multiples


def test_components_match_statsmodels():
    x = noise(50, 6) * np.arange(1, 7) + 3 * noise(50, 1, seed=2)
    expected = sm.PCA(x, ncomp=3).factors * np.sqrt(50)
    np.testing.assert_allclose(np.abs(components(x, 3)), np.abs(expected))


def test_pca_takes_as_many_components_as_the_target_needs():
    """The second factor is the target's. Without it the error is sqrt(5), and with it near 1."""
    factors = noise(150, 2)
    x = factors[:, [0] * 12 + [1] * 6] + 0.3 * noise(150, 18, seed=2)
    y = noise(150, seed=3) + 2 * np.roll(factors[:, 1], 1)
    misses = []
    for agent in (make_agent("pca"), make_agent("pca", components=1)):
        after = states(agent, y, x)
        misses.append(miss([agent.predict(each, 1, RNG) for each in after[100:-1]], y[101:]))
    assert misses[0] < 1.6 < misses[1]


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.slow
def test_forecasts_of_a_regression_are_calibrated(name, steps):
    x, agent = noise(600, 4), make_agent(name, **({"steps": [steps]} if name == "lasso" else {}))
    y = signal.lfilter([1], [1, -0.6], noise(600, seed=2) + np.roll(x[:, 0], 1))
    after = states(agent, y, x)
    pits = [agent.predict(after[t], steps, RNG).cdf(y[t + steps]) for t in range(100, 597, 3)]
    scores = stats.norm.ppf(pits)
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert 1e-3 < stats.chi2.cdf(scores @ scores, len(scores)) < 1 - 1e-3


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("lead", [-2, 1])
def test_predictor_is_used_as_far_as_it_is_published(name, lead):
    """y depends on the newest value that is out: 2 periods behind its own last, or 1 ahead."""
    x, agent = noise(130, 1), make_agent(name)
    y = noise(130, seed=2) + 2 * np.roll(x[:, 0], 1 - lead)
    after, densities = states(agent, y, x), []
    for t in range(100, 129):
        state = after[t + min(lead, 0)]
        for late in range(t + lead + 1, t + 1):
            state, _ = agent.update(state, Reading(y[late]), RNG)
        densities.append(agent.predict(state, 1, RNG, [row(x[t + 1])] if lead > 0 else ()))
    assert miss(densities, y[101:]) < 1.6


@pytest.mark.parametrize("name", DIRECT)
def test_more_predictors_than_readings_do_not_make_an_agent_sure(name):
    x, y, agent = noise(110, 130), noise(110, seed=2), make_agent(name)
    densities = [agent.predict(state, 1, RNG) for state in states(agent, y, x)[50:-1:2]]
    error = miss(densities, y[51::2])
    assert error < 1.5
    assert 0.7 < np.median([each.scale for each in densities]) / error < 1.5


def blocks(size):
    """130 predictors in five blocks, of either sign and in any units. The last five start late."""
    block = np.arange(130) % 5
    x = noise(size, 5)[:, block] + 0.5 * noise(size, 130, seed=2)
    x[:70, -5:] = np.nan
    return x * noise(130, seed=3) * 1e3, block


def test_clusters_recover_blocks_and_never_change():
    (x, block), agent = blocks(260), make_agent("dlm", cluster=[1, 5])
    after = states(agent, noise(260, seed=4), x)
    assert not after[58].clusters.any()
    assert after[59].clusters.tolist() == [0, *block[:-5] + 1]
    assert after[-1].clusters.tolist() == [0, *block + 1]
    assert sum(each.nbytes for each in flatten(after[-1]).values()) < 300_000


@pytest.mark.parametrize("k", [1, 4])
def test_clustered_agent_equals_one_that_is_given_its_cluster(k):
    (x, block), y = blocks(66), noise(66, seed=4)
    clustered, given = make_agent("dlm", cluster=[k, 5]), make_agent("dlm")
    expected = given.predict(states(given, y, x[:, block == k - 1])[-1], 2, RNG)
    found = clustered.predict(states(clustered, y, x)[-1], 2, RNG)
    assert found.to_dict() == pytest.approx(expected.to_dict())


def test_agent_with_an_empty_cluster_uses_its_own_lags_and_says_so():
    x, y = noise(20, 2), noise(20, seed=2)
    agent, plain = make_agent("dlm", cluster=[3, 3], cluster_after=10), make_agent("dlm")
    state, info = agent.update(states(agent, y[:-1], x)[-1], Reading(y[-1], 1, row(x[-1])), RNG)
    assert state.clusters.tolist() == [0, 1, 2]
    assert "no predictor" in info.remark
    assert agent.predict(state, 1, RNG) == plain.predict(states(plain, y)[-1], 1, RNG)


@pytest.mark.parametrize("cluster", [[0, 3], [4, 3], [2]], ids=str)
def test_cluster_that_cannot_exist_is_refused(cluster):
    with pytest.raises(InputError, match="k from 1 to n"):
        make_agent("dlm", cluster=cluster)
