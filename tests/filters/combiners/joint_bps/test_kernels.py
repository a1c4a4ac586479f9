"""The sampler and the filter on a short series, with a missing value and Student-t noise."""

from functools import cache

import bps_joint_reference as reference
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from densecast.filters.combiners.joint_bps import chains, cloud, collapsed, sur, widening, wishart
from densecast.filters.convergence import convergence
from densecast.filters.densities.base import SCORES
from densecast.filters.lanes import LANES

FIXED = reference.Model(
    means=np.array(
        [[[0.5, -0.3], [1.0, 0.2]], [[1.5, 0.2], [-0.4, 0.9]], [[-1.0, 0.4], [0.3, -1.2]]]
    ),
    sds=np.array([[[0.6, 1.0], [0.9, 0.5]], [[0.8, 0.5], [0.6, 1.1]], [[0.5, 0.9], [1.0, 0.7]]]),
    copulas=np.array([[[1, 0.7], [0.7, 1]], [[1, -0.5], [-0.5, 1]]]),
    shape=np.array([[1.0, 0.3], [0.5, 0.9]]),
    y=np.array([[1.6, -0.7], [np.nan, 1.5], [-1.9, -0.8]]),
)
MODELS = {
    "fixed": FIXED,
    "skewed": FIXED._replace(bend=0.4),
    "drifting": FIXED._replace(delta=0.7, beta=0.8, prior_df=4.0, noise_df=20.0),
    "known": FIXED._replace(delta=0.7, prior_df=1e9, bend=0.4),
}
DRAWS = 6_400
LIMIT = 5.0  # standard errors; any of 55 statistics passes it by chance once in 30,000 runs


def periods(model):
    length, q, agents = model.means.shape
    tables = reference.values(model, SCORES[:, None, None]).transpose(0, 2, 3, 1)
    constant = np.linalg.cholesky(model.copulas), model.shape, np.linalg.inv(model.shape)
    return sur.Periods(
        tables.copy(),
        np.full((length, q, agents), 1 / agents),
        *(np.array([each] * length) for each in constant),
        np.zeros((length, q, 1 + agents)),
        np.isfinite(model.y).astype(float),
        np.nan_to_num(model.y),
        np.ones(length),
    )


def dynamics(model):
    return sur.Dynamics(model.delta, model.beta, 0.0, 0.0, model.noise_df)


def prior(model, *blocks):
    empty = np.ones((*blocks, 1, LANES)), np.zeros((*blocks, 0, LANES)), model.prior_df
    precision = 1 / np.array([model.variances] * 2)
    return widening.widen_beliefs(cloud.Beliefs(*empty), (0, 3), precision, model.residual)


def unmoved(model):
    """Chains at the agents' medians and far too much noise, so that none starts out right."""
    noise = np.tile(np.array([9.0, 0.0, 9.0])[:, None], (3, 1, LANES))
    scores, shocks = np.zeros((3, 4, LANES)), np.full((3, 2, LANES), 3.0)
    latent = cloud.Latent(scores, noise, shocks, np.ones((3, 1, LANES)))
    *shared, df = prior(model, 3)
    priors = cloud.Priors(*(part[..., :1] for part in shared), np.full(3, df))
    return chains.Chains(priors, periods(model), latent)


def filtered(model, blocks, rng):
    particles = cloud.Cloud(prior(model, blocks), np.arange(blocks * LANES))
    for t in range(3):
        period = sur.Periods(*(part[t : t + 1] for part in periods(model)))
        particles, *_ = cloud.update(particles, period, dynamics(model), rng)
    return particles


def kalman(particles):
    """Each particle's mean and covariance of the coefficients."""
    full = cloud.unpack(particles.beliefs.coefficients, 7).reshape(-1, 7, 7)
    covariance = np.linalg.inv(full[:, :6, :6])
    return (covariance @ full[:, :6, 6:])[..., 0] + np.tile([0, 0.5, 0.5], 2), covariance


def estimate(model, x, noise, weights=None):
    """Posterior means and their squared errors, of draws, noise and the last Kalman mean."""
    weights = np.full(x.shape[1], 1 / x.shape[1]) if weights is None else weights
    variances = np.diagonal(noise, axis1=2, axis2=3)
    correlations = noise[..., 0, 1] / np.sqrt(variances.prod(axis=2))
    flat = x.reshape(3, -1, 4)
    last = reference.forward(model, x, noise)[0][-1][0]
    parts = *flat, *flat**2, *x.prod(axis=2), *x.prod(axis=3), *np.log(variances), *correlations
    values = np.column_stack([*parts, *np.diff(np.log(variances), axis=0) ** 2, last])
    means = weights @ values
    return means, weights**2 @ (values - means) ** 2


def distance(one, other):
    return np.abs((one[0] - other[0]) / np.sqrt(one[1] + other[1])).max()


def sampled(name, draws):
    model, rng = MODELS[name], np.random.default_rng(1)
    start = unmoved(model)
    ends = [
        chains.run(start, 40, LANES, dynamics(model), rng).chains for _ in range(draws // LANES)
    ]
    white = np.dstack([end.latent.scores for end in ends]).reshape(3, 2, 2, -1)
    z = np.einsum("jrs,tjsn->tnrj", np.linalg.cholesky(model.copulas), white)
    noise = cloud.unpack(np.dstack([end.latent.noise for end in ends]), 2)
    return estimate(model, reference.values(model, z), noise)


@cache
def by_sampler(name):
    return sampled(name, DRAWS)


@cache
def by_gibbs(name, fault=None):
    rng = np.random.default_rng(2)
    return estimate(MODELS[name], *reference.gibbs(MODELS[name], DRAWS // 2, 20, rng, fault))


@cache
def by_importance(name):
    rng = np.random.default_rng(3)
    return estimate(MODELS[name], *reference.importance(MODELS[name], 60_000, rng))


@pytest.mark.parametrize("name", ["fixed", "skewed"])
@pytest.mark.slow
def test_sampler_agrees_with_importance_sampling_without_discounts(name):
    assert distance(by_sampler(name), by_importance(name)) < LIMIT


@pytest.mark.parametrize("fault", ["variance", "mixing", "copula"])
@pytest.mark.slow
def test_comparison_with_importance_sampling_fails_when_a_conditional_is_wrong(fault):
    assert distance(by_gibbs("fixed", fault), by_importance("fixed")) > LIMIT


@pytest.mark.parametrize("fault", ["prior", "copula"])
@pytest.mark.slow
def test_comparison_with_importance_sampling_fails_when_the_collapsed_move_is_wrong(
    fault, monkeypatch
):
    def wrong(window, plan, priors, *rest, move=collapsed.move):
        if fault == "copula":
            plan = plan._replace(unmixers=np.zeros_like(plan.unmixers) + np.eye(2))
        move(window, plan, priors / 2 if fault == "prior" else priors, *rest)

    monkeypatch.setattr(collapsed, "move", wrong)
    assert distance(sampled("skewed", DRAWS), by_importance("skewed")) > LIMIT


def test_collapsed_move_keeps_the_smoother_of_drifting_coefficients_with_floors():
    model = FIXED._replace(sds=0 * FIXED.sds, delta=0.7, prior_df=1e26, noise_df=1e30)
    (_, window, latent), rng = unmoved(model), np.random.default_rng(0)
    window = window._replace(floors=window.floors + 0.8, worths=np.array([1.0, 1.0, 0.5]))
    marks = chains._filter(prior(model).coefficients, window, latent, model.delta)
    plan, pairs = collapsed.plan(window, model.delta), []
    for _ in range(100):
        theta, priors = chains._go_back(marks, window, latent, plan.terms, model.delta, rng)
        drawn = theta.copy()
        for _ in range(4):
            collapsed.move(window, plan, priors, theta, latent, model.delta, rng)
        pairs.append([np.vstack([*x, *x**2, *np.diff(x, axis=0) ** 2]) for x in (drawn, theta)])
    before, after = np.concatenate(pairs, axis=2)
    changes = after - before
    assert np.all(changes.std(axis=1) > 0.8 * before.std(axis=1))
    assert np.all(abs(changes.mean(axis=1)) < LIMIT * changes.std(axis=1) / np.sqrt(100 * LANES))


def test_weights_mix_when_the_noise_is_small_only_with_the_draws_integrated_out(monkeypatch):
    model = FIXED._replace(residual=1e-4, prior_df=1e9, noise_df=1e9, y=FIXED.y / 3)

    def rhat():
        run = chains.run(unmoved(model), 90, LANES, dynamics(model), np.random.default_rng(0))
        return convergence(run.trace)[1]

    assert rhat() < 1.1
    monkeypatch.setattr(collapsed, "move", lambda *given: None)
    assert rhat() > 2


def test_pooled_prior_has_the_mean_and_covariance_of_the_particles_together():
    rng, (blocks, squares, df) = np.random.default_rng(0), prior(FIXED, 2)
    means, within = rng.normal(1, 0.5, (2, 6, LANES)), np.tile(FIXED.variances, 2)
    pooled = cloud.pool(cloud.Beliefs(blocks, squares, df), means)
    full = cloud.unpack(pooled.coefficients[0], 7)[0]
    covariance = np.linalg.inv(full[:6, :6])
    assert covariance @ full[:6, 6] == pytest.approx(means.mean(axis=(0, 2)))
    assert covariance == pytest.approx(np.diag(within) + np.cov(np.hstack(means), bias=True))
    assert pooled.dfs == [df]
    apart = cloud.pool(cloud.Beliefs(blocks, squares * np.exp([0.5, -0.5] * 16), df), means)
    assert 2 / apart.dfs == pytest.approx(2 / df + 0.25)


@pytest.mark.parametrize("name", ["fixed", "drifting"])
@pytest.mark.slow
def test_sampler_agrees_with_a_plain_gibbs_sampler(name):
    assert distance(by_sampler(name), by_gibbs(name)) < LIMIT


@pytest.mark.parametrize("fault", ["smoothing", "volatility"])
@pytest.mark.slow
def test_comparison_with_gibbs_fails_when_a_backward_step_is_wrong(fault):
    assert distance(by_sampler("drifting"), by_gibbs("drifting", fault)) > LIMIT


def test_filter_agrees_with_importance_sampling_when_the_scale_matrix_is_known():
    rng = np.random.default_rng(4)
    means = np.array([kalman(filtered(MODELS["known"], 64, rng))[0].mean(0) for _ in range(40)])
    expected = [part[-6:] for part in by_importance("known")]
    assert distance((means.mean(axis=0), means.var(axis=0, ddof=1) / 40), expected) < LIMIT


@pytest.mark.parametrize("speed", ["filter", "sampler"])
def test_point_agents_and_known_noise_give_the_kalman_filter_of_statsmodels(speed):
    model = FIXED._replace(sds=0 * FIXED.sds, prior_df=1e26, noise_df=1e30)
    rng, start = np.random.default_rng(0), unmoved(model)
    if speed == "filter":
        particles = filtered(model, 1, rng)
    else:
        particles = chains.run(start, 2, LANES, dynamics(model), rng).cloud
    noise = model.residual * model.shape @ model.shape.T
    theirs = KalmanFilter(2, 6, transition=np.eye(6), obs_cov=noise, tolerance=0)
    theirs.bind(model.y.copy())
    theirs["design"] = reference.design(model.means).transpose(1, 2, 0)
    theirs.initialize_known(np.tile([0, 0.5, 0.5], 2), np.diag(np.tile(model.variances, 2)))
    fit = theirs.filter()
    for mean, covariance in zip(*kalman(particles), strict=True):
        assert mean == pytest.approx(fit.filtered_state[:, -1], abs=1e-9)
        assert covariance == pytest.approx(fit.filtered_state_cov[..., -1], abs=1e-9)


def test_step_back_from_a_discounted_wishart_gives_the_wishart_before_the_discount():
    # The shock has 1.7 degrees of freedom in three dimensions, where no Wishart exists.
    squares, df, beta = np.array([[2.0, 0.8, -0.5], [0.8, 1.5, 0.3], [-0.5, 0.3, 1.0]]), 6.8, 0.8
    packed = np.tile(squares[np.tril_indices(3)][:, None], LANES)
    rng, factors = np.random.default_rng(0), []
    for _ in range(1_000):
        later = wishart.draw_precision(packed, 3, df, rng)
        factors.append(wishart.step_back(later, packed, 3, df, beta, rng))
    K = np.tril(cloud.unpack(np.hstack(factors), 3))
    h, scale = df / beta + 2, beta * np.linalg.inv(squares)
    variance = h * (scale**2 + np.outer(np.diag(scale), np.diag(scale)))
    z = (K.swapaxes(1, 2) @ K - h * scale) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < LIMIT / np.sqrt(len(z))
    assert np.all(np.abs((z**2).mean(axis=0) - 1) < LIMIT * (z**2).std(axis=0) / np.sqrt(len(z)))
