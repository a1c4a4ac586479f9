"""The pieces of the model, against closed forms and quadrature."""

import numpy as np
import pytest
import tvw_reference as reference
from panels import run, simulate
from scipy import stats
from scipy.special import expit

from densecast.filters import Case, Normal, Point, StudentT, make_combiner
from densecast.filters.arrays import take
from densecast.filters.combiners.tvw import dynamics, likelihood
from densecast.filters.combiners.tvw.quantile_tables import gamma_table, unit_gammas
from densecast.filters.densities.base import SCORES

RARE = 1e-4
FIXED = {"step_variance": 1e-12, "variance_uncertainty": 0}


@pytest.mark.parametrize("sharing", ["shared", "by_variable", "across"])
def test_likelihood_of_normal_agents_is_the_multivariate_normal_density(sharing):
    periods, rng = (
        reference.short_run(Normal, sharing=sharing)[1].window.periods,
        np.random.default_rng(0),
    )
    weights = reference.weights(rng.normal(size=periods.moving.shape), periods.tilts)
    sds, scores = rng.uniform(0.1, 2, (5, 1, 2)), rng.normal(size=(5, 1, 4, 2))
    fits, _ = likelihood.fit(weights[:, None].copy(), sds, scores, periods)
    means, spreads = np.array([[1, -1, 0], [-1, 1, 0]]), np.array([[0.7, 1, 1.5], [0.8] * 3])
    for t, seen in enumerate(periods.observed > 0):
        w = weights[t] if sharing == "across" else weights[t] * np.eye(2)[:, :, None]
        root = sds[t].T * periods.roots[t, 0]
        covariance = root @ root.T
        for k, tie in enumerate([0.6, 0.3, 0.5]):
            loadings = w[:, :, k] * spreads[:, k]
            covariance += loadings @ [[1, tie], [tie, 1]] @ loadings.T
        exact = stats.multivariate_normal(
            (w * means).sum(axis=(1, 2))[seen], covariance[np.ix_(seen, seen)]
        ).logpdf(periods.outcomes[t, seen])
        assert fits[t, 0] - seen.sum() * np.log(2 * np.pi) / 2 == pytest.approx(exact, abs=1e-8)


def test_likelihood_of_skewed_agents_is_unbiased():
    periods, rng = take(reference.short_run()[1].window.periods, [1]), np.random.default_rng(0)
    size, sd = 200_000, 0.4
    logits = np.tile([1.5, 0.0, -1.0], (size, 2, 1, 1))
    weights, scores = reference.weights(logits, periods.tilts), rng.normal(size=(1, size, 4, 2))
    ours = np.exp(likelihood.fit(weights[None], np.full((1, size, 2), sd), scores, periods)[0])
    root = sd * periods.roots[0, 0]
    fast_step = (
        2
        * np.pi
        * stats.multivariate_normal(periods.outcomes[0], root @ root.T).pdf(
            reference.combination(periods, 0, logits, rng)
        )
    )
    assert ours.mean() == pytest.approx(
        fast_step.mean(), abs=4 * np.hypot(ours.std(), fast_step.std()) / size**0.5
    )
    assert ours.std() < fast_step.std() / 2


@pytest.mark.parametrize("df", [1, 2, 3])
@pytest.mark.parametrize("y", [-6.0, 0.0, 1.0])
def test_a_cloud_of_usual_size_gets_the_likelihood_of_a_heavy_tailed_agent(df, y):
    """Unbiased is not enough: the mean must not rest on draws too rare to be made."""
    size, sd, rng = 1_024, 0.2, np.random.default_rng(0)
    state = run(make_combiner("tvw"), [Case({"a": StudentT(0, 1, df)}, y)])[1]
    periods, scores = state.window.periods, rng.normal(size=(1, size, 2, 1))
    weights, sds = np.ones((1, size, 1, 1, 1)), np.full((1, size, 1), sd)
    ours = np.exp(likelihood.fit(weights, sds, scores, periods)[0])
    grid = np.linspace(-5, 5, 10_001)
    misses = periods.outcomes[0, 0] - np.interp(grid, SCORES, periods.tables[0, 0, 0])
    exact = np.average(np.exp(-((misses / sd) ** 2) / 2) / sd, weights=stats.norm.pdf(grid))
    # Four standard errors, if half of the particles are effective.
    assert ours.mean() == pytest.approx(exact, rel=4 / np.sqrt(size))


def test_filter_matches_a_grid_over_the_gap_between_two_logits():
    cases, size = simulate(20, noise=(0.3, 2.0)), 20_000
    settings = reference.PLAIN | {"variance_uncertainty": 0, "particles": size}
    predictions, _ = run(make_combiner("tvw", **settings), cases, refit_every=0)
    gaps = np.linspace(-12, 12, 481)
    w, belief = expit(gaps), 1.0 * (np.abs(gaps) < 1e-9)
    moves = stats.norm.pdf(gaps, 0.9 * gaps[:, None], np.sqrt(2 * 0.5))
    for (panel, y), ours in zip(cases, predictions, strict=True):
        a, b = panel.values()
        spread = np.sqrt((w * a.scale) ** 2 + ((1 - w) * b.scale) ** 2 + 0.5)
        forecast = stats.norm(w * a.loc + (1 - w) * b.loc, spread)
        # A probability's sd is at most 1/2, and resampling leaves over a quarter of the particles.
        error = 4 * 0.5 / np.sqrt(size / 4)
        assert ours.weights[0, 0] == pytest.approx(belief @ w, abs=error)
        assert ours.density.cdf(y) == pytest.approx(belief @ forecast.cdf(y), abs=error)
        belief = belief * forecast.pdf(y) @ moves
        belief /= belief.sum()


@pytest.mark.parametrize("learning", ["squared_error", "log_score"])
def test_without_steps_the_weights_are_the_softmax_of_recent_losses(learning):
    cases = simulate(12, noise=(0.3, 0.6, 1.0))
    settings = {"learning": learning, "learning_decay": 0.6, "learning_window": 4}
    predictions, _ = run(make_combiner("tvw", priors="paper", **FIXED, **settings), cases)
    loss = {
        "squared_error": lambda agent, y: (y - agent.loc) ** 2 + agent.scale**2,
        "log_score": lambda agent, y: -agent.log_density(y),
    }[learning]
    losses = np.array([[loss(agent, y) for agent in panel.values()] for panel, y in cases])
    for t, each in enumerate(predictions):
        recent = losses[:t][::-1][:4]
        odds = np.exp(-0.4 * 0.6 ** np.arange(len(recent)) @ recent)
        assert each.weights[:, 0] == pytest.approx(odds / odds.sum(), abs=1e-5)


def test_student_errors_on_a_point_give_a_student_t():
    combiner = make_combiner("tvw", priors="paper", errors="student_t", df=4, **FIXED)
    ours = combiner.predict(combiner.start(), {"a": Point(3)}, np.random.default_rng(0)).density
    assert ours.log_density([3, 5]) == pytest.approx(stats.t(4, 3, 0.1).logpdf([3, 5]))


def test_experts_are_mixed_as_they_are():
    combiner, panel = make_combiner("tvw", errors="experts"), {"a": Normal(0, 1), "b": Normal(4, 2)}
    state = run(combiner, [Case(panel, 0.0)] * 5)[1]
    density, weights = combiner.predict(state, panel, np.random.default_rng(0))
    assert weights[0, 0] > 0.6
    assert density.cdf(1.0) == pytest.approx(weights[:, 0] @ stats.norm([0, 4], [1, 2]).cdf(1.0))


@pytest.mark.parametrize("shape", [0.1, 0.37, 1.01, 2.5, 40.0, 1e5])
def test_gamma_draws_keep_the_level_of_their_score(shape):
    scores = np.linspace(-4, 4, 203)
    levels = stats.gamma(shape, scale=1 / shape).cdf(unit_gammas(gamma_table(), shape, scores))
    assert levels == pytest.approx(stats.norm.cdf(scores), abs=0.003)


def test_regimes_last_as_long_as_they_should():
    switches = np.random.default_rng(0).normal(size=(20_000, 1, 1))
    signs = dynamics.switch(np.ones((1, 1)), switches, stats.norm.ppf(0.9)).ravel() > 0
    assert stats.binomtest(int((signs[1:] == signs[:-1]).sum()), 20_000, 0.9).pvalue > RARE
