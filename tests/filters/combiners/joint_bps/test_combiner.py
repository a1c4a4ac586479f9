"""Exact cases, filter against sampler, calibration, and what the defaults learn."""

import bps_joint_reference as reference
import numpy as np
import pytest
from bps_joint_panels import bands, in_units, log_scores, simulate
from panels import run
from scipy import stats

from densecast.config.methods.combiners import BpsSettings, JointBpsSettings
from densecast.filters.combiners import JointCase, make_joint_combiner
from densecast.filters.joint import JointNormal

QUICK = make_joint_combiner("bps", particles=128, sweeps=6, window=30)


def points(cases):
    x = np.array([[agent.values[0] for agent in case.panel.values()] for case in cases])
    return x.swapaxes(1, 2), np.array([list(case.observed.values()) for case in cases])


def unchecked(**options):
    """The paper's model, with settings beyond their ranges."""
    bps = make_joint_combiner("bps", priors="paper", particles=32, sweeps=2, window=7)
    bps.settings = bps.settings.model_copy(update=options)
    return bps


def test_one_table_of_settings_serves_both_models():
    assert JointBpsSettings.model_fields.keys() == BpsSettings.model_fields.keys()


@pytest.mark.parametrize("refit_every", [0, 3])
def test_known_noise_gives_the_textbook_discount_dlm(refit_every):
    cases = simulate(20, kinds=("point",))
    x, y = points(cases)
    bps = unchecked(prior_df=1e26, residual_variance=0.8, state_discount=0.9)
    model = reference.Model(x, 0 * x, None, None, y, delta=0.9, variances=(0.001, 1, 1, 1))
    posteriors, _ = reference.forward(model, x[:, None], [0.8 * np.eye(3)[None]] * len(y))
    predictions, _ = run(bps, cases, refit_every=refit_every)
    for ours, (m, C), F in zip(predictions[1:], posteriors, reference.design(x[1:]), strict=False):
        marginals = [ours.density.marginal(v) for v in "abc"]
        variances = np.diag(F @ C[0] @ F.T) / 0.9 + 0.8
        assert [each.mean for each in marginals] == pytest.approx(F @ m[0], rel=1e-7)
        assert [each.sd**2 for each in marginals] == pytest.approx(variances, rel=1e-7)
        assert ours.weights["b"][:, 0] == pytest.approx(m[0, 5:8], abs=1e-7)


@pytest.mark.parametrize("refit_every", [0, 3])
def test_known_coefficients_give_the_student_t_of_a_discount_wishart(refit_every):
    cases = simulate(20, kinds=("point",))
    x, y = points(cases)
    bps = unchecked(
        weight_variance=1e-24, intercept_variance=1e-24, residual_variance=1, variance_discount=0.9
    )
    ours, n, D = log_scores(run(bps, cases, refit_every=refit_every)[0], cases), 7, 7 * np.eye(3)
    for score, error in zip(ours, y - x.mean(axis=2), strict=True):
        assert score == pytest.approx(stats.multivariate_t.logpdf(error, None, D / n, n), abs=1e-6)
        n, D = 0.9 * (n + 1), 0.9 * (D + np.outer(error, error))


def test_late_variable_and_agent_leave_what_was_learned_about_the_others():
    cases, bps = simulate(20, kinds=("point",)), unchecked(prior_df=1e26, residual_variance=0.8)
    early = [
        JointCase({n: a.select(["b", "c"]) for n, a in panel.items()}, {v: y[v] for v in "bc"})
        for panel, y in cases
    ]
    for panel, _ in cases:
        panel["3"] = panel["0"].select(["a"])
    expected, _ = run(bps, early, refit_every=3)
    ours, _ = run(bps, early[:10] + cases[10:], refit_every=3)
    for v in "bc":
        assert bands(ours, v) == pytest.approx(bands(expected, v), rel=1e-7)
    assert ours[10].weights["a"][:, 0] == pytest.approx(1 / 4)


def last_forecasts(cases, refit_every, **options):
    """The last case's quantiles and correlation, once for each of 12 repeats."""
    bps, rows = make_joint_combiner("bps", sweeps=18, **options), []
    for seed in range(12):
        rng, state = np.random.default_rng([seed, refit_every]), bps.start()
        for t, case in enumerate(cases[:-1], 1):
            state, _ = bps.update(state, case, rng)
            if refit_every and t % refit_every == 0:
                state, _ = bps.refit(state, rng)
        last = bps.predict(state, cases[-1].panel, rng)
        rows.append([*bands([last], "a")[0], *bands([last], "b")[0]])
        rows[-1].append(last.density.correlation()[0, 1])
    return rows


def gap(window=60, **options):
    """Between filter and sampler, in standard errors that are estimated from the repeats."""
    cases = simulate(19, noise=(0.2, 1.5, 0.7), variables="ab", stated=0.0)
    del cases[7].observed["a"]
    for case in cases[:10]:
        del case.panel["2"]
    both = (
        last_forecasts(cases, 0, particles=512),
        last_forecasts(cases, 6, window=window, **options),
    )
    return np.abs(stats.ttest_ind(*both, equal_var=False).statistic).max()


@pytest.mark.parametrize("window", [60, 8])
@pytest.mark.slow
def test_filter_and_sampler_give_the_same_forecast(window):
    assert gap(window) < 6


def test_comparison_of_filter_and_sampler_fails_when_their_models_differ():
    assert gap(prior_df=15) > 6


def uniformity(residual):
    """The p-value of the PITs of a, and of b given a, on series from the undiscounted model."""
    priors = {"weight_variance": 0.1, "intercept_variance": 0.2, "residual_variance": 0.5}
    fixed = {"state_discount": 1, "variance_discount": 1, "particles": 128, "sweeps": 6}
    bps, rng, pits = (
        make_joint_combiner("bps", priors="paper", **priors, **fixed),
        np.random.default_rng(0),
        [],
    )
    covariance = np.array([[1.0, 0.5], [0.5, 0.6]])
    for seed in range(50):
        V, cases = stats.invwishart.rvs(8, 7 * residual * np.eye(2), random_state=rng), []
        intercepts, weights = rng.normal(0, 0.2**0.5, 2), rng.normal(0.5, 0.1**0.5, (2, 2))
        for means in rng.normal(0, 2, (10, 2, 2)):
            x = means + rng.multivariate_normal([0, 0], covariance, 2)
            a, b = intercepts + (weights * x).sum(axis=0) + rng.multivariate_normal([0, 0], V)
            panel = {str(j): JointNormal("ab", means[j], covariance) for j in range(2)}
            cases.append(JointCase(panel, {"a": a, "b": b}))
        for each, (_, y) in zip(run(bps, cases, refit_every=4, seed=seed)[0], cases, strict=True):
            given = each.density.condition({"a": y["a"]})
            pits += [each.density.marginal("a").cdf(y["a"]), given.marginal("b").cdf(y["b"])]
    tails = int((np.abs(np.array(pits) - 0.5) > 0.45).sum())
    return min(stats.kstest(pits, "uniform").pvalue, stats.binomtest(tails, len(pits), 0.1).pvalue)


@pytest.mark.slow
def test_pits_are_uniform_on_data_from_the_model():
    assert uniformity(0.5) > 1e-3


@pytest.mark.slow
def test_pits_are_not_uniform_on_data_from_another_model():
    assert uniformity(3.0) < 1e-3


@pytest.mark.parametrize(
    "fault",
    [
        {"bias": 2.0},
        {"confidence": 3.0},
        {"confidence": 0.4},
        {"correlation": 0.8, "stated": 0.0},
        {"correlation": 0.0, "stated": 0.8},
    ],
    ids=str,
)
@pytest.mark.slow
def test_most_of_what_a_shared_fault_costs_is_won_back(fault):
    cases = simulate(150, **fault)
    sound = simulate(150, correlation=fault.get("correlation", 0.5))
    pool = make_joint_combiner("equal_pool")
    ours, faulty, best = (
        log_scores(run(combiner, given)[0][50:], cases[50:]).mean()
        for combiner, given in ((QUICK, cases), (pool, cases), (pool, sound))
    )
    assert ours - faulty > (best - faulty) / 2 > 0


def test_each_variable_gives_the_weight_to_its_own_good_agent():
    cases = simulate(150, noise=((0.1, 2.0), (2.0, 0.1), (2.0, 2.0)), variables="ab")
    predictions, _ = run(QUICK, cases)
    for good, v in enumerate("ab"):
        weights = np.mean([each.weights[v][:, 0] for each in predictions[75:]], axis=0)
        assert weights[good] > 2 * np.delete(weights, good).max()


def test_points_in_the_tens_of_thousands_do_about_as_well_as_their_average_from_the_start():
    factors, shifts = dict.fromkeys("abc", 300.0), dict.fromkeys("abc", 4e4)
    cases = [
        JointCase(
            {name: in_units(agent, factors, shifts) for name, agent in panel.items()},
            {v: 300 * y + 4e4 for v, y in observed.items()},
        )
        for panel, observed in simulate(50, noise=(0.05,) * 6, kinds=("point",))
    ]
    (x, y), (predictions, _) = points(cases), run(QUICK, cases)
    ours = np.transpose([bands(predictions, v)[:, 1] for v in "abc"])
    assert np.all(np.linalg.norm(ours - y, axis=0) < 1.2 * np.linalg.norm(x.mean(2) - y, axis=0))


def test_figures_name_their_variable_and_leave_out_what_was_not_forecast_or_observed():
    cases, rng = simulate(6, noise=(0.3, 0.3)), np.random.default_rng(0)
    _, state = run(QUICK, cases[:5])
    panel = cases[5].panel | {"1": cases[5].panel["1"].select(["b", "c"])}
    state, info = QUICK.update(state, JointCase(panel, {"a": 10.0, "b": 10.0}), rng)
    assert {(each.name, each.variable, each.agent, each.other) for each in info.figures} == {
        *(("intercept", v, None, None) for v in "abc"),
        *(("coefficient", v, agent, None) for v, agent in ("a0", "b0", "b1", "c0", "c1")),
        *(("mutual_r2", "b", agent, None) for agent in "01"),
        ("correlation", "b", "0", "1"),
        *(("cross_correlation", "a", "0", agent) for agent in "01"),
        ("kl_divergence", None, None, None),
    }
    _, info = QUICK.refit(state, rng)
    rows = [each for each in info.figures if each.name == "retrospective_coefficient"]
    assert np.bincount([each.back for each in rows]).tolist() == [5, 6, 6, 6, 6, 6]
    assert 1 <= info.ess <= 6 * 32
    assert np.isfinite(info.rhat)


def test_coefficients_and_intercepts_match_the_textbook_filter_and_smoother():
    cases, rng = simulate(6, kinds=("point",)), np.random.default_rng(0)
    x, y = points(cases)
    bps = unchecked(prior_df=1e26, residual_variance=0.8, state_discount=0.7, sweeps=270)
    model = reference.Model(x, 0 * x, None, None, y, delta=0.7, variances=(0.001, 1, 1, 1))
    posteriors, _ = reference.forward(model, x[:, None], [0.8 * np.eye(3)[None]] * len(y))
    state, online = bps.update(run(bps, cases[:-1])[1], cases[-1], rng)

    def table(info, prefix, back):
        rows = [f for f in info.figures if f.name in (prefix + "intercept", prefix + "coefficient")]
        rows = sorted((f.variable, f.agent or "", f.value) for f in rows if f.back == back)
        return np.array([row[2] for row in rows])

    smoothed, (_, info) = posteriors[-1][0][0], bps.refit(state, rng)
    assert table(online, "", 0) == pytest.approx(smoothed, abs=1e-7)
    variances = np.diag(posteriors[-1][1][0])
    for back, (m, C) in enumerate(reversed(posteriors)):
        if back:
            smoothed = 0.3 * m[0] + 0.7 * smoothed
            variances = 0.3 * np.diag(C[0]) + 0.49 * variances
        errors = np.abs(table(info, "retrospective_", back) - smoothed)
        assert np.all(errors < 5 * np.sqrt(variances / (80 * 32)))  # every third kept sweep
