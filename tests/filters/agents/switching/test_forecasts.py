"""`ms_var` as an agent: its densities, its figures and its fallbacks."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from switching_model import ONE, TWO, run, simulate

from densecast.filters import JointReading, Reading, make_agent, make_joint_agent
from densecast.filters.agents.switching.model import compare, infer
from densecast.filters.agents.switching.paths import begin, follow
from densecast.filters.agents.switching.sample import tabulate

RNG = np.random.default_rng(0)  # the agent draws nothing


def assert_uniform(pits):
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    outside = int((np.abs(np.array(pits) - 0.5) > 0.45).sum())
    assert stats.binomtest(outside, len(pits), 0.1).pvalue > 1e-3


@pytest.fixture(scope="module")
def one():
    y, regimes = simulate(ONE, 1_000)
    return y[:, 0], regimes, run(make_agent("ms_var"), y[:, 0])


@pytest.fixture(scope="module")
def two():
    agent, y = make_joint_agent("ms_var", priors="paper", window=1_000), simulate(TWO, 1_000)[0]
    return agent, y, run(agent, y, refit_every=100)


def test_each_regime_ahead_has_the_exact_mean_and_covariance():
    last, first, steps = np.array([0.4, -1.0]), np.array([0.3, 0.7]), 4
    found = follow(*begin(TWO, np.zeros((2, 2)), last, first), np.full((steps, 2), np.nan))
    masses, sums, squares = np.zeros(2), np.zeros((2, 2)), np.zeros((2, 2, 2))
    for path in product(range(2), repeat=steps):
        mass = (first @ TWO.transition)[path[0]] * TWO.transition[path[:-1], path[1:]].prod()
        mean, covariance = last, np.zeros((2, 2))
        for s in path:
            slopes = TWO.coefficients[s, 1:]
            mean = TWO.coefficients[s, 0] + mean @ slopes
            covariance = slopes.T @ covariance @ slopes + TWO.covariances[s]
        masses[s] += mass
        sums[s] += mass * mean
        squares[s] += mass * (covariance + np.outer(mean, mean))
    means = sums / masses[:, None]
    assert found.weights == pytest.approx(masses)
    assert found.means[:, :2] == pytest.approx(means)
    expected = squares / masses[:, None, None] - means[..., None] * means[:, None]
    assert found.covariances[:, :2, :2] == pytest.approx(expected)


def test_one_regime_without_a_prior_is_least_squares():
    y = simulate(ONE, 80)[0][:, 0]
    agent = make_agent("ms_var", priors="paper", regimes=1, lags=2, shrinkage=1e-6)
    density = agent.predict(run(agent, y, refit_every=80)[-1][0], 1, RNG)
    x, last = np.column_stack([np.ones(78), y[1:-1], y[:-2]]), np.array([1.0, y[-1], y[-2]])
    slopes, squares = np.linalg.lstsq(x, y[2:])[:2]
    leverage = last @ np.linalg.solve(x.T @ x, last)
    assert density.mean == pytest.approx(last @ slopes, abs=1e-5)
    variance = squares[0] / (78 - 3) * (1 + leverage)
    assert density.components[0].scale ** 2 == pytest.approx(variance, rel=2 / 78)


@pytest.mark.parametrize("weighting", ["standard", "unrestricted", "restricted"])
@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.slow
def test_forecasts_of_its_own_model_are_calibrated(one, weighting, steps):
    (y, _, after), agent = one, make_agent("ms_var", weighting=weighting)
    origins = range(100, len(y) - steps, max(steps, 2))
    assert_uniform([agent.predict(after[t][0], steps, RNG).cdf(y[t + steps]) for t in origins])


@pytest.mark.parametrize("steps", [1, 3])
def test_joint_forecasts_of_its_own_model_are_calibrated(two, steps):
    agent, y, after = two
    pits = []
    for t in range(200, len(y) - steps, 3):
        density, (a, b) = agent.predict(after[t][0], steps, RNG), y[t + steps]
        pits += [density.marginal("a").cdf(a), density.condition({"a": a}).marginal("b").cdf(b)]
    assert_uniform(pits)


def test_two_regimes_score_better_than_one_where_there_are_two(one):
    (y, _, after), agent = one, make_agent("ms_var", regimes=1)
    scores = [
        [agent.predict(states[t][0], 1, RNG).log_density(y[t + 1]) for t in range(100, 499)]
        for states in (after, run(agent, y[:500]))
    ]
    assert stats.ttest_rel(*scores, alternative="greater").pvalue < 1e-3


def test_filter_on_line_agrees_with_a_pass_over_the_window():
    y = simulate(TWO, 110)[0]
    y[104, 0] = np.nan
    agent = make_joint_agent("ms_var")
    state = run(agent, y, refit_every=100)[-1][0]
    state, _ = agent.update(state, JointReading({"a": 0.0, "b": 1.0}, gap=3), RNG)
    state, _ = agent.update(state, JointReading({"a": 0.5, "b": 0.5}), RNG)
    sample = tabulate(state.window, state.frame, 2)
    expected = infer(state.model, sample, compare(state.model, sample)).filtered[sample.slots]
    assert state.age == 12
    assert state.filtered == pytest.approx(expected[-12:], abs=1e-12)


def test_figures_find_the_regimes_and_hindsight_finds_them_better(one):
    _, regimes, after = one
    smoothed = {f.back: f.value for f in after[-1][1].figures if f.name == "regime_2_smoothed"}
    filtered = {
        back: f.value
        for back, (_, info) in enumerate(after[:-241:-1])
        for f in info.figures
        if f.name == "regime_2_filtered"
    }
    misses = [
        np.mean([(shares[back] - regimes[-1 - back]) ** 2 for back in filtered])
        for shares in (smoothed, filtered)
    ]
    assert len(smoothed) == 240
    assert misses[0] < misses[1] < regimes.var() / 2


def test_figures_give_the_parameters_in_the_units_of_the_stream(two):
    found = {(f.name, f.variable, f.other_variable): f.value for f in two[2][-1][1].figures}
    error = 4 * np.sqrt(2 * 2.0**2 / 300)  # of the least certain: the rarer regime's variance
    for i, (k, name), (j, other) in product(range(2), enumerate("ab"), enumerate("ab")):
        regime = f"regime_{i + 1}"
        expected = {
            (f"{regime}_intercept", name, None): (TWO.coefficients[i, 0, k], error),
            (f"{regime}_lag_1", name, other): (TWO.coefficients[i, 1 + j, k], error / 2),
            (f"{regime}_covariance", name, other): (TWO.covariances[i, k, j], error),
            (f"{regime}_to_{j + 1}", None, None): (TWO.transition[i, j], 4 * np.sqrt(0.16 / 300)),
        }
        for key, (value, tolerance) in expected.items():
            assert found[key] == pytest.approx(value, abs=tolerance)


def test_predictor_known_ahead_conditions_the_forecast():
    y, agent, joint = simulate(TWO, 100)[0], make_agent("ms_var"), make_joint_agent("ms_var")
    state = agent.start()
    for a, b in y.tolist():
        state, _ = agent.update(state, Reading(a, predictors={"b": b}), RNG)
    together = run(joint, y, refit_every=101)[-1][0]
    nowcast, both = agent.predict(state, 1, RNG, [{"b": 2.0}]), joint.predict(together, 1, RNG)
    normals = [stats.multivariate_normal(part.loc, part.matrix) for part in both.components]
    grid = np.column_stack([np.linspace(-15, 15, 3_001), np.full(3_001, 2.0)])
    heights = both.weights @ [each.pdf(grid) for each in normals]
    assert nowcast.mean == pytest.approx(heights @ grid[:, 0] / heights.sum(), abs=1e-8)


def test_outlier_widens_the_forecast_and_then_leaves_no_trace(one):
    y, _, clean = one
    spoilt, agent = y[:300].copy(), make_agent("ms_var")
    spoilt[230] += 200
    after = run(agent, spoilt)
    assert "outlier" in after[230][1].remark
    assert agent.predict(after[230][0], 1, RNG).sd > 50
    assert after[240][1].remark is None
    for t in (240, 299):  # 4 rows of 240 are lost, which is worth sqrt(4) / 240 of an error each
        found, expected = (agent.predict(each[t][0], 1, RNG) for each in (after, clean))
        assert found.quantile([0.1, 0.9]) == pytest.approx(
            expected.quantile([0.1, 0.9]), abs=0.25 * expected.sd
        )


def test_short_history_gets_one_regime_and_says_so(one):
    after = one[2]
    assert "too few" in after[20][1].remark
    assert [f.name for f in after[20][1].figures] == ["regime_1_filtered"]
    assert after[49][1].remark is None


def test_too_many_coefficients_make_it_abstain_and_say_so():
    agent = make_joint_agent("ms_var", lags=24, regimes=3, switch_slopes=True)
    state, info = run(agent, np.random.default_rng(0).standard_normal((5, 6)))[-1]
    assert agent.predict(state, 1, RNG) is None
    assert "lower `lags`" in info.remark
