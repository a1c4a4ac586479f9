"""The particle filter: against importance sampling, the sampler, NumPy, and its own model."""

from types import SimpleNamespace

import bps_reference as reference
import numpy as np
import pytest
from panels import run, simulate
from scipy import stats
from suite import bps_step, kernels

from densecast.filters import Case, Normal, make_combiner
from densecast.filters.combiners.bps import cloud, window
from densecast.filters.lanes import LANES

REPEATS = 12
LIMIT = 6.0  # standard errors, which are estimated from the repeats
OFFSETS = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])
WIDE_PRIORS = {"priors": "paper", "residual_variance": 0.5, "weight_variance": 0.1}


def grid(case):
    return np.mean([agent.mean for agent in case.panel.values()]) + OFFSETS


def last_cdfs(cases, refit_every, **options):
    """The last case's predictive CDF on its grid, once for each repeat."""
    bps, rows = make_combiner("bps", **options), []
    for seed in range(REPEATS):
        rng, state = np.random.default_rng([seed, refit_every]), bps.start()
        for left, case in zip(range(len(cases) - 2, -1, -1), cases, strict=False):
            state, _ = bps.update(state, case, rng)
            if refit_every and left % refit_every == 0:
                state, _ = bps.refit(state, rng)
        rows.append(bps.predict(state, cases[-1].panel, rng).density.cdf(grid(cases[-1])))
    return np.array(rows)


def distance(one, other):
    return np.abs(stats.ttest_ind(one, other, equal_var=False).statistic).max()


def test_filter_agrees_with_importance_sampling():
    cases, rows = simulate(6, noise=(0.3, 1.5), kinds=("normal", "student_t")), []
    options = WIDE_PRIORS | {"state_discount": 0.7, "variance_discount": 0.8}
    settings, rng = make_combiner("bps", **options).settings, np.random.default_rng(0)
    for _ in range(REPEATS):
        x, weights = reference.importance(settings, cases[:-1], 10_000, rng)
        posteriors, _ = reference.forward(settings, x, [case.observed for case in cases[:-1]])
        draws = np.column_stack([agent.draw(10_000, rng) for agent in cases[-1].panel.values()])
        forecast = reference.forecast(reference.discount(posteriors[-1], settings), draws)
        rows.append(stats.t.cdf(grid(cases[-1])[:, None], *forecast) @ weights)
    assert distance(last_cdfs(cases, 0, particles=4_096, **options), rows) < LIMIT


@pytest.mark.parametrize("priors", [{}, WIDE_PRIORS], ids=["scaled", "paper"])
@pytest.mark.parametrize(("length", "joins"), [(120, 0), (10, 0), (120, 17), (10, 17)])
@pytest.mark.slow
def test_filter_and_sampler_give_the_same_forecast(priors, length, joins):
    cases = simulate(25, noise=(0.2, 1.5, 0.7))
    for case in cases[:joins]:
        del case.panel["2"]
    filtered = last_cdfs(cases, 0, particles=2_048, **priors)
    assert distance(filtered, last_cdfs(cases, 6, window=length, **priors)) < LIMIT


def test_merged_particles_have_the_moments_of_their_mixture():
    bps, rng = make_combiner("bps", particles=128, **WIDE_PRIORS), np.random.default_rng(0)
    particles = run(bps, simulate(20, noise=(0.2, 1.5)), refit_every=0)[1].cloud

    def moments(models, df):
        """Of 1 / v, and of theta weighted by 1 / v, by simulation."""
        full = np.zeros((len(models), 4, 4))
        full[:, *np.tril_indices(4)] = models
        inverses = np.linalg.inv((full + np.tril(full, -1).swapaxes(1, 2))[:, :3, :3])
        chosen = rng.integers(len(models), size=200_000)
        phi = rng.gamma(df / 2, 2 / models[chosen, -1])[:, None]
        shocks = np.linalg.cholesky(inverses)[chosen] @ rng.normal(size=(len(chosen), 3, 1))
        theta = (inverses @ full[:, 3, :3, None])[chosen, :, 0] + shocks[..., 0] / np.sqrt(phi)
        return np.hstack([phi, phi**2, phi * theta, phi * theta**2, phi * theta * theta[:, ::-1]])

    mixed = moments(np.hstack(particles.blocks).T[particles.parents], particles.df)
    model, df = window.merge(particles)
    assert distance(moments(model.T, df), mixed) < 4.5


def test_comparison_of_filter_and_sampler_fails_when_their_models_differ():
    cases = simulate(25, noise=(0.2, 1.5, 0.7))
    sampled = last_cdfs(cases, 6, variance_discount=0.8)
    assert distance(last_cdfs(cases, 0, particles=2_048), sampled) > LIMIT


def uniformity(truth, used):
    """The p-value of PITs, on series from the model, for uniformity and for their tails' mass."""
    rng, pits = np.random.default_rng(0), []
    settings = make_combiner("bps", **truth).settings
    bps = make_combiner("bps", particles=256, sweeps=9, window=10, **used)
    for seed in range(60):
        means, sds = rng.normal(0, 2, (20, 2)), rng.uniform(0.3, 1.5, (20, 2))
        y = reference.simulate(settings, means, sds, rng)
        panels = [
            dict(zip("ab", map(Normal, m, s), strict=True)) for m, s in zip(means, sds, strict=True)
        ]
        predictions, _ = run(bps, map(Case, panels, y), refit_every=5, seed=seed)
        pits += [each.density.cdf(y_t) for each, y_t in zip(predictions, y, strict=True)]
    tails = int((np.abs(np.array(pits) - 0.5) > 0.45).sum())
    return min(stats.kstest(pits, "uniform").pvalue, stats.binomtest(tails, len(pits), 0.1).pvalue)


@pytest.mark.slow
def test_pits_are_uniform_on_data_from_the_model():
    assert uniformity(WIDE_PRIORS, WIDE_PRIORS) > 1e-3


@pytest.mark.slow
def test_pits_are_not_uniform_on_data_from_another_model():
    assert uniformity(WIDE_PRIORS | {"residual_variance": 1.5}, WIDE_PRIORS) < 1e-3


@pytest.mark.parametrize("agents", [1, 4, 8])
def test_kernel_and_benchmark_baseline_compute_the_same_step(agents):
    start, period = kernels.bps_problem(agents, 500)
    start = start._replace(lineage=np.arange(len(start.parents)))
    ours, _, ess = cloud.update(start, period, kernels.DISCOUNTS, np.random.default_rng(1))
    rng = np.random.default_rng(1)
    scores = np.hstack(
        cloud._draw_scores(len(start.parents), period.shares.shape[1], cloud._seed(rng))
    )
    replay = SimpleNamespace(standard_normal=scores.reshape, random=rng.random)
    theirs, their_ess = bps_step.numpy_update(
        bps_step.as_numpy(start, agents + 1), period, kernels.DISCOUNTS, replay
    )
    order = np.argsort(ours.lineage)
    assert ours.lineage[order].tolist() == theirs.lineage.tolist()
    moments = bps_step.as_numpy(ours, agents + 1).moments[:, order]
    np.testing.assert_allclose(moments, theirs.moments, rtol=1e-10, atol=1e-10)
    assert (ess, ours.df) == pytest.approx((their_ess, theirs.df))


@pytest.mark.parametrize("particles", [32, 1_024, 2_000, 50_000])
def test_refit_restores_diversity_and_reports_weights_from_every_chain(particles):
    bps = make_combiner("bps", particles=particles)
    _, state = run(bps, simulate(5), refit_every=0)
    state, info = bps.refit(state, np.random.default_rng(0))
    assert info.diversity == 1
    assert 0.2 < info.acceptance < 1
    chain = np.broadcast_to(np.arange(LANES), state.cloud.blocks.shape)
    assert len(np.unique(cloud.sample(state.cloud._replace(blocks=chain)))) == LANES
