"""The optimal weights, against a numerical minimisation of the expected squared error."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize
from switching_model import ONE, TWO, as_sample, run, simulate

from densecast.filters import make_joint_agent
from densecast.filters.agents.switching.model import compare, infer
from densecast.filters.agents.switching.optimal_weights import weigh
from densecast.filters.agents.switching.sample import tabulate

PERIODS = 8


def weights_of(model, sample, restricted, targets):
    """(rows, columns, columns), by weighing each value alone."""
    regimes, (rows, size) = infer(model, sample, compare(model, sample)), sample.y.shape
    each = np.eye(rows * size).reshape(rows, size, -1)
    last, constant = weigh(model, sample, regimes, each, restricted)
    return (last.T @ targets + constant.T).reshape(rows, size, size)


def criterion(model, sample, x):
    """The expected squared error of any weights, summed over every path of regimes."""
    rows, size = sample.y.shape
    paths = np.array(list(product(range(2), repeat=rows + 1)))
    past, t = paths[:, :-1], np.arange(rows)
    masses = model.transition[past, paths[:, 1:]].prod(axis=1)
    masses *= np.exp(compare(model, sample).heights[t, past].sum(axis=1))
    masses /= masses.sum()
    means = (sample.x @ model.coefficients)[past, t]
    target = (x @ model.coefficients)[paths[:, -1]]
    noise = np.einsum("p,ptkl->tkl", masses, model.covariances[past])

    def expected(flat):
        weights = flat.reshape(rows, size, size) * sample.usable[..., None]
        misses = target - np.einsum("ptk,tkl->pl", means, weights)
        return masses @ (misses**2).sum(axis=1) + (weights * (noise @ weights)).sum()

    return expected


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(("model", "hole"), [(ONE, False), (TWO, False), (TWO, True)])
def test_weights_minimise_the_expected_squared_error(model, hole, restricted):
    # With more noise the regimes are in doubt, which is when the weights matter.
    model = model._replace(covariances=4 * model.covariances)
    y = simulate(model, PERIODS, seed=3)[0]
    if hole:
        y[4, 0] = np.nan
    sample, x, size = as_sample(y), np.append(1.0, y[-1]), y.shape[1]
    found = weights_of(model, sample, restricted, model.transition @ (x @ model.coefficients))

    def excess(flat):
        weights = flat.reshape(found.shape) * sample.usable[..., None]
        return (weights.sum(axis=0) - np.eye(size)).ravel()

    constraints = [{"type": "eq", "fun": excess}] if restricted else []
    best = optimize.minimize(
        criterion(model, sample, x),
        np.zeros(found.size),
        method="SLSQP",
        jac="3-point",
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": 500},
    )
    # The criterion is quadratic with a curvature near 1, so 1e-14 in it is 1e-7 in the weights.
    assert found.ravel() == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("weighting", ["unrestricted", "restricted"])
@pytest.mark.parametrize("steps", [1, 2])
def test_forecast_is_centred_on_the_weighted_observations(weighting, steps):
    agent = make_joint_agent("ms_var", lags=1, switch_slopes=True, weighting=weighting)
    y = simulate(TWO, 60)[0]
    state = run(agent, y, refit_every=60)[-1][0]
    model, frame = state.model, state.frame
    sample, x = (
        tabulate(state.window, frame, 1),
        np.append(1.0, (y[-1] - frame.centre) / frame.scale),
    )
    targets = x @ model.coefficients
    if steps == 2:
        later = np.column_stack([np.ones(2), targets]) @ model.coefficients
        targets = np.einsum("ij,jik->ik", model.transition, later)
    weights = weights_of(model, sample, weighting == "restricted", model.transition @ targets)
    expected = frame.centre + frame.scale * np.einsum("tk,tkl->l", sample.y, weights)
    density = agent.predict(state, steps, np.random.default_rng(0))
    assert [density.marginal(name).mean for name in "ab"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("weighting", ["unrestricted", "restricted"])
def test_reported_weights_give_the_forecast_from_the_observations(weighting):
    agent = make_joint_agent("ms_var", lags=1, switch_slopes=True, weighting=weighting)
    y, rng = simulate(TWO, 60)[0] * [1, 50], np.random.default_rng(0)
    state, info = agent.refit(run(agent, y, refit_every=60)[-1][0], rng)
    values = dict(zip("ab", (y - state.frame.centre)[::-1].T, strict=True))
    means = dict(zip("ab", state.frame.centre, strict=True))
    for each in info.figures:
        if each.name == "observation_weight":
            means[each.variable] += each.value * values[each.other_variable][each.back]
    density = agent.predict(state, 1, rng)
    assert means == pytest.approx({name: density.marginal(name).mean for name in "ab"})
