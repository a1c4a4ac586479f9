import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.sandwich_covariance import weights_uniform

from densecast.filters.evaluation import (
    clark_west,
    cumulative_difference,
    diebold_mariano,
    relative_skill,
    sign_ratio,
)

NAN = np.nan


def overlapping(rng, size, steps):
    return np.convolve(rng.normal(size=size + steps - 1), np.ones(steps), "valid")


def corrected_t(series, steps, **kernel):
    options = {"maxlags": steps - 1, "use_correction": False, **kernel}
    fit = sm.OLS(series, np.ones(n := len(series))).fit(cov_type="HAC", cov_kwds=options)
    return fit.tvalues[0] * np.sqrt((n + 1 - 2 * steps + steps * (steps - 1) / n) / n)


def test_diebold_mariano_at_one_step_is_the_paired_t_test():
    losses, baseline = np.random.default_rng(1).gamma(2, size=(2, 25))
    assert diebold_mariano(losses, baseline) == pytest.approx(stats.ttest_rel(losses, baseline)[:2])


@pytest.mark.parametrize("steps", [1, 2, 4])
def test_both_tests_agree_with_the_hac_regressions_of_statsmodels(steps):
    rng = np.random.default_rng(2)
    e, b = overlapping(rng, 80, steps), overlapping(rng, 80, steps)
    t = corrected_t(e**2 - b**2, steps, kernel=weights_uniform)
    assert diebold_mariano(e**2, b**2, steps) == pytest.approx((t, 2 * stats.t.sf(abs(t), 79)))
    t = corrected_t(b**2 - (e**2 - (b - e) ** 2), steps, kernel=weights_uniform)
    assert clark_west(e, b, steps) == pytest.approx((t, stats.t.sf(t, 79)))


def test_negative_variance_falls_back_on_bartletts_weights():
    losses = np.tile([3.0, 0.0], 10)
    assert diebold_mariano(losses, np.ones(20), 2).statistic == pytest.approx(
        corrected_t(losses - 1, 2)
    )


def test_diebold_mariano_keeps_its_size_only_if_told_of_the_overlap():
    rng, runs = np.random.default_rng(3), 1_000
    series = [overlapping(rng, 200, 4) for _ in range(runs)]
    told, untold = (
        np.mean([diebold_mariano(each, 0 * each, steps).p_value < 0.05 for each in series])
        for steps in (4, 1)
    )
    assert told == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / runs))
    assert untold > 0.2  # the standard error is half the true one, so 33% is expected


def test_periods_on_either_side_of_a_gap_are_not_neighbours():
    losses = np.random.default_rng(4).normal(size=30).cumsum()
    spaced = np.column_stack([losses, NAN * losses]).ravel()
    alone = diebold_mariano(losses, 0 * losses).statistic
    assert diebold_mariano(spaced, np.zeros(60), 2).statistic == pytest.approx(
        alone * (28 / 30) ** 0.5
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_statistic_is_free_of_units(scale):
    losses, baseline = np.random.default_rng(5).gamma(2, size=(2, 25))
    assert diebold_mariano(scale * losses, scale * baseline, 2) == pytest.approx(
        diebold_mariano(losses, baseline, 2)
    )


@pytest.mark.parametrize("losses", [[], [1.0], [1, 2], [NAN, 1, 2], [0, 0, 0], [0.1, 0.1, 0.1]])
def test_too_few_or_constant_differences_give_no_verdict(losses):
    assert np.isnan(diebold_mariano(losses, np.zeros(len(losses)), 2)).all()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"shapes \(2,\) and \(1,\)"):
        diebold_mariano([1, 2], [1])
    with pytest.raises(ValueError, match="steps is 0"):
        clark_west([1, 2], [1, 3], 0)
    with pytest.raises(ValueError, match="a loss is below 0"):
        relative_skill([0], [0], [-1])


def test_running_sums_and_sign_ratios_use_shared_periods():
    assert cumulative_difference([1, NAN, 5, 2], [0, 9, 1, NAN]).tolist() == [1, 1, 5, 5]
    assert sign_ratio([1, -1, 2, NAN, 3], [2, -3, -1, 1, 1]) == 0.75


def test_relative_skill_is_the_geometric_mean_of_ratios_on_shared_tasks():
    rng = np.random.default_rng(6)
    losses = np.where(rng.random((40, 5)) < 0.6, rng.gamma(2, size=(40, 5)), NAN)

    def ratio(a, b):
        shared = ~np.isnan(a + b)
        return a[shared].mean() / b[shared].mean()

    expected = [stats.gmean([ratio(a, b) for b in losses.T]) for a in losses.T]
    assert relative_skill(*np.indices((40, 5)).reshape(2, -1), losses.ravel()) == pytest.approx(
        expected
    )


def test_perfect_and_lone_names_leave_the_others_skill_alone():
    skill = relative_skill([0, 0, 0, 1, 0], [0, 1, 2, 3, 4], [1, 4, 0, 7, NAN])
    assert skill == pytest.approx([0.5, 2, 0, NAN, NAN], nan_ok=True)
    assert relative_skill([], [], []).shape == (0,)
