"""The filter and the sampler, against importance sampling, the prior, and each other."""

import numpy as np
import pytest
import tvw_reference as reference
from panels import bands, run, simulate
from scipy import stats

from densecast.filters import Case, Normal, Point, make_combiner
from densecast.filters.arrays import each
from densecast.filters.combiners.tvw import long_moves, sampler
from densecast.filters.combiners.tvw.model import TvwModel

VARIANTS = [
    {},
    {"sharing": "shared", "errors": "student_t", "df": 3},
    {"sharing": "across"},
    {"errors": "experts"},
    {"dynamics": "dirichlet"},
    {"switching": "both"},
]
CHAINS, PARTICLES, DRAWS = 1_000, 20_000, 100_000


def summaries(logits, regimes, variances):
    """(n, figures)"""
    weights = reference.weights(logits, 1.0)
    parts = weights, weights**2, regimes > 0, variances, variances**2
    return np.hstack([part.reshape(len(logits), -1) for part in parts])


def with_chains(model, window, size, rng):
    """The same periods, with the exact prior at their start and chains drawn from it."""
    start = model.prior(size, *window.periods.tables.shape[1:3], rng)
    means = each(np.zeros_like, window.means)
    variances = each(np.ones_like, means)._replace(logits=means.logits)
    draws = model.draw(len(means.logits), start, rng)
    return window._replace(means=means, variances=variances, start=start, draws=draws)


def errors_against_importance_sampling(settings):
    """The largest errors of the filter, the sampler and the prior, in standard errors."""
    combiner, state = reference.short_run(particles=PARTICLES, **settings)
    model, periods, rng = (
        TvwModel(combiner.settings),
        state.window.periods,
        np.random.default_rng(1),
    )
    drawn, sets = reference.simulate(model.settings, periods, DRAWS, rng), settings.get("bank", 1)
    odds = np.exp(reference.log_likelihood(model.settings, periods, drawn, rng)).reshape(sets, -1)
    odds = (odds / odds.sum(axis=1, keepdims=True)).ravel() / sets
    figures = summaries(drawn.logits[-1], drawn.regimes[-1], drawn.variances)
    mean = odds @ figures
    variance, noise = odds @ (figures - mean) ** 2, odds**2 @ (figures - mean) ** 2
    if sets > 1:  # the draws of the agents differ too, in the reference and in the bank
        by_set = (sets * odds[:, None] * figures).reshape(sets, DRAWS // sets, -1).sum(axis=1)
        noise += 2 * by_set.var(axis=0) / sets
    sweeps = 16 if long_moves.suits(model) else 27
    window = sampler.run(model, with_chains(model, state.window, CHAINS, rng), sweeps, rng).window
    chains = model.walk(window.start, window.draws, periods).at(-1, window.start)
    samples = [
        (summaries(*state.cloud.particles[:3]), PARTICLES / 10),  # after five resamplings
        (summaries(*chains[:3]), CHAINS),
        (figures, CHAINS),
    ]
    return [
        np.max(np.abs(sample.mean(axis=0) - mean) / np.sqrt(noise + variance / size))
        for sample, size in samples
    ]


@pytest.mark.parametrize("settings", [*VARIANTS, {"bank": 200}], ids=str)
@pytest.mark.slow
def test_filter_and_sampler_match_importance_sampling(settings):
    filtered, sampled, prior = errors_against_importance_sampling(settings)
    assert max(filtered, sampled) < 4.5 < prior


def geweke_error(settings, rounds=1_500):
    """Alternate a sweep with fresh outcomes. The largest gap to the prior, in standard errors."""
    combiner, state = reference.short_run(Normal, particles=32, **settings)
    model, rng, s = TvwModel(combiner.settings), np.random.default_rng(2), combiner.settings
    periods, figures = state.window.periods, []
    chains = sampler.Chains(model, with_chains(model, state.window, 1, rng), rng)
    for _ in range(rounds):
        for t in range(len(periods.outcomes)):
            logits = chains.path.logits[t]
            if s.errors == "experts":  # slot k says N(2 k, 1)
                odds = reference.weights(logits, periods.tilts[t])[0, :, 0].cumsum(axis=1)
                y = 2 * (odds < rng.random((2, 1))).sum(axis=1) + rng.normal(size=2)
                periods.likelihoods[t] = np.exp(-((y[:, None] - [0, 2, 4]) ** 2) / 2)
                continue
            sds = reference.residual_sds(s, chains.start.variances, chains.path.regimes[t])[0]
            if s.errors == "student_t":
                sds /= np.sqrt(stats.chi2.ppf(stats.norm.cdf(chains.draws.tails[t]), s.df) / s.df)
            noise = sds * (periods.roots[t, 0] @ rng.normal(size=2))
            periods.outcomes[t] = reference.combination(periods, t, logits, rng)[0] + noise
        chains.fits = model.fit(chains.start, chains.path, chains.draws, periods)[0]
        for move in chains.moves():
            move(0.7)
        chains.move_scores()
        figures.append(summaries(*chains.path.at(-1, chains.start)[:3])[0])
    drawn = reference.simulate(s, periods, DRAWS, rng)
    prior = summaries(drawn.logits[-1], drawn.regimes[-1], drawn.variances)
    still = np.ptp(figures, axis=0) == 0  # unknowns that this variant does not have
    batches = np.reshape(figures, (30, rounds // 30, -1)).mean(axis=1)[:, ~still]
    errors = batches.std(axis=0, ddof=1) / np.sqrt(30)
    return np.max(np.abs(batches.mean(axis=0) - prior.mean(axis=0)[~still]) / errors)


GEWEKE_LIMIT = stats.t.isf(1e-5, 29)  # for some 40 figures, each with 30 batches


@pytest.mark.parametrize(
    "settings",
    [
        {"sharing": "across", "switching": "both"},
        {
            "sharing": "shared",
            "errors": "student_t",
            "dynamics": "dirichlet",
            "switching": "weights",
        },
        {"errors": "experts", "switching": "weights"},
        {},
        {"sharing": "shared", "errors": "student_t", "switching": "variances"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_sampler_keeps_the_joint_distribution(settings):
    assert geweke_error(settings) < GEWEKE_LIMIT


@pytest.mark.slow
def test_both_checks_catch_a_sampler_that_counts_the_prior_twice(monkeypatch):
    propose, log_prior = sampler.Chains._propose, long_moves.LongMoves.log_prior
    monkeypatch.setattr(long_moves.LongMoves, "log_prior", lambda *given: 2 * log_prior(*given))

    def wrong(self, first, start, draws, prior=0.0):
        return propose(self, first, start, draws, 2 * prior)

    monkeypatch.setattr(sampler.Chains, "_propose", wrong)
    assert geweke_error({"switching": "both"}, rounds=600) > GEWEKE_LIMIT
    assert errors_against_importance_sampling({})[1] > 4.5


@pytest.mark.parametrize(
    ("settings", "sweeps"), [({}, 400), ({"window": 12}, 100), ({"bank": 32}, 270)], ids=str
)
@pytest.mark.slow
def test_refit_forecasts_as_the_filter_does(settings, sweeps):
    """Also when periods have left the window. The third agent joins late."""
    cases = simulate(31, noise=(0.3, 1.5, 0.5), confidence=1.3)
    cases[:8] = [Case({name: panel[name] for name in "01"}, y) for panel, y in cases[:8]]
    combiner = make_combiner("tvw", particles=8_192, sweeps=sweeps, **settings)
    state, rng = run(combiner, cases[:-1], refit_every=0)[1], np.random.default_rng(0)
    refitted, info = combiner.refit(state, rng)
    filtered, sampled = (combiner.predict(each, cases[-1].panel, rng) for each in (state, refitted))
    draws = settings.get("bank", info.ess) / 2
    sds = (filtered.weights[:, 2] - filtered.weights[:, 1]) / 3.29
    assert np.all(np.abs(sampled.weights - filtered.weights)[:, 0] < 4 * sds / np.sqrt(draws))
    # The unknowns account for under a quarter of the forecast's variance.
    error = 4 * filtered.density.sd / 2 / np.sqrt(draws)
    assert bands([sampled]) == pytest.approx(bands([filtered]), abs=error)
    assert 0.1 < info.acceptance < 1
    assert 0.9 < info.rhat < 1.5


def test_refit_keeps_the_weights_learned_before_its_window():
    """In the window the agents agree, so the refit must give back its prior.

    That is a normal summary of the filter, whose own posterior is skewed.
    """
    # Equal densities would still favour equal weights, which average their draws.
    apart, alike = {"a": Normal(0, 1), "b": Normal(4, 1)}, dict.fromkeys("ab", Point(0.0))
    cases = [Case(apart, 0.0)] * 40 + [Case(alike, 0.0)] * 3
    combiner = make_combiner("tvw", **reference.PLAIN | {"persistence": 1}, window=2, sweeps=400)
    state, rng = run(combiner, cases, refit_every=0)[1], np.random.default_rng(0)
    refitted, info = combiner.refit(state, rng)
    filtered, sampled = (combiner.predict(s, alike, rng).weights[0, 0] for s in (state, refitted))
    assert filtered > 0.9
    summary, s = (state.window.means, state.window.variances), combiner.settings
    (mean, variance), steps = (each.logits[0, 0, 0] for each in summary), summary[0].variances
    score = rng.normal(steps[0, 0, 1], np.sqrt(summary[1].variances[0, 0, 1]), 200_000)
    spread = variance.sum() + 4 * s.step_variance * np.exp(s.variance_uncertainty * score)
    expected = np.mean(1 / (1 + np.exp(rng.normal(mean[1] - mean[0], np.sqrt(spread)))))
    sd = np.sqrt(filtered * (1 - filtered))  # the most for a weight with this mean
    assert sampled == pytest.approx(expected, abs=4 * sd / np.sqrt(info.ess))
    assert sampled > 0.9


@pytest.mark.parametrize(
    "settings", [{}, {"errors": "student_t", "dynamics": "dirichlet", "switching": "both"}], ids=str
)
@pytest.mark.slow
def test_pits_are_uniform_on_data_from_the_model(settings):
    combiner = make_combiner("tvw", **reference.PLAIN, **settings, particles=256, sweeps=15)
    panel, s = {"a": reference.skewed(-2, 1), "b": Normal(2, 0.3)}, combiner.settings
    periods, rng = (
        run(combiner, [Case(panel, 0.0)] * 14)[1].window.periods,
        np.random.default_rng(3),
    )
    drawn, series, pits = reference.simulate(s, periods, 40, rng), [], []
    for t in range(14):
        noise = rng.standard_t(s.df, 40) if s.errors == "student_t" else rng.normal(size=40)
        sds = reference.residual_sds(s, drawn.variances, drawn.regimes[t])[:, 0]
        series.append(reference.combination(periods, t, drawn.logits[t], rng)[:, 0] + sds * noise)
    for seed, ys in enumerate(np.transpose(series)):
        predictions, _ = run(combiner, [Case(panel, y) for y in ys], refit_every=8, seed=seed)
        pits += [float(each.density.cdf(y)) for each, y in zip(predictions, ys, strict=True)]
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    assert np.var(stats.norm.ppf(pits)) == pytest.approx(1, abs=4 * np.sqrt(2 / len(pits)))


@pytest.mark.parametrize("size", [0.2, 0.7])
def test_a_short_proposal_keeps_the_prior(size):
    """Tuning takes the moves of the tests above to size 1, which is a fresh draw."""
    combiner, state = reference.short_run()
    rng = np.random.default_rng(0)
    chains = sampler.Chains(TvwModel(combiner.settings), state.window, rng)
    moved = chains._stir(rng.normal(3, 2, DRAWS), size, 3.0, 2.0)
    assert stats.kstest(moved, stats.norm(3, 2).cdf).pvalue > 0.001
