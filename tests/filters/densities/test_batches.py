import pickle
import tracemalloc

import numpy as np
import pytest

from densecast.config.settings import HUB_LEVELS
from densecast.filters.densities import (
    Domain,
    Histogram,
    Mixture,
    Normal,
    Quantiles,
    StudentT,
    moment_table,
    quantile_table,
)
from densecast.filters.scores import score, score_all

LEVELS = [0, 0.0005, *HUB_LEVELS, 1]


def forecasts():
    """Counts with ties at two sets of levels, shuffled among other kinds."""
    rng = np.random.default_rng(1)
    hub = [Quantiles(HUB_LEVELS, rng.poisson(rate, 23)) for rate in np.linspace(0, 9, 40)]
    short = [Quantiles([0.1, 0.5, 0.6], rng.normal(size=3)) for _ in range(5)]
    others = [Normal(1, 2), StudentT(0, 1, 1), Histogram([None, 0, 1], [1, 2]), Mixture(hub[:9])]
    densities = [*hub, *short, *others, Domain(lower=0.0).backward(short[0])]
    return [densities[i] for i in rng.permutation(len(densities))]


@pytest.mark.parametrize("observed", [-2.0, 0.0, 3.0, 4.5, 1e6])
@pytest.mark.parametrize("size", [1, 7, 50])
def test_rows_are_to_the_bit_those_of_each_density_alone(observed, size):
    densities = forecasts()
    for first in range(0, len(densities), size):
        batch = densities[first : first + size]
        assert score_all(batch, observed, LEVELS[2:9]) == [
            score(density, observed, LEVELS[2:9]) for density in batch
        ]
        assert np.array_equal(quantile_table(batch, LEVELS), [d.quantile(LEVELS) for d in batch])
        alone = np.array([density.moments() for density in batch], dtype=float)
        assert np.array_equal(moment_table(batch), alone, equal_nan=True)


def test_no_densities_make_empty_tables():
    assert quantile_table([], [0.1, 0.9, 0.95]).shape == (0, 3)
    assert moment_table([]).shape == (0, 2)
    assert score_all([], 1.0) == []


def kept_bytes(work):
    work()  # fills the shared caches
    tracemalloc.start()
    try:
        kept = work()
        return tracemalloc.get_traced_memory()[0] / len(kept)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("pooled", "most"), [(False, 2 * 23 * 8), (True, 2_000)])
def test_scored_forecasts_stay_small(pooled, most):
    parts = [Quantiles(HUB_LEVELS, np.arange(23) * scale) for scale in np.linspace(1, 2, 10)]

    def work():  # the knots of one pool take 9,000 bytes
        densities = [
            Mixture(parts) if pooled else Quantiles(HUB_LEVELS, range(23)) for _ in range(99)
        ]
        quantile_table(densities, HUB_LEVELS), moment_table(densities), score_all(densities, 1.0)
        return densities

    assert kept_bytes(work) < most


def test_quantiles_survive_pickling():
    density = Quantiles([0.1, 0.5, 0.6], [1, 2, 7])
    assert pickle.loads(pickle.dumps(density)).to_dict() == density.to_dict()
