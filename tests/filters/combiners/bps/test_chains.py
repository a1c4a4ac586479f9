"""The sampler against a plain Gibbs sampler and against importance sampling."""

from functools import cache

import bps_reference as reference
import numpy as np
import pytest
from panels import KINDS, run, simulate
from scipy import stats

from densecast.filters import Case, make_combiner
from densecast.filters.combiners.bps import chains, collapsed, latent, triangles
from densecast.filters.densities.base import SCORES

MEANS = np.array([[0.5, -0.3], [1.5, 0.2], [-1.0, 0.4], [0.3, 1.2], [-0.6, -1.4]])
SDS = np.array([[0.6, 1.0], [0.8, 0.5], [0.5, 0.9], [1.0, 0.7], [0.7, 0.6]])
Y = np.array([1.2, 2.4, -1.9, -0.8, 0.4])
DRAWS, SWEEPS = 6_400, 80
LIMIT = 5.0  # standard errors; any of 30 statistics passes it by chance once in 50,000 runs
FIXED, DRIFTING = (1.0, 1.0), (0.7, 0.8)


def combiner(discounts):
    return make_combiner(
        "bps",
        priors="paper",
        state_discount=discounts[0],
        variance_discount=discounts[1],
        weight_variance=0.3,
        intercept_variance=0.2,
        residual_variance=0.3,
        prior_df=5,
        particles=32,
        sweeps=SWEEPS,
    )


def cases(kinds):
    return [
        Case({kind + str(j): KINDS[kind](means[j], sds[j]) for j, kind in enumerate(kinds)}, y)
        for means, sds, y in zip(MEANS, SDS, Y, strict=True)
    ]


def estimate(discounts, x, weights=None):
    """Posterior means and their squared errors, of the draws, their products and the last DLM."""
    weights = np.full(x.shape[1], 1 / x.shape[1]) if weights is None else weights
    last = reference.forward(combiner(discounts).settings, x, Y)[0][-1]
    values = np.column_stack([*x, *x**2, *x.prod(axis=2), last.m, np.log(last.s)])
    means = weights @ values
    return means, weights**2 @ (values - means) ** 2


def distance(one, other):
    return np.abs((one[0] - other[0]) / np.sqrt(one[1] + other[1])).max()


def sampled(discounts, kinds=("normal", "normal"), refits=DRAWS // 32):
    """Every chain starts at the agents' medians, so that none is right before it has moved."""
    bps, rng = combiner(discounts), np.random.default_rng(1)
    _, state = run(bps, cases(kinds), refit_every=0)
    state = state._replace(chains=state.chains._replace(scores=0 * state.chains.scores))
    scores = np.dstack([bps.refit(state, rng)[0].chains.scores for _ in range(refits)])
    pairs = zip(scores, state.chains.window.tables, strict=True)
    x = np.array([[np.interp(z[j], SCORES, tables[j]) for j in range(2)] for z, tables in pairs])
    return estimate(discounts, x.transpose(0, 2, 1))


by_sampler = cache(sampled)


@cache
def by_gibbs(discounts, fault=None):
    settings, rng = combiner(discounts).settings, np.random.default_rng(2)
    return estimate(discounts, reference.gibbs(settings, MEANS, SDS, Y, DRAWS, 20, rng, fault))


@cache
def by_importance(discounts, kinds=("normal", "normal")):
    settings, rng = combiner(discounts).settings, np.random.default_rng(3)
    return estimate(discounts, *reference.importance(settings, cases(kinds), 100_000, rng))


@pytest.mark.parametrize("discounts", [FIXED, DRIFTING], ids=str)
def test_sampler_agrees_with_a_plain_gibbs_sampler(discounts):
    assert distance(by_sampler(discounts), by_gibbs(discounts)) < LIMIT


@pytest.mark.parametrize("fault", ["variance", "coefficients", "smoothing", "latent"])
@pytest.mark.slow
def test_comparison_with_gibbs_fails_when_a_conditional_is_wrong(fault):
    assert distance(by_sampler(DRIFTING), by_gibbs(DRIFTING, fault)) > LIMIT


@pytest.mark.parametrize(
    "kinds", [("normal", "normal"), ("histogram", "student_t"), ("mixture", "samples")], ids=str
)
@pytest.mark.slow
def test_sampler_agrees_with_importance_sampling_without_discounts(kinds):
    assert distance(by_sampler(FIXED, kinds), by_importance(FIXED, kinds)) < LIMIT


def test_sampler_is_within_monte_carlo_error_of_importance_sampling_at_the_papers_discounts():
    # Not exactly equal: discounting makes the drift depend on the draws, which Gibbs ignores.
    assert distance(by_sampler((0.95, 0.99)), by_importance((0.95, 0.99))) < LIMIT


@pytest.mark.parametrize("fault", ["variance", "coefficients", "latent"])
@pytest.mark.slow
def test_comparison_with_importance_sampling_fails_when_a_conditional_is_wrong(fault):
    assert distance(by_gibbs(FIXED, fault), by_importance(FIXED)) > LIMIT


SKEWED = "histogram", "mixture"


@pytest.mark.parametrize("fault", [None, "misfit", "prior mean", "prior df"])
@pytest.mark.slow
def test_comparison_fails_when_the_move_without_the_draws_is_wrong(monkeypatch, fault):
    """Lines that fit badly must cost only speed, as long as their misfit is counted."""
    move, fit_lines = collapsed.move, latent.fit_lines

    def faulty(path, misfits, window, lines, prior, *rest):
        if fault == "misfit":
            misfits = misfits + 1e3
        elif fault == "prior mean":
            prior = prior._replace(half=prior.half + 2)
        elif fault == "prior df":
            prior = prior._replace(df=3 * prior.df)
        return move(path, misfits, window, lines, prior, *rest)

    monkeypatch.setattr(collapsed, "move", faulty)
    monkeypatch.setattr(latent, "fit_lines", lambda tables: 0.7 * fit_lines(tables))
    monkeypatch.setattr(chains, "_sweep", chains._sweep.py_func)
    is_wrong = distance(sampled(FIXED, SKEWED, 100), by_importance(FIXED, SKEWED)) > LIMIT
    assert is_wrong == (fault is not None)


@pytest.mark.parametrize("shape", [0.04, 0.5, 10.0])
def test_gamma_draws_have_their_distribution(shape):
    draws = triangles.gammas(np.full(2_000, shape), np.random.default_rng(0))
    assert stats.kstest(draws.ravel(), stats.gamma(shape).cdf).pvalue > 1e-3


def test_weights_mix_when_the_window_has_rolled():
    bps = make_combiner("bps", window=60)
    _, state = run(bps, simulate(150, noise=(0.3,) * 5), refit_every=30)
    _, info = bps.refit(state, np.random.default_rng(0))
    assert info.rhat < 1.1
    assert info.ess > 200


def test_rhat_shows_weights_that_have_not_mixed_although_their_sum_has(monkeypatch):
    bps, run_chains = make_combiner("bps"), chains.run
    case = Case(dict.fromkeys("ab", KINDS["normal"](0.0, 1.0)), 0.3)

    def traded(*given):
        done = run_chains(*given)
        done.trace[:, ::2, 1:3] += [1.0, -1.0]
        return done

    monkeypatch.setattr(chains, "run", traded)
    assert bps.refit(run(bps, [case] * 3)[1], np.random.default_rng(0))[1].rhat > 2
