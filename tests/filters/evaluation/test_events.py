import numpy as np
import pytest
from scipy import stats

from densecast.filters.densities import Domain, Normal, Point, Samples
from densecast.filters.evaluation import probability, recession_probability


def test_probability_is_the_mass_between_the_thresholds():
    density, reference = Normal(1, 2), stats.norm(1, 2)
    assert probability(density, below=0) == pytest.approx(reference.cdf(0))
    assert probability(density, above=3) == pytest.approx(reference.sf(3))
    assert probability(density, 0, 3) == pytest.approx(reference.cdf(3) - reference.cdf(0))
    with pytest.raises(ValueError, match="no outcome is above 3 and below 0"):
        probability(density, 3, 0)


def test_mass_on_a_threshold_is_neither_above_nor_below_it():
    counts, mapped = Samples([0, 1, 1, 2]), Domain("log1p").backward(Point(np.log1p(5_000)))
    assert (probability(counts, below=1), probability(counts, above=1)) == (0.25, 0.25)
    assert probability(counts, below=0) == 0
    assert probability(mapped, below=5_000) == probability(mapped, above=5_000) == 0


@pytest.mark.parametrize(
    ("growth", "expected"),
    [
        ([9, 0, 1, 2, 1], stats.norm.cdf(2)),
        ([3, 1, 2, 1], 0),
        ([0, 2, 2, 1], 0),
        ([0, 1, 2, 3], 0),
        ([1, 2, 1], np.nan),
        ([np.nan, 1, 2, 1], np.nan),
    ],
)
def test_recession_needs_a_peak_that_the_next_period_stays_below(growth, expected):
    assert recession_probability(growth, Normal(0, 1)) == pytest.approx(expected, nan_ok=True)
