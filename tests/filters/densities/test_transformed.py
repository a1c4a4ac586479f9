import numpy as np
import pytest
from scipy import integrate, stats

from densecast.filters.densities import Domain, Mixture, Normal, Point, Samples, StudentT

LEVELS = np.array([0.01, 0.3, 0.5, 0.95])


def test_normal_under_log_is_a_lognormal():
    density, reference = Domain("log").backward(Normal(1, 0.3)), stats.lognorm(0.3, scale=np.e)
    x = reference.ppf(LEVELS)
    assert density.quantile(LEVELS) == pytest.approx(x)
    assert density.cdf(x) == pytest.approx(LEVELS)
    assert density.log_density(x) == pytest.approx(reference.logpdf(x))
    low, high = reference.ppf(stats.norm.cdf([-3.5, 3.5]))
    central = reference.expect(lambda x: np.clip(x, low, high), points=[low, high], ub=100)
    assert density.mean == pytest.approx(central)


@pytest.mark.parametrize(
    ("df", "lower", "upper"), [(30, 0, None), (30, None, -1), (2.1, 0, 1), (0.5, -2, 3)]
)
def test_bounded_moments_are_those_of_the_clipped_variable(df, lower, upper):
    def expect(power):
        def term(x):
            return np.clip(x, lower, upper) ** power * stats.t.pdf(x, df)

        pieces = [(-np.inf, -2), (-2, -1), (-1, 0), (0, 1), (1, 3), (3, np.inf)]
        return sum(integrate.quad(term, *piece)[0] for piece in pieces)

    density = Domain("none", lower, upper).backward(StudentT(0, 1, df))
    expected = expect(1), expect(2) - expect(1) ** 2
    assert density.moments() == pytest.approx(expected, abs=1e-5)  # tails past 3e-7 are cut


def test_one_bound_moves_a_mean_but_makes_no_moment_exist():
    assert Domain(lower=0).backward(StudentT(-5, 1, 1)).moments() == (None, None)
    mean, variance = Domain(lower=0).backward(StudentT(-5, 1, 2)).moments()
    assert mean == pytest.approx((np.sqrt(27) - 5) / 2, abs=1e-3)  # the cut tail holds 4e-4
    assert variance is None


def test_remote_bound_leaves_the_moments_exact():
    assert Domain(lower=0).backward(StudentT(1e6, 1, 3)).moments() == (1e6, 3)


def test_pool_of_points_keeps_its_moments_under_a_transform():
    domain = Domain("log")
    pool = Mixture([domain.forward(Point(value)) for value in (1, 9)])
    assert domain.backward(pool).moments() == pytest.approx((5, 16))


def test_crps_under_log_is_not_ruled_by_the_far_tail_of_a_student():
    density = Domain("log").backward(StudentT(0, 0.5, 3))
    assert density.crps(1.0) < np.ptp(density.quantile([0.25, 0.75]))


def test_mass_beyond_a_bound_sits_on_it():
    density = Domain("none", 0, 2).backward(Normal(0.5, 1))
    below, above = stats.norm.cdf(-0.5), stats.norm.sf(1.5)
    assert density.quantile([0.01, 0.99]).tolist() == [0, 2]
    assert density.cdf([-1e-9, 0, 2]) == pytest.approx([0, below, 1])
    assert density.log_density([0, 2]) == pytest.approx(np.log([below, above]))


@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt", "logit"])
def test_forward_then_backward_restores_a_forecast(transform):
    domain, given = Domain(transform), Normal(0.5, 0.05)
    restored = domain.backward(domain.forward(given))
    # The CDF is linear between knots an eighth of a normal score apart.
    assert given.cdf(restored.quantile(LEVELS)) == pytest.approx(LEVELS, abs=0.125**2 / 8)


def test_forward_drops_mass_beyond_an_open_end_and_keeps_it_at_a_closed_one():
    given = Samples([-1, 0, 0, 4])
    assert Domain("log").forward(given).moments() == (np.log(4), 0)
    assert Domain("sqrt").forward(given).quantile([0.01, 0.7, 0.9]).tolist() == [0, 0, 2]
    assert Domain("log").forward(Normal(-5, 1)) is None


@pytest.mark.parametrize(
    ("domain", "value", "objection"),
    [
        (Domain("log"), 0, "the log transform needs it to be above 0"),
        (Domain("log1p"), -3, "the log1p transform needs it to be at least 0"),
        (Domain("logit"), 1, "the logit transform needs it to be above 0 and below 1"),
        (Domain("sqrt", upper=5), 6, "the stream's bounds are 0 and 5"),
        (Domain("sqrt"), 0, None),
        (Domain(), -1e100, None),
    ],
)
def test_domain_says_why_a_value_cannot_be_observed(domain, value, objection):
    assert domain.objection(value) == objection
