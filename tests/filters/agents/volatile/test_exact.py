"""With the volatilities fixed, each part has a closed form or a match in statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.vector_ar.var_model import forecast, forecast_cov

from densecast.filters import JointReading, Reading, make_agent, make_joint_agent
from densecast.filters.agents.volatile import design, kalman, model

LENGTH, TERMS = 12, 3


@pytest.fixture
def problem():
    """The first coefficient does not drift."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((LENGTH, TERMS)), rng.standard_normal(LENGTH)
    drifts, noises = rng.exponential(0.2, x.shape) * [0, 1, 1], rng.exponential(1, LENGTH)
    theirs = KalmanSmoother(1, TERMS, TERMS)
    theirs.bind(y[:, None].copy())
    theirs["design"], theirs["obs_cov"] = x.T[None], noises[None, None]
    theirs["transition"] = theirs["selection"] = np.eye(TERMS)
    theirs["state_cov"] = np.eye(TERMS)[..., None] * np.roll(drifts, -1, axis=0).T
    theirs.initialize_known(np.zeros(TERMS), np.diag(model.COEFFICIENT_VARIANCE + drifts[0]))
    return kalman.StateSpace(x[None], drifts[None], noises[None]), y[None], theirs.smooth()


def test_filter_matches_statsmodels(problem):
    given, y, theirs = problem
    (mean, covariance), fit = kalman.condition(given, y)
    assert mean[0] == pytest.approx(theirs.filtered_state[:, -1])
    assert covariance[0] == pytest.approx(theirs.filtered_state_cov[..., -1])
    assert fit[0] - LENGTH * np.log(2 * np.pi) / 2 == pytest.approx(theirs.llf_obs.sum())


def test_drawn_coefficients_have_the_smoothed_moments(problem):
    given, y, theirs = problem
    count = 10_000
    many = kalman.StateSpace(*(part.repeat(count, axis=0) for part in given))
    draws = kalman.draw_coefficients(many, y.repeat(count, axis=0), np.random.default_rng(1))
    z = (draws[:, 1:] - theirs.smoothed_state.T) / np.sqrt(theirs.smoothed_state_cov.diagonal())
    assert np.abs(z.mean(axis=0)).max() < 5 / np.sqrt(count)
    assert np.abs(z.var(axis=0) - 1).max() < 5 * np.sqrt(2 / count)


def test_shrinkage_shocks_are_the_logit_of_an_arcsine():
    shocks = model.draw_shocks((5_000,), np.random.default_rng(0))
    assert stats.kstest(1 / (1 + np.exp(-shocks)), "arcsine").pvalue > 1e-3


def pinned(agent, readings):
    """A state that is sure of each least-squares fit and of its residuals' variance."""
    state, rng = agent.start(), np.random.default_rng(0)
    for reading in readings:
        state, _ = agent.update(state, reading, rng)
    rows = design.rows(state.design, state.window, len(readings))
    slopes, logs = [], []
    for x, y, floors in zip(*rows[:3], strict=True):
        x, y = x[2:][floors[2:] < 1], y[2:][floors[2:] < 1]
        slopes.append(np.linalg.lstsq(x, y)[0])
        logs.append([np.log(np.var(y - x @ slopes[-1]))])
    parameters, now, (mean, covariance) = state.cloud
    slopes, logs = (np.repeat(a, len(mean) // len(a), axis=0) for a in (slopes, logs))
    parameters = parameters._replace(volatility=logs * [1, 0, 0], levels=parameters.levels - 100)
    moments = kalman.Moments(slopes, 0 * covariance)
    return state._replace(cloud=type(state.cloud)(parameters, now._replace(logs=logs), moments))


@pytest.fixture(scope="module")
def var():
    """A pinned VAR(2), its data, and the same VAR fitted in levels by least squares."""
    rng, y = np.random.default_rng(0), np.zeros((80, 3))
    for t in range(2, len(y)):
        shocks = np.cumsum(rng.standard_normal(3))
        y[t] = 0.8 * y[t - 1] + 0.2 * y[t - 1, ::-1] - 0.3 * y[t - 2] + shocks
    y = y * [1, 30, 0.1] + [5, 0, -2]
    x = np.hstack([np.ones((len(y) - 2, 1)), y[1:-1], y[:-2]])
    fit = np.linalg.lstsq(x, y[2:])[0]
    slopes, noise = fit[1:].reshape(2, 3, 3).mT, np.cov((y[2:] - x @ fit).T, bias=True)
    agent = make_joint_agent("tvp_var_sv")
    state = pinned(agent, [JointReading(dict(zip("abc", row, strict=True))) for row in y])
    return (
        agent,
        state,
        lambda h: (forecast(y, slopes, fit[0], h)[-1], forecast_cov_at(slopes, noise, h)),
    )


def forecast_cov_at(slopes, noise, steps):
    responses = [np.zeros((3, 3)), np.eye(3)]
    for _ in range(steps):
        responses.append(slopes[0] @ responses[-1] + slopes[1] @ responses[-2])
    return forecast_cov(np.array(responses[1:]), noise, steps)[-1]


@pytest.mark.parametrize("steps", [1, 5])
def test_pinned_triangular_form_forecasts_as_a_var_in_levels(var, steps):
    """Coefficients are drawn with an sd of 1e-5. Later covariances rest on 256 draws."""
    agent, state, theirs = var
    (mean, covariance), ours = theirs(steps), agent.predict(state, steps, np.random.default_rng(0))
    sds = np.sqrt(covariance.diagonal())
    assert (ours.loc - mean) / sds == pytest.approx(0, abs=1e-5)
    gap = (ours.matrix * ours.df / (ours.df - 2) - covariance) / np.outer(sds, sds)
    assert gap == pytest.approx(0, abs=1e-6 if steps == 1 else 4 * np.sqrt(2 / 256))


def test_variable_known_at_the_edge_conditions_those_before_and_after_it(var):
    agent, state, theirs = var
    mean, covariance = theirs(1)
    ours = agent.predict(state, 1, np.random.default_rng(0), [{"b": 40.0}])
    slopes = covariance[1] / covariance[1, 1]
    left = (covariance.diagonal() - slopes * covariance[1])[::2]
    assert ours.loc == pytest.approx(mean + slopes * (40 - mean[1]), rel=1e-5)
    assert [ours.marginal(name).sd ** 2 for name in "ac"] == pytest.approx(left, rel=1e-5)


@pytest.mark.parametrize("steps", [1, 3])
def test_pinned_direct_regression_without_lags_is_least_squares_on_the_predictor(steps):
    x, noise = np.random.default_rng(0).standard_normal((2, 60))
    y, start = 7 + np.roll(x, steps) + noise, max(steps, 2)
    agent = make_agent("rolling_sv", lags=0, steps=[steps])
    readings = [Reading(b, predictors={"x": 50 + 9 * a}) for a, b in zip(x, y, strict=True)]
    density = agent.predict(pinned(agent, readings), steps, np.random.default_rng(0))
    line = np.polyfit(x[start - steps : -steps], y[start:], 1)
    assert density.mean == pytest.approx(np.polyval(line, x[-1]))
    assert density.sd == pytest.approx(
        np.std(y[start:] - np.polyval(line, x[start - steps : -steps]))
    )
