import numpy as np
import pytest
import scoringrules as sr
from scipy import stats

from densecast.config.settings import HUB_LEVELS
from densecast.filters.densities import (
    Domain,
    Histogram,
    Mixture,
    Normal,
    Point,
    Quantiles,
    Samples,
    StudentMixture,
    StudentT,
)
from densecast.filters.scores import pit, score, score_all, wis

NUMPY = {"backend": "numpy"}
VALUES = np.random.default_rng(1).normal(size=50)
LOCS, SCALES, WEIGHTS = np.array([[-1, 0.5, 3], [1, 0.5, 2], [0.2, 0.5, 0.3]])
NORMALS = Mixture([Normal(*pair) for pair in zip(LOCS, SCALES, strict=True)], WEIGHTS)
SMOOTH = {
    "normal": (Normal(1, 2), "normal", (1.0, 2.0)),
    "student_t": (StudentT(1, 2, 4), "t", (4.0, 1.0, 2.0)),
    "mixture": (NORMALS, "mixnorm", (LOCS, SCALES, WEIGHTS)),
    "student mixture": (
        StudentMixture(WEIGHTS, LOCS, SCALES, 1e12),
        "mixnorm",
        (LOCS, SCALES, WEIGHTS),
    ),
    "histogram": (Histogram([0, 2, 8], [0.25, 0.75]), "uniform", (0.0, 8.0)),
    "quantiles": (Quantiles([0, 1], [0, 8]), "uniform", (0.0, 8.0)),
    "log": (Domain("log").backward(Normal(1, 0.4)), "lognormal", (1.0, 0.4)),
}


@pytest.mark.parametrize(("density", "family", "parameters"), SMOOTH.values(), ids=SMOOTH)
@pytest.mark.parametrize("observed", [0.9, 2.5, 7.0])
def test_crps_and_log_score_agree_with_scoringrules(density, family, parameters, observed):
    crps, loss = (
        getattr(sr, f"{rule}_{family}")(observed, *parameters, **NUMPY) for rule in ("crps", "logs")
    )
    scores = score(density, observed)
    assert scores.crps == pytest.approx(crps, rel=1e-5)
    assert scores.log_score == pytest.approx(-loss)


@pytest.mark.parametrize("observed", [-9.0, 0.2, VALUES[0]])
def test_crps_of_samples_is_that_of_their_empirical_distribution(observed):
    expected = sr.crps_ensemble(observed, VALUES, estimator="nrg", **NUMPY)
    assert Samples(VALUES).crps(observed) == pytest.approx(expected)


@pytest.mark.parametrize(
    "density", [Normal(1, 2), StudentT(1, 2, 0.7), NORMALS, Samples(VALUES), SMOOTH["histogram"][0]]
)
@pytest.mark.parametrize("observed", [-4.0, 1.3])
def test_wis_is_the_weighted_sum_of_interval_scores(density, observed):
    values = density.quantile(HUB_LEVELS)
    lower, median, upper = values[:11], values[11], values[:11:-1]
    alpha = 2 * np.array(HUB_LEVELS[:11])
    intervals = upper - lower + 2 / alpha * np.abs(observed - np.clip(observed, lower, upper))
    expected = (abs(observed - median) + (alpha * intervals).sum()) / 2 / 11.5
    assert wis(density, observed) == pytest.approx(expected)


def test_wis_of_a_standard_normal_at_its_centre_is_the_hubs():
    assert wis(Normal(10, 1), 10) == pytest.approx(0.213, abs=5e-4)


def test_quantile_forecast_is_judged_at_its_own_levels():
    levels, values = np.array([0.1, 0.5, 0.6]), np.array([1.0, 2.0, 7.0])
    expected = sr.crps_quantile(3.0, values, levels, **NUMPY)
    assert wis(Quantiles(levels, values), 3.0) == pytest.approx(expected)


def test_point_forecast_scores_its_absolute_error():
    scores = score(Point(2), -1.0)
    assert (scores.error, scores.crps, scores.wis, scores.pit) == pytest.approx((-3, 3, 3, 0))


@pytest.mark.parametrize(("distance", "expected"), [(50, -1250.92), (1e6, -5e11 - 0.92)])
def test_far_outcome_keeps_its_exact_log_score(distance, expected):
    assert score(Normal(0, 1), distance).log_score == pytest.approx(expected, abs=0.005)


def test_error_is_from_the_mean_or_failing_that_the_median():
    assert score(Samples([0, 0, 9]), 4.0).error == pytest.approx(1)
    assert score(StudentT(3, 1, 1), 4.0).error == 1


@pytest.mark.parametrize(
    ("density", "observed", "expected"),
    [
        (Normal(1, 2), 2.0, stats.norm.cdf(0.5)),
        (Normal(1, 1e-300), 1.0, 0.5),
        (Point(0), 0.0, 0.5),
        (Samples([0, 1, 1, 1]), 1.0, 0.625),
        (Quantiles([0.1, 0.6, 0.9], [0, 0, 3]), 0.0, 0.3),
        (Domain(lower=0).backward(Normal(0, 1)), 0.0, 0.25),
        (Domain("log1p").backward(Point(np.log1p(5_000))), 5_000.0, 0.5),
    ],
)
def test_pit_is_the_cdf_or_the_middle_of_its_jump(density, observed, expected):
    assert pit(density, observed) == pytest.approx(expected)


def test_quantiles_that_are_all_zero_score_badly_but_finitely_on_a_three():
    scores = score(Quantiles(HUB_LEVELS, [0] * 23), 3.0)
    assert (scores.error, scores.crps, scores.wis, scores.pit) == pytest.approx((3, 3, 3, 1))
    assert -30 < scores.log_score < np.log(1e-6)


@pytest.mark.parametrize("observed", [-1.0, 0.0, 1.0, 5.0, 6.0])
def test_levels_0_and_1_give_finite_scores_within_and_beyond_the_bounds(observed):
    assert np.isfinite(score(Quantiles([0, 0.5, 1], [0, 1, 5]), observed)).all()


def test_miss_of_40_standard_deviations_has_finite_scores():
    quantiles = Quantiles(HUB_LEVELS, stats.norm.ppf(HUB_LEVELS))
    for density in (Normal(0, 1), quantiles, Samples(VALUES), Mixture([Normal(0, 1), quantiles])):
        scores = score(density, 40.0)
        assert np.isfinite(scores).all()
        assert scores.crps == pytest.approx(40 - 1 / np.sqrt(np.pi), abs=4 / np.sqrt(len(VALUES)))


def test_quantiles_that_only_hold_a_density_can_be_judged_at_the_common_levels():
    levels = stats.norm.cdf(np.linspace(-4, 4, 81))
    held = Quantiles(levels, stats.norm.ppf(levels))
    [scores] = score_all([held], 1.0, own_levels=False)
    assert scores == score(held, 1.0, own_levels=False)
    # Lines between normal scores 0.1 apart miss a quantile z by at most 0.1^2 z / 8.
    assert scores.wis == pytest.approx(wis(Normal(0, 1), 1.0), abs=0.1**2 * 2.4 / 8)
