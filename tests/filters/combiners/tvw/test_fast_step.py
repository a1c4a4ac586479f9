"""The kernels for the plain variant, against the general model on the same draws."""

import numpy as np
import pytest

from densecast.filters import Case, Normal, Point, StudentT, make_combiner
from densecast.filters.arrays import take
from densecast.filters.combiners.tvw import cloud, fast_step
from densecast.filters.combiners.tvw.model import TvwModel


@pytest.fixture(params=[0.3, 9.0])
def scene(request):
    """In the last period one agent is absent, and the outcome may be far out."""
    tvw, rng = make_combiner("tvw", particles=101), np.random.default_rng(0)
    panel = {"a": Normal(0.0, 1.0), "b": StudentT(0.5, 0.7, 3.0), "c": Point(-0.4)}
    state = tvw.start()
    for case in [Case(panel | {"gone": Normal(1.0, 2.0)}, 0.1)] * 3 + [Case(panel, request.param)]:
        state, _ = tvw.update(state, case, rng)
    model, start = TvwModel(tvw.settings), state.cloud.particles
    period = take(state.window.periods, [-1])
    assert fast_step.suits(model, period)
    return model, start, model.draw(1, start, rng), period


def test_the_likelihood_is_the_models(scene):
    model, start, draws, period = scene
    fits, residuals = model.fit(start, model.walk(start, draws, period), draws, period)
    own = start.logits[:, 0, 0], start.variances[:, 0], draws.scores[0, :, :, 0].T.copy()
    seen = period.tables[0, 0], period.lines[0, :, 0], period.tilts.ravel(), period.outcomes.item()
    found = fast_step.fit(*own, *seen, (model.settings.residual_variance, 1.0))
    np.testing.assert_allclose(found, [fits[0], residuals[0, :, 0]], rtol=1e-9, atol=1e-9)


def test_the_walk_is_the_models(scene):
    model, start, draws, period = scene
    own = start.logits[:, 0, 0], start.variances[:, 0], draws.steps[0, :, 0, 0].copy()
    prior = model.settings.step_variance, 1.0
    found = fast_step.walk(*own, period.moving.ravel(), model.settings.persistence, prior)
    expected = model.walk(start, draws, period).logits[1, :, 0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_the_jitter_is_the_general_one(scene):
    variances = scene[1].variances[:, 0]
    noise = np.random.default_rng(1).normal(size=variances.shape)
    found = fast_step.jitter(variances, noise.T[:2].copy(), cloud._SHRINKAGE)
    expected = cloud._jitter(variances, 1, np.random.default_rng(1))
    np.testing.assert_allclose(found[:, :2], expected[:, :2], atol=1e-12)
