"""Geweke's test: sweeps and fresh outcomes, in turn, leave the joint prior as it was."""

import numpy as np
import pytest
from cointegrated_model import as_chains, draw_periods, draw_world, observe, signal
from scipy import stats

from densecast.filters import make_combiner, volatility
from densecast.filters.combiners.cointegrated import (
    chains,
    error_correction,
    kalman,
    simplex,
    volatility_move,
)
from densecast.filters.combiners.cointegrated.error_correction import ErrorCorrection

COUNT, LENGTH, ROUNDS = 3_000, 8, 15
LEVEL = 0.001
# The weights move enough, against the noise, for the outcomes to say something of every parameter.
DRIFT = {"intercept_drift": 0.3, "weight_variance": 9.0, "weight_drift": 10.0}
IMS = {"intercept_drift": 0.3, "regimes": 3, "stickiness": 3.0, "concentration": 0.7}
MODELS = {
    "ssm": ("ssm", DRIFT),
    "vecm": ("vecm", DRIFT),
    "vecm_ms_mu": ("vecm_ms_mu", DRIFT),
    "paper": ("vecm_ms_mu", DRIFT | {"priors": "paper", "volatility_variance": 0.5}),
    "ims": ("ims", IMS),
}


@pytest.fixture(autouse=True)
def vague_priors(monkeypatch):
    """Under the usual priors, eight periods would say next to nothing about these."""
    monkeypatch.setattr(simplex, "VARIETY", 1.5)
    monkeypatch.setitem(error_correction.AIM_VARIANCE, "scaled", 2.0)


def summaries(world, periods):
    """Each unknown, and products that tie the paths to the parameters and the outcomes."""
    p, regimes, logs, states = world.parameters, world.regimes, world.logs, world.states
    each = np.arange(len(logs))[:, None]
    pulled = p.pulls[each, regimes[:, 1:]] * (p.aim[:, None] - states[:, :-1, 1:].sum(2))[..., None]
    shocks = np.diff(states, axis=1) - pulled
    mean, persistence, variance = p.volatility.T[:, :, None]
    parts = [
        *p,
        regimes[:, [0, -1]],
        logs[:, [0, -1]],
        states[:, [0, -1]],
        p.pulls.sum(axis=2),
        p.popularity[each, regimes].mean(axis=1),
        p.transitions[each, regimes[:, :-1], regimes[:, 1:]].mean(axis=1),
        (shocks @ np.linalg.inv(p.shocks) * shocks).sum(axis=1),
        ((logs[:, 1:] - mean - persistence * (logs[:, :-1] - mean)) ** 2 / variance).sum(axis=1),
        ((periods.outcomes - signal(world, periods)) ** 2 / np.exp(logs[:, 1:])).sum(axis=1),
    ]
    return np.hstack([part.reshape(len(logs), part[0].size) for part in parts])


def geweke(model):
    """The least p-value among the summaries, times their number. Chains are independent."""
    name, options = MODELS[model]
    combiner, rng = make_combiner(name, **options), np.random.default_rng(0)
    law, settings, periods = combiner.law(3), combiner.settings, draw_periods(LENGTH, 3, rng)
    state = as_chains(draw_world(law, settings, COUNT, LENGTH, rng), law, settings, periods)
    for _ in range(ROUNDS):
        state = state._replace(window=observe(state, periods, rng))
        state, _ = chains.sweep(state, law, settings, 0.5, rng)
    prior = draw_world(law, settings, 4 * COUNT, LENGTH, rng)
    ours, theirs = summaries(state, state.window), summaries(prior, observe(prior, periods, rng))
    return stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() * ours.shape[1]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_sweeps_keep_the_joint_distribution(model):
    assert geweke(model) > LEVEL


@pytest.mark.parametrize(
    ("model", "owner", "name", "spoil"),
    [
        ("vecm_ms_mu", ErrorCorrection, "fits", lambda fits: 0 * fits),
        ("vecm_ms_mu", ErrorCorrection, "_draw_aim", lambda p: p._replace(aim=0.8 * p.aim)),
        ("ssm", volatility, "products", lambda sums: 1.5 * sums),
        ("ssm", volatility_move, "_density", lambda found: (found[0] / 2, *found[1:])),
        ("ims", simplex, "_count_tables", lambda tables: 0 * tables),
        ("ims", simplex.Simplex, "rows", lambda rows: 0.5 * rows),
    ],
    ids=["regimes", "aim", "volatility", "path", "popularity", "blends"],
)
@pytest.mark.slow
def test_wrong_conditional_is_caught(monkeypatch, model, owner, name, spoil):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: spoil(right(*given, **named)))
    assert geweke(model) < LEVEL


def leaps_p_value(model):
    """From a draw of the joint prior, leaps alone must keep the outcomes as likely as they were."""
    name, options = MODELS[model]
    combiner, rng = make_combiner(name, **options), np.random.default_rng(0)
    law, settings = combiner.law(3), combiner.settings
    world = draw_world(law, settings, COUNT, LENGTH, rng)
    states = [as_chains(world, law, settings, observe(world, draw_periods(LENGTH, 3, rng), rng))]
    for _ in range(5):
        states.append(chains.collapsed_moves(states[-1], law, settings, rng)[0])

    def fit(state):
        given = state.parameters, state.window, state.regimes[:, 1:], state.logs[:, 1:]
        _, errors, variances = kalman.advance(state.start.moments, *given)
        return stats.norm.logpdf(errors, scale=np.sqrt(variances)).sum(axis=1)

    return stats.ttest_rel(fit(states[0]), fit(states[-1])).pvalue


@pytest.mark.parametrize("model", MODELS)
def test_leaps_keep_the_joint_distribution(model):
    assert leaps_p_value(model) > LEVEL


def test_leaps_with_a_wrong_likelihood_are_caught(monkeypatch):
    right = kalman.log_density
    monkeypatch.setattr(kalman, "log_density", lambda *given: right(*given) / 2)
    assert leaps_p_value("vecm_ms_mu") < LEVEL


@pytest.mark.parametrize("model", ["vecm", "paper"])
def test_proposals_keep_the_prior(monkeypatch, model):
    """They are accepted on the likelihood alone, so with a flat one the prior must stay."""
    monkeypatch.setattr(kalman, "log_density", lambda errors, *_: 0 * errors)
    name, options = MODELS[model]
    combiner, rng = make_combiner(name, **options), np.random.default_rng(0)
    law, settings, periods = combiner.law(3), combiner.settings, draw_periods(2, 3, rng)
    world, prior = (draw_world(law, settings, COUNT, 2, rng) for _ in range(2))
    state = as_chains(world, law, settings, observe(world, periods, rng))
    for _ in range(10):
        state, _ = chains.collapsed_moves(state, law, settings, rng)
    ours, theirs = (
        np.linalg.slogdet(each.parameters.shocks[:, 1:, 1:])[1] for each in (state, prior)
    )
    assert stats.ks_2samp(ours, theirs).pvalue > LEVEL
