import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.api import VAR

from densecast.config.errors import InputError
from densecast.filters import JointReading, Reading, make_agent, make_joint_agent
from densecast.filters.agents.regressions.autoregression import Dynamics, project
from densecast.filters.agents.spread import Spread

RNG = np.random.default_rng(0)
SLOPES = np.array([[[0.5, 0.3], [0.0, 0.6]], [[-0.3, 0.0], [0.2, 0.1]]])
NOISE = np.array([[1.0, 0.6], [0.6, 1.0]])
AUTHORS = {
    "var-1": 1,
    "var-3": 3,
    "var-12": 12,
    "var-1-3-9": [1, 3, 6, 9],
    "var-1-6-12": [1, 6, 12],
}


def simulate(size):
    y = np.random.default_rng(1).multivariate_normal([1, 0], NOISE, size)
    for t in range(2, size):
        y[t] += SLOPES[0] @ y[t - 1] + SLOPES[1] @ y[t - 2]
    return y


def readings(y, names="ab"):
    return [JointReading(dict(zip(names, row, strict=True))) for row in y.tolist()]


def states(agent, data):
    after = [agent.start()]
    for datum in data:
        after.append(agent.update(after[-1], datum, RNG)[0])
    return after[1:]


def test_var_with_a_vague_prior_is_least_squares():
    """The prior's weight is 1e-8 of a row's, and the filter rounds by 1e-16 of its inverse."""
    y, agent = simulate(100), make_joint_agent("var", lags=2, prior_sd=1e4)
    state = states(agent, readings(y))[-1]
    expected = VAR(np.vstack([y[:1], y])).fit(2).forecast(y[-2:], 5)  # y[0] stands in before it
    found = [agent.predict(state, steps, RNG).loc for steps in range(1, 6)]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("steps", [1, 2, 6])
def test_projection_carries_noise_and_doubt_as_statsmodels_does(steps):
    y = simulate(100)
    fitted = VAR(y).fit(2)
    noise = Spread(fitted.sigma_u, fitted.sigma_u, 10)
    model = Dynamics(np.array([1, 2]), fitted.params, np.zeros((5, 5)), noise)
    where = y[-2:], np.array([steps, steps]), np.array([0, 1])
    np.testing.assert_allclose(project(model, *where)[1], fitted.mse(steps)[-1])

    doubt = np.linalg.inv(fitted.endog_lagged.T @ fitted.endog_lagged)
    nudged = [fitted.params + 1e-6j * nudge for nudge in np.eye(10).reshape(10, 5, 2)]
    gradient = np.array([iterate(each, y, steps).imag / 1e-6 for each in nudged])
    extra = gradient.T @ np.kron(doubt, fitted.sigma_u) @ gradient
    found = project(model._replace(doubt=doubt), *where)[1]
    np.testing.assert_allclose(found, fitted.mse(steps)[-1] + extra)


def iterate(coefficients, y, steps):
    path = list(y[-2:])
    for _ in range(steps):
        path.append(np.concatenate([[1], path[-1], path[-2]]) @ coefficients)
    return path[-1]


def test_paper_settings_give_the_matrix_normal_filter():
    y, agent = simulate(80), make_joint_agent("tvp_var", lags=[1, 3], priors="paper")
    mean, covariance, noise = np.eye(5, 2, k=-1), 0.1 * np.eye(5), 0.01 * np.eye(2)
    for t in range(3, len(y) + 1):
        x, covariance = np.concatenate([[1], y[t - 1], y[t - 3]]), covariance / 0.99
        q = 1 + x @ covariance @ x
        if t < len(y):
            error, gain = y[t] - x @ mean, covariance @ x / q
            mean, covariance = mean + np.outer(gain, error), covariance - np.outer(gain, gain) * q
            noise = 0.95 * noise + 0.05 * np.outer(error, error) / q
    density = agent.predict(states(agent, readings(y))[-1], 1, RNG)
    np.testing.assert_allclose(density.loc, x @ mean)
    np.testing.assert_allclose(density.matrix, q * noise)
    assert density.df == pytest.approx(18)


@pytest.mark.parametrize("name", ["var", "tvp_var"])
@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.slow
def test_forecasts_of_a_var_are_calibrated_jointly(name, steps):
    y, agent = simulate(600), make_joint_agent(name)
    after, pits = states(agent, readings(y)), []
    for t in range(100, 597, 3):
        density, (a, b) = agent.predict(after[t], steps, RNG), y[t + steps]
        pits += [density.marginal("a").cdf(a), density.condition({"a": a}).marginal("b").cdf(b)]
    scores = stats.norm.ppf(pits)
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert 1e-3 < stats.chi2.cdf(scores @ scores, len(scores)) < 1 - 1e-3


@pytest.mark.parametrize("name", ["dlm", "tvp_var"])
def test_paper_prior_gives_way_when_values_are_too_large_for_it(name):
    paper = make_agent(name, priors="paper")
    scaled = make_agent(name, **paper.settings.model_dump(exclude={"priors"}))
    data = [Reading(a, 1, {"b": 1e30 * b}) for a, b in simulate(30)]
    state, info = paper.update(states(paper, data[:-1])[-1], data[-1], RNG)
    assert "scaled prior" in info.remark
    assert paper.predict(state, 2, RNG) == scaled.predict(state, 2, RNG)


def test_outlier_in_the_lags_is_not_extrapolated():
    y = simulate(200)[:, 0]
    y[-2] += 1_000
    for agent in map(make_agent, ["var", "dlm"]):
        assert abs(agent.predict(states(agent, map(Reading, y))[-1], 1, RNG).loc) < 20


def test_edge_conditions_the_joint_forecast():
    y, agent = simulate(60), make_joint_agent("tvp_var")
    state = states(agent, readings(y))[-1]
    expected = agent.predict(state, 2, RNG).condition({"b": 4.0}).marginal("a")
    found = agent.predict(state, 2, RNG, [{}, {"b": 4.0}])
    assert found.marginal("a").to_dict() == pytest.approx(expected.to_dict())
    assert found.marginal("b").quantile([0.1, 0.9]).tolist() == [4, 4]


def test_predictor_is_a_further_variable():
    y, alone, both = simulate(60), make_agent("var"), make_joint_agent("var")
    state = states(alone, [Reading(a, 1, {"b": b}) for a, b in y])[-1]
    expected = both.predict(states(both, readings(y))[-1], 3, RNG).marginal("a")
    assert alone.predict(state, 3, RNG).to_dict() == pytest.approx(expected.to_dict())


def test_variable_that_is_behind_is_forecast_from_where_it_stopped():
    y, agent = simulate(200), make_joint_agent("var")
    state = states(agent, readings(y))[-1]
    expected = agent.predict(state, 2, RNG, [{"a": 2.0}]).marginal("b")
    found = agent.predict(agent.update(state, JointReading({"a": 2.0}), RNG)[0], 1, RNG)
    bound = 6 / len(y)  # the second fit has one more row
    assert found.marginal("b").loc == pytest.approx(expected.loc, abs=bound)
    assert found.marginal("b").scale == pytest.approx(expected.scale, rel=bound)


@pytest.mark.parametrize("lags", [0, 61, [], [1, 0], "two"], ids=str)
def test_bad_lags_are_refused_by_name(lags):
    with pytest.raises(InputError, match="for agent tvp_var, lags"):
        make_agent("tvp_var", lags=lags)


@pytest.mark.parametrize("name", AUTHORS)
@pytest.mark.slow
def test_paper_settings_rebuild_the_agents_of_mcalinn_et_al(datasets, name):
    folder = datasets / "us-macro-agents"
    agent = make_joint_agent("tvp_var", lags=AUTHORS[name], priors="paper")
    history = pd.read_csv(folder / "history.csv", index_col=0).sort_index(axis=1)
    history = history.iloc[history.index.get_loc("1986-01") - agent.settings.lags[-1] :]
    after = states(agent, readings(history.to_numpy(), history.columns))
    ours = [agent.predict(state, 1, RNG).loc for state in after[-181:-1]]
    events = map(json.loads, (folder / "joint.jsonl").read_text().splitlines())
    given = [event["density"] for event in events if event.get("agent") == name][-180:]
    theirs = pd.DataFrame([each["loc"] for each in given], columns=given[0]["variables"])
    outcomes = history.to_numpy()[-180:]
    msfes = [((each - outcomes) ** 2).mean(axis=0) for each in (ours, theirs[history.columns])]
    np.testing.assert_allclose(*msfes, rtol=0.05)
