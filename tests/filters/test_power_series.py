import numpy as np
import pytest

from densecast.filters.power_series import exponential, logarithm


def test_logarithm_matches_numpy():
    x = np.append(np.geomspace(1e-307, 1e308, 500), np.linspace(0.5, 2, 500))
    assert [logarithm(each) for each in x] == pytest.approx(np.log(x), abs=1e-12)


@pytest.mark.parametrize("x", [np.inf, np.nan])
def test_logarithm_does_not_hide_a_number_that_is_not_finite(x):
    assert np.isnan(logarithm(x))


def test_exponential_matches_numpy_and_gives_no_weight_to_nan():
    x = np.linspace(-699, 708, 2_000)
    assert [exponential(each) for each in x] == pytest.approx(np.exp(x), rel=1e-12, abs=0)
    assert [exponential(each) for each in (0.0, -1e300, -np.inf, np.nan)] == [1, 0, 0, 0]
