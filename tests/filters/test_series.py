import numpy as np
import pytest
from scipy import stats

from densecast.filters.series import fill_normal, logarithm


def normals(size, seed):
    values = np.empty(size)
    fill_normal(values, seed)
    return values


def test_logarithm_matches_numpy():
    x = np.append(np.geomspace(1e-307, 1e308, 500), np.linspace(0.5, 2, 500))
    assert [logarithm(each) for each in x] == pytest.approx(np.log(x), abs=1e-12)


@pytest.mark.parametrize("x", [np.inf, np.nan])
def test_logarithm_does_not_hide_a_number_that_is_not_finite(x):
    assert np.isnan(logarithm(x))


def test_draws_are_the_box_muller_transform_of_splitmix64():
    bits = np.uint64(7) + np.arange(1, 2_001, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    u = (bits ^ bits >> 31).view(np.int64) / 2.0**64
    expected = np.sqrt(-2 * np.log(u[::2] + 0.5)) * np.exp(2j * np.pi * u[1::2])
    assert normals(2_000, 7) == pytest.approx(expected.view(float), abs=1e-11)


def test_draws_are_normal_out_to_the_tails():
    edges = np.array([-np.inf, *np.linspace(-4, 4, 33), np.inf])
    counts, _ = np.histogram(normals(1_000_000, 1), edges)
    assert stats.chisquare(counts, 1_000_000 * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_draws_are_uncorrelated_with_their_neighbours_and_with_another_seed(power):
    z, size = normals(200_004, 1) ** power, 200_000
    rows = [*(z[lag : lag + size] for lag in range(4)), normals(size, 2) ** power]
    assert np.corrcoef(rows) == pytest.approx(np.eye(5), abs=6 / np.sqrt(size))
