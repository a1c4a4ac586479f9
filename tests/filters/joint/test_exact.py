"""Each kind against SciPy or a closed form."""

import numpy as np
import pytest
from scipy import stats

from densecast.filters.densities import Domain, Mixture, Normal, Point, StudentMixture, StudentT
from densecast.filters.joint import (
    Copula,
    JointMixture,
    JointNormal,
    JointPoint,
    JointSamples,
    JointStudentT,
    Product,
    from_dict,
)
from densecast.filters.joint.radial import log_score_of, log_tail_beyond

R = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
MEAN = np.array([0.0, 1.0, 2.0])
X = np.array([1.3, 0.2, 2.5])
LEVELS = stats.norm.cdf([-3, -1, 0, 2])


def named(values):
    return dict(zip("abc", values, strict=True))


def elliptical(df, mean=MEAN, matrix=R):
    return JointStudentT("abc", mean, matrix, df) if df else JointNormal("abc", mean, matrix)


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e-6, 1e6, 1e18])])
@pytest.mark.parametrize("df", [None, 0.3, 5])
def test_normal_and_student_match_scipy_in_any_units(df, units):
    joint = elliptical(df, MEAN * units, R * np.outer(units, units))
    reference = stats.multivariate_t(MEAN, R, df) if df else stats.multivariate_normal(MEAN, R)
    expected = reference.logpdf(X) - np.log(units).sum()
    at = named(X * units)
    assert joint.log_density(at) == pytest.approx(expected, rel=1e-12)
    rest = joint.condition({"c": at["c"], "a": at["a"]}).log_density(at)
    assert rest + joint.select("ac").log_density(at) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("df", [None, 3])
def test_draws_have_the_right_distances(df):
    z = elliptical(df).draw(20_000, np.random.default_rng(0)) - MEAN
    distances = (z @ np.linalg.inv(R) * z).sum(axis=1)
    reference = stats.f(3, df, scale=3) if df else stats.chi2(3)
    assert stats.kstest(distances, reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("x", [0, 3, -7, 9, -50, 1e6, -1e6])
@pytest.mark.parametrize("df", [None, 0.3, 4, 3000])
def test_copula_with_its_own_marginals_is_exact_far_into_both_tails(df, x):
    exact = elliptical(df)
    marginals = [StudentMixture([1], [m], [1], df) if df else Mixture([Normal(m, 1)]) for m in MEAN]
    copula, at = Copula("abc", marginals, R, df), named([x, 0.5 * x, 2])
    assert copula.log_density(at) == pytest.approx(exact.log_density(at), rel=1e-7)
    found, wanted = (joint.condition({"a": x}).marginal("b") for joint in (copula, exact))
    assert wanted.cdf(found.quantile(LEVELS)) == pytest.approx(LEVELS, abs=1e-3)


@pytest.mark.parametrize("df", [None, 4])
def test_copula_with_other_marginals_matches_scipy(df):
    joint = Copula("abc", [Normal(0, 2), StudentT(1, 1, 3), Normal(2, 1)], R, df)
    marginals = list(zip([stats.norm(0, 2), stats.t(3, 1), stats.norm(2)], X, strict=True))
    one = stats.t(df) if df else stats.norm()
    several = stats.multivariate_t(None, R, df) if df else stats.multivariate_normal(None, R)
    z = one.ppf([part.cdf(x) for part, x in marginals])
    own = sum(part.logpdf(x) for part, x in marginals)
    expected = own + several.logpdf(z) - one.logpdf(z).sum()
    assert joint.log_density(named(X)) == pytest.approx(expected)


def test_copula_with_no_correlation_is_exactly_the_sum_of_its_marginals():
    marginals = [Normal(0, 2), StudentT(1, 1, 3), Point(2)]
    expected = sum(part.log_density(x) for part, x in zip(marginals, X, strict=True))
    assert Copula("abc", marginals, df=3).log_density(named(X)) == expected


def test_conditional_copula_keeps_its_bounds():
    bounded = elliptical(None).map_marginals(lambda _, part: Domain(lower=0).backward(part))
    marginal = bounded.condition({"b": 0.5}).marginal("a")
    assert marginal.quantile(0.01) == 0
    assert marginal.cdf(0) == pytest.approx(stats.norm.cdf(0, -0.4, 0.6), abs=1e-3)


@pytest.mark.parametrize("df", [1e-3, 1, 30, 1e9])
def test_student_tails_match_scipy_and_invert_beyond_its_reach(df):
    z = np.array([0.1, 5, 29.9, 30.1, 35])
    assert log_tail_beyond(df, np.log(z)) == pytest.approx(stats.t.logsf(z, df), abs=1e-7)
    log_scores = np.append(np.log(z), [10, 1e3, 1e12])
    assert log_score_of(df, log_tail_beyond(df, log_scores)) == pytest.approx(log_scores)


def test_samples_of_a_normal_give_its_density_and_conditionals():
    exact, size = elliptical(None), 50_000
    samples = JointSamples("abc", exact.draw(size, np.random.default_rng(0)))
    smoothed = stats.multivariate_normal(MEAN, R * (1 + (0.9 * size ** (-1 / 7)) ** 2))
    # About 2,000 rows lie within the kernel, for a relative error of 2%.
    assert samples.log_density(named(MEAN)) == pytest.approx(smoothed.logpdf(MEAN), abs=0.1)
    rest = samples.condition({"a": 1.5}).marginal("b")
    assert (rest.mean, rest.sd) == pytest.approx((2.2, 0.6), abs=5 * 0.6 / np.sqrt(2000))


def test_samples_are_free_of_units():
    rows, units = elliptical(4).draw(200, np.random.default_rng(0)), np.array([1e-6, 1e6, 1e18])
    expected = JointSamples("abc", rows).log_density(named(X)) - np.log(units).sum()
    assert JointSamples("abc", rows * units).log_density(named(X * units)) == pytest.approx(
        expected
    )


def test_mapped_samples_keep_their_rows_and_weights():
    rows = np.array([[1.0, 2, 0], [3, 2, 1], [2, 5, -1]])
    joint = JointSamples("abc", rows, [1, 2, 5])
    mapped = joint.map_marginals(lambda _, part: Domain("log").backward(part))
    assert mapped.values == pytest.approx(np.exp(rows))
    assert mapped.weights.tolist() == joint.weights.tolist()


def test_point_stays_a_point():
    point = JointPoint("abc", [1, 4, 9]).map_marginals(lambda _, p: Domain("sqrt").forward(p))
    rest = point.condition({"b": 7})
    assert rest.to_dict() == {"kind": "point", "variables": ["a", "c"], "value": [1, 3]}
    assert isinstance(rest.marginal("c"), Point)


def test_mixture_lines_up_components_that_list_variables_differently():
    parts = [
        {"kind": "point", "value": [1, 2]},
        {"kind": "point", "variables": ["b", "a"], "value": [4, 3]},
    ]
    spec = {"kind": "mixture", "variables": ["a", "b"], "weights": [1, 1], "components": parts}
    draws = from_dict(spec).draw(50, np.random.default_rng(0))
    assert set(map(tuple, draws)) == {(1, 2), (3, 4)}


def test_product_is_in_order_of_name_and_one_part_is_that_part():
    joint = elliptical(None)
    assert Product([joint.select("ca"), joint.select("b")]).variables == ("a", "b", "c")
    assert Product([joint]).select("abc") is joint
    assert Product([joint]).to_dict() == joint.to_dict()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: JointNormal("ab", [0, 0], [[1, 2], [2, 1]]), "not positive definite"),
        (lambda: JointNormal("ab", [0, 0], [[-1, 0], [0, 1]]), "not positive definite"),
        (lambda: JointPoint("aa", [0, 0]), "none twice"),
        (lambda: Product([JointPoint("ab", [0, 0]), JointPoint("b", [0])]), "none twice"),
        (lambda: JointMixture([JointPoint("a", [0]), JointPoint("b", [0])]), "every component"),
    ],
)
def test_impossible_density_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
