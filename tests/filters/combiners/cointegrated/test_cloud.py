"""The filter against the sampler, and both against the model that they assume."""

import numpy as np
import pytest
from cointegrated_model import draw_periods, draw_world, observe
from scipy import special, stats

from densecast.filters import make_combiner
from densecast.filters.arrays import take
from densecast.filters.combiners.cointegrated import chains, cloud, kalman

DRIFT = {"intercept_drift": 0.02, "weight_variance": 4.0, "weight_drift": 0.3}
MODELS = {"ssm": DRIFT, "vecm_ms_mu": DRIFT, "ims": {"regimes": 4, "stickiness": 30.0}}


def simulated(combiner, length, rng):
    law = combiner.law(3)
    world = draw_world(law, combiner.settings, 1, length, rng)
    periods = observe(world, draw_periods(length, 3, rng), rng)
    return [take(periods._replace(outcomes=periods.outcomes[0]), [t]) for t in range(length)]


def learn(combiner, periods, rng, refit_every=0, draws=None):
    """The last chains and cloud, and the PIT of each outcome."""
    law, settings, pits = combiner.law(3), combiner.settings, []
    law.draws = draws or law.draws
    state, particles = chains.draw_prior(law, settings, rng)
    for t, period in enumerate(periods, 1):
        pits.append(cdf(particles, period, rng)[0])
        particles, _ = cloud.update(particles, period, rng)
        state = chains.extend(state, law, period, particles, settings.window)
        if refit_every and t % refit_every == 0:
            state, particles, *_ = chains.run(state, law, settings, rng)
    return state, particles, pits


def cdf(particles, period, rng, offsets=(0.0,)):
    _, errors, variances = cloud.propose(particles, period, rng)
    return special.ndtr((errors + np.array(offsets)[:, None]) / np.sqrt(variances)).mean(axis=1)


@pytest.mark.parametrize(("name", "sweeps"), [("ssm", 80), ("vecm_ms_mu", 200), ("ims", 80)])
@pytest.mark.slow
def test_filter_and_sampler_give_the_same_forecast(name, sweeps):
    """With a draw of the parameters for each particle, the filter alone is exact in the limit."""
    rng, runs = np.random.default_rng(0), 12
    *past, last = simulated(make_combiner(name, **MODELS[name]), 11, rng)

    def forecasts(refit_every, particles):
        combiner = make_combiner(name, particles=particles, sweeps=sweeps, **MODELS[name])
        clouds = [learn(combiner, past, rng, refit_every, particles)[1] for _ in range(runs)]
        return np.array([cdf(each, last, rng, (-1.0, 0.0, 1.0)) for each in clouds])

    filtered, sampled = forecasts(0, 12_000), forecasts(10, 6 * sweeps)
    error = np.sqrt((filtered.var(axis=0, ddof=1) + sampled.var(axis=0, ddof=1)) / runs)
    assert np.all(np.abs(filtered.mean(axis=0) - sampled.mean(axis=0)) < 5 * error)
    assert error.max() < 0.01


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_pits_are_uniform_on_data_from_the_model(name):
    combiner = make_combiner(name, particles=128, sweeps=8, window=20, **MODELS[name])
    rng = np.random.default_rng(0)
    pits = [learn(combiner, simulated(combiner, 50, rng), rng, 10)[2] for _ in range(30)]
    scores = special.ndtri(np.ravel(pits))
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert scores.var() == pytest.approx(1, abs=4 * np.sqrt(2 / len(scores)))


@pytest.mark.parametrize("name", MODELS)
def test_period_that_leaves_the_window_still_counts(name):
    combiner, rng = make_combiner(name, sweeps=4, **MODELS[name]), np.random.default_rng(0)
    law, (*past, last) = combiner.law(3), simulated(combiner, 11, rng)
    state, particles, _ = learn(combiner, past, rng, refit_every=10)

    rolled, whole = (chains.extend(state, law, last, particles, length) for length in (10, 11))
    assert len(rolled.window.outcomes) == 10
    stayed = np.mean(whole.regimes[:, 0] == whole.regimes[:, 1]) if name == "ims" else 1
    assert rolled.start.evidence.moves.sum(axis=(1, 2)) == pytest.approx(stayed)

    # Every chain starts from the mixture of what each would have known.
    first = take(whole.window, [0]), whole.regimes[:, 1:2], whole.logs[:, 1:2]
    means, covariances = kalman.advance(whole.start.moments, whole.parameters, *first)[0]
    logs = whole.logs[:, 1]
    for chain in range(chains.CHAINS):
        start = take(rolled.start, chain)
        assert start.moments.means == pytest.approx(means.mean(axis=0))
        spread = covariances.mean(axis=0) + np.cov(means.T, bias=True)
        assert start.moments.covariances == pytest.approx(spread)
        assert start.log == pytest.approx([logs.mean(), logs.var()], abs=1e-3)
        for ours, theirs in zip(start.evidence, take(rolled.start.evidence, 0), strict=True):
            assert np.sort(ours, axis=None) == pytest.approx(np.sort(theirs, axis=None))
