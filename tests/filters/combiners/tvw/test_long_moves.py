"""The long moves: their likelihood against the general one, their slope, and the swaps."""

import numpy as np
import pytest
import tvw_reference as reference
from scipy import stats

from densecast.filters.combiners.tvw import long_moves, sampler
from densecast.filters.combiners.tvw.model import TvwModel


def chains_of(**settings):
    """On skewed agents, with a late agent, a missing outcome, and periods that count in part."""
    combiner, state = reference.short_run(**settings)
    periods = state.window.periods._replace(powers=np.array([1, 0.5, 1, 0.2, 1]))
    window, rng = state.window._replace(periods=periods), np.random.default_rng(0)
    chains = sampler.Chains(TvwModel(combiner.settings), window, rng)
    return chains, long_moves.LongMoves(chains.model, periods, chains.means, chains.sds)


@pytest.mark.parametrize(
    "settings",
    [{}, {"sharing": "shared", "errors": "student_t", "switching": "variances"}],
    ids=str,
)
def test_likelihood_after_a_move_is_the_models(settings):
    chains, mover = chains_of(**settings)
    for _ in range(5):
        assert chains.move_far(mover, 0.5).any()
        expected = chains.model.fit(chains.start, chains.path, chains.draws, chains.periods)[0]
        assert chains.fits == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("sharing", ["shared", "by_variable"])
def test_slope_is_that_of_the_log_posterior(sharing):
    chains, mover = chains_of(sharing=sharing)
    rng = chains.rng
    position = mover._position(chains.start, chains.draws, rng)
    given = rng.uniform(0.3, 1, (8, 2, 5)), rng.normal(size=(8, 4, 2, 5))
    direction = 1e-7 * rng.normal(size=position.shape)
    low, high = (
        mover.fits(*given, at).sum(axis=1) + mover.log_prior(at)
        for at in (position - direction, position + direction)
    )
    rise = 2 * (mover.slope(*given, position) * direction).sum(axis=1)
    assert rise == pytest.approx(high - low, rel=1e-4)


def test_swaps_are_drawn_from_their_posterior():
    """Against all 16 ways to swap two paths of four logits."""
    rng, count, persistence, sd = np.random.default_rng(0), 20_000, 0.9, 0.7
    pair, gains = 0.6 * rng.normal(size=(2, 4)), rng.normal(size=3)
    first = np.array([[0.3, -0.2], [0.5, 1.2]])
    ways = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(bool)
    paths = np.where(ways[:, None], pair[::-1], pair)
    logs = ways[:, :3] @ gains + stats.norm.logpdf(paths[:, :, 0], *first).sum(axis=1)
    logs += stats.norm.logpdf(paths[:, :, 1:], persistence * paths[:, :, :-1], sd).sum(axis=(1, 2))

    logits, fits = np.tile(pair, (count, 1, 1)), np.zeros((count, 3))
    normals = np.zeros(logits.shape)
    normals[:, :, 1:] = (pair[:, 1:] - persistence * pair[:, :-1]) / sd
    given = fits + gains, np.tile([0, 1], (count, 1)), np.full((count, 2), sd), first
    prior = np.ones((2, 3)), persistence, rng.random((count, 4))
    long_moves._draw_swaps(logits, normals, fits, *given, *prior)
    swapped = logits[:, 0] != pair[0]
    counts = np.bincount(swapped @ 2 ** np.arange(4), minlength=16)
    assert stats.chisquare(counts, count * np.exp(logs) / np.exp(logs).sum()).pvalue > 1e-3
    np.testing.assert_allclose(fits, swapped[:, :3] * gains)
    steps = logits[:, :, 1:] - persistence * logits[:, :, :-1]
    np.testing.assert_allclose(sd * normals[:, :, 1:], steps)
