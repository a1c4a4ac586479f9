import numpy as np
import pytest
from scipy import integrate, stats

from densecast.config.settings import HUB_LEVELS
from densecast.filters.densities import Domain, Histogram, Quantiles


def test_stated_quantiles_come_back_exactly_whatever_their_order():
    density = Quantiles([0.6, 0.1, 0.5], [7, 1, 2])
    assert density.quantile([0.1, 0.5, 0.6]).tolist() == [1, 2, 7]


@pytest.mark.parametrize("levels", [HUB_LEVELS, (0.25, 0.75), (0.1, 0.5, 0.6)])
def test_quantiles_of_a_normal_stay_that_normal(levels):
    density, z = Quantiles(levels, stats.norm.ppf(levels)), np.linspace(-3, 3, 101)
    step = 0.11  # the widest gap between knots
    assert density.cdf(z) == pytest.approx(stats.norm.cdf(z), abs=step**2 / 8 * stats.norm.pdf(1))
    assert density.log_density(z) == pytest.approx(stats.norm.logpdf(z), abs=3 * step / 2)
    assert density.moments() == pytest.approx((0, 1), abs=step**2 / 3)


def test_quantile_tail_is_exponential_and_continues_the_normal():
    density = Quantiles(HUB_LEVELS, stats.norm.ppf(HUB_LEVELS))
    start, further, furthest = density.log_density([3.1001, 53.1001, 103.1001])
    assert start == pytest.approx(stats.norm.logpdf(3.1), abs=1e-3)
    assert start - further == pytest.approx(further - furthest)


def test_levels_0_and_1_are_bounds():
    density = Quantiles([0, 0.5, 1], [0, 1, 5])
    assert density.cdf([-1, 0, 3, 5, 6]).tolist() == [0, 0, 0.75, 1, 1]
    assert density.log_density(6) < np.log(1e-6)


def test_tied_lowest_quantiles_make_an_atom_with_nothing_below():
    density = Quantiles([0.1, 0.6, 0.9], [0, 0, 3])
    assert density.cdf([-1e-9, 0]).tolist() == [0, 0.6]
    assert density.log_density(0) == pytest.approx(np.log(0.6 / (0.1 * density.sd)))


def test_closed_histogram_agrees_with_scipy_once_normalised():
    edges, probabilities = [0, 1, 3, 4], [0.2, 0.5, 0.29]
    density = Histogram(edges, probabilities)
    reference = stats.rv_histogram((probabilities, edges), density=False)
    x = [0.5, 2, 3.9]
    assert density.cdf(x) == pytest.approx(reference.cdf(x))
    assert density.log_density(x) == pytest.approx(reference.logpdf(x))
    assert density.moments() == pytest.approx((reference.mean(), reference.var()))


@pytest.mark.parametrize(
    ("probabilities", "length"),
    [([0.3, 0.4, 0.3], 0.75), ([0.3, 0.69, 0.01], 0.5), ([0.5, 0, 0.5], 1)],
    ids=["continues the height", "at least half a bin", "at most a bin"],
)
def test_open_bin_is_an_exponential_tail(probabilities, length):
    density = Histogram([0, 2, 3, None], probabilities)
    assert 1 - density.cdf(3 + length) == pytest.approx(probabilities[-1] / np.e)


def test_empty_bin_gets_no_draws_and_a_bad_score():
    density = Histogram([0, 1, 2, 3], [0.5, 0, 0.5])
    assert (np.abs(density.draw(1_000, np.random.default_rng(1)) - 1.5) >= 0.5).all()
    assert -30 < density.log_density(1.5) < np.log(1e-6)


def test_remote_empty_bin_leaves_the_moments_alone():
    assert Histogram([-1e30, 0, 1], [0, 1]).moments() == pytest.approx((0.5, 1 / 12))


def test_tails_keep_their_shape_at_a_tiny_scale():
    density = Histogram([None, 0, 1e-300, None], [0.3, 0.4, 0.3])
    assert density.cdf(density.quantile([0.01, 0.99])) == pytest.approx([0.01, 0.99])


def test_quantiles_need_a_value_for_each_level():
    with pytest.raises(ValueError, match="2 levels and 3 values"):
        Quantiles([0.1, 0.9], [1, 2, 3])


@pytest.mark.parametrize(
    ("lower", "upper"), [(0.5, None), (None, -3), (-4, -2), (-2, 7), (4, 6), (5, None)]
)
@pytest.mark.parametrize("observed", [-9.0, 0.7, 5.5])
def test_bounded_moments_and_crps_are_those_of_the_clipped_quantiles(lower, upper, observed):
    inner = Histogram([None, -1, 0, 2, None], [0.3, 0.2, 0.1, 0.4])
    density = Domain("none", lower, upper).backward(inner)
    breaks = [0.3, 0.5, 0.6, *inner.cdf([lower or 0, upper or 0, observed])]

    def expect(term):
        def integrand(p):
            return term(p, float(density.quantile(p)))

        return integrate.quad(integrand, 0, 1, points=breaks, limit=200)[0]

    mean = expect(lambda _, x: x)
    assert density.moments() == pytest.approx((mean, expect(lambda _, x: (x - mean) ** 2)))
    pinball = expect(lambda p, x: (observed - x) * (p - (observed < x)))
    assert density.crps(observed) == pytest.approx(2 * pinball)


@pytest.mark.parametrize("top", [1.0, 3.0, 7.0, 1e6])
def test_density_that_ends_on_the_upper_bound_keeps_its_height_there(top):
    density = Domain(upper=top).backward(Quantiles([0, 1], [top - 2, top]))
    assert density.log_density(top) == pytest.approx(np.log(0.5))
