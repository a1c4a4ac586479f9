import numpy as np
import pytest
from scipy import stats

from densecast.filters.densities import Point, Samples

VALUES = np.random.default_rng(1).gamma(2, size=200)


def test_quantiles_and_moments_are_the_empirical_ones():
    density, levels = Samples(VALUES), [0, 0.013, 0.25, 0.5, 0.9, 1]
    expected = np.quantile(VALUES, levels, method="averaged_inverted_cdf")
    assert density.quantile(levels) == pytest.approx(expected)
    assert density.moments() == pytest.approx((VALUES.mean(), VALUES.var()))


def test_weights_count_as_repeats():
    weighted, repeated = Samples([5, 1, 9, 2], [3, 1, 0, 2]), Samples([1, 2, 2, 5, 5, 5])
    assert weighted.table == pytest.approx(repeated.table)
    assert weighted.moments() == pytest.approx(repeated.moments())
    assert weighted.crps(3.0) == pytest.approx(repeated.crps(3.0))


def test_log_density_is_a_gaussian_kernel_with_silvermans_bandwidth():
    spread = min(VALUES.std(), stats.iqr(VALUES, interpolation="midpoint") / 1.349)
    bandwidth = 0.9 * spread * len(VALUES) ** -0.2
    reference = stats.gaussian_kde(VALUES, bandwidth / VALUES.std(ddof=1))
    x = [-3, 0.5, 2, 50]
    assert Samples(VALUES).log_density(x) == pytest.approx(reference.logpdf(x))


def test_remote_faint_value_leaves_the_mean_alone():
    assert Samples([-1e30, 1, 2], [1e-60, 1, 1]).mean == pytest.approx(1.5)


@pytest.mark.parametrize(("value", "width"), [(200, 2), (0, 0.01)])
def test_point_is_scored_as_a_narrow_normal_with_a_floor(value, width):
    near = value + width
    assert Point(value).log_density(near) == pytest.approx(
        stats.norm.logpdf(near, value, width), abs=1e-5
    )
    far = value + 1_000 * width
    assert Point(value).log_density(far) == pytest.approx(
        np.log(1e-6) + stats.cauchy.logpdf(far, value, width)
    )
