"""What a synthesis reports."""

import bps_reference as reference
import numpy as np
import pytest
from panels import outcomes, rescale, run, simulate
from scipy.linalg import block_diag
from scipy.special import softmax

from densecast.filters import Case, make_combiner
from densecast.filters.combiners.bps import figures
from densecast.filters.densities.base import SCORES


def values(info, name, back=0):
    return np.array([f.value for f in info.figures if (f.name, f.back) == (name, back)])


def last_step(bps, cases, seed=0):
    _, state = run(bps, cases[:-1], seed=seed)
    return bps.update(state, cases[-1], np.random.default_rng(seed))


def test_coefficients_match_the_textbook_filter_and_smoother():
    cases = simulate(12, noise=(0.3, 1.0), kinds=("point",))
    bps = make_combiner("bps", priors="paper", state_discount=0.8, sweeps=90, window=5)
    x = np.array([[agent.mean for agent in case.panel.values()] for case in cases])
    posteriors, _ = reference.forward(bps.settings, x, outcomes(cases))
    state, info = last_step(bps, cases)
    smoothed = posteriors[-1].m
    assert [*values(info, "intercept"), *values(info, "coefficient")] == pytest.approx(smoothed)
    _, info = bps.refit(state, np.random.default_rng(0))
    assert max(each.back for each in info.figures) == 4
    for back, (m, C, n, s) in enumerate(posteriors[:-6:-1]):
        smoothed = 0.2 * m + 0.8 * smoothed
        ours = [
            values(info, f"retrospective_{name}", back) for name in ("intercept", "coefficient")
        ]
        # Smoothing only narrows the coefficients' spread, given the noise's variance.
        bound = np.diag(C) / s * max(each.s for each in posteriors) * n / (n - 2)
        assert np.all(np.abs(np.concatenate(ours) - smoothed) < 5 * np.sqrt(bound / (80 * 32)))


def test_intercept_and_coefficients_are_a_regression_in_the_streams_units():
    bps, cases = make_combiner("bps", particles=32), simulate(15, bias=2.0)
    moved = [
        Case({name: rescale(a, 50, 1e3) for name, a in panel.items()}, 50 * y + 1e3)
        for panel, y in cases
    ]
    plain, ours = last_step(bps, cases)[1], last_step(bps, moved)[1]
    weights = values(plain, "coefficient")
    assert values(ours, "coefficient") == pytest.approx(weights)
    expected = 50 * values(plain, "intercept") + 1e3 * (1 - weights.sum())
    assert values(ours, "intercept") == pytest.approx(expected)
    assert values(ours, "kl_divergence") == pytest.approx(values(plain, "kl_divergence"))


def test_latent_figures_match_normal_conditioning_across_variables():
    rng = np.random.default_rng(0)
    means, sds, theta = (
        rng.normal(size=(2, 3)),
        rng.uniform(0.5, 2, (2, 3)),
        rng.normal(size=(2, 4)),
    )
    copulas = np.array([[[1, value], [value, 1]] for value in (0.7, -0.4, 0.2)])
    noise, y = np.array([[0.5, 0.2], [0.2, 0.8]]), np.array([1.0, -2.0])
    H = block_diag(*copulas) * np.outer(sds.T, sds.T)  # agent by agent
    F = np.hstack([np.diag(weights) for weights in theta[:, 1:].T])
    C = np.linalg.inv(np.linalg.inv(H) + F.T @ np.linalg.solve(noise, F))
    shift = C @ F.T @ np.linalg.solve(noise, y - theta[:, 0] - F @ means.T.ravel())
    ratio = np.linalg.solve(H, C)
    divergence = (
        np.trace(ratio) - 6 + shift @ np.linalg.solve(H, shift) - np.log(np.linalg.det(ratio))
    )
    b = C[1::2, 1::2]

    labels, tables = figures.Labels("ab", "xyz"), means[..., None] + sds[..., None] * SCORES
    rows = figures.latent_agents(
        labels, figures.Draws(theta[None], noise[None]), tables, 0 * means, copulas, y
    )
    ours = {(f.name, f.variable, f.agent, f.other): f.value for f in rows}
    assert ours["kl_divergence", None, None, None] == pytest.approx(divergence / 2)
    assert ours["correlation", "b", "x", "z"] == pytest.approx(b[0, 2] / (b[0, 0] * b[2, 2]) ** 0.5)
    crossed = C[0, 5] / (C[0, 0] * C[5, 5]) ** 0.5
    assert ours["cross_correlation", "a", "x", "z"] == pytest.approx(crossed)
    explained = b[0, 1:] @ np.linalg.solve(b[1:, 1:], b[1:, 0]) / b[0, 0]
    assert ours["mutual_r2", "b", "x", None] == pytest.approx(explained)


def test_latent_correlation_agrees_with_importance_sampling():
    options = {"weight_variance": 0.02, "intercept_variance": 0.1, "residual_variance": 0.3}
    bps, cases = make_combiner("bps", priors="paper", **options), simulate(3, noise=(0.3, 0.6))
    rng, expected = np.random.default_rng(0), []
    for _ in range(20):
        x, weights = reference.importance(bps.settings, cases, 10_000, rng)
        covariance = np.cov(x[-1].T, aweights=weights)
        expected.append(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
    ours = [values(last_step(bps, cases, seed)[1], "correlation")[0] for seed in range(20)]
    error = np.sqrt((np.var(ours) + np.var(expected)) / 19)
    assert abs(np.mean(ours) - np.mean(expected)) < 5 * error < abs(np.mean(expected))


def test_surprising_outcome_raises_the_divergence():
    bps, cases = make_combiner("bps"), simulate(20)
    centre = np.mean([agent.mean for agent in cases[-1].panel.values()])
    calm, shocked = (
        values(
            last_step(bps, [*cases[:-1], Case(cases[-1].panel, centre + miss)])[1], "kl_divergence"
        )
        for miss in (0, 5)
    )
    assert shocked > 2 * calm > 0


@pytest.mark.parametrize(
    ("priors", "groups"), [("paper", {"group 1", "group 2", "2"}), ("scaled", {"group 1"})]
)
def test_pooled_agents_are_reported_by_group(priors, groups):
    bps = make_combiner("bps", max_regressors=3, priors=priors)
    _, info = last_step(bps, simulate(3, noise=(0.3,) * 5))
    assert {each.agent for each in info.figures} == {None, *groups}


def test_rescaled_coefficients_are_the_softmax_of_those_of_the_agents_present():
    cases = simulate(30, noise=(0.1, 2.0, 1.0))
    del cases[-1].panel["1"]
    _, info = last_step(make_combiner("bps"), cases)
    rescaled = {each.agent: each.value for each in info.figures if each.name.startswith("rescaled")}
    assert rescaled == pytest.approx(
        dict(zip("02", softmax(values(info, "coefficient")), strict=True))
    )


@pytest.mark.parametrize("kind", ["normal", "point"])
def test_long_refit_reports_that_its_chains_agree(kind):
    bps = make_combiner("bps", sweeps=360)
    state, _ = last_step(bps, simulate(20, kinds=(kind,)))
    _, info = bps.refit(state, np.random.default_rng(0))
    assert 1_000 < info.ess <= 320 * 32
    assert 0.9 < info.rhat < 1.1


def test_regression_fits_the_outcome_when_an_agent_is_absent():
    cases = [
        Case({name: rescale(a, 1, 4e4) for name, a in panel.items()}, y + 4e4)
        for panel, y in simulate(30)
    ]
    del cases[-1].panel["2"]
    _, info = last_step(make_combiner("bps"), cases)
    means = [agent.mean for agent in cases[-1].panel.values()]
    fit = values(info, "intercept") + values(info, "coefficient") @ means
    assert fit == pytest.approx(cases[-1].observed, abs=5)
