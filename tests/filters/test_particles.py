import numpy as np
import pytest

from densecast.filters.particles import diversity, effective_size, normalise, resample


@pytest.mark.parametrize("offset", [0, -1e6, 1e6])
def test_weights_ignore_a_common_offset(offset):
    assert normalise(np.log([1, 3]) + offset) == pytest.approx([0.25, 0.75])


def test_particle_without_a_finite_weight_gets_none():
    assert normalise(np.array([np.nan, -5, np.inf, -np.inf])).tolist() == [0, 1, 0, 0]


def test_cloud_without_any_finite_weight_fails():
    with pytest.raises(FloatingPointError, match="no particle"):
        normalise(np.array([np.nan, -np.inf]))


@pytest.mark.parametrize(("weights", "size"), [([2, 2, 2], 3), ([0, 1, 0], 1), ([0.25, 0.75], 1.6)])
def test_effective_size_counts_the_particles_that_matter(weights, size):
    assert effective_size(np.array(weights)) == pytest.approx(size)


@pytest.mark.parametrize("size", [1, 2, 500])
@pytest.mark.parametrize("offset", [0.001, 0.4, 0.999])
def test_parents_are_read_off_an_even_grid_over_the_weights(size, offset):
    weights = np.random.default_rng(1).dirichlet(np.full(size, 0.2))
    grid = (np.arange(size) + 1 - offset) / size
    assert resample(weights, offset).tolist() == np.searchsorted(weights.cumsum(), grid).tolist()


@pytest.mark.parametrize("survivor", range(3))
@pytest.mark.parametrize("offset", [0.0, 0.999])
def test_particle_without_weight_has_no_children(survivor, offset):
    assert resample(np.eye(3)[survivor], offset).tolist() == [survivor] * 3


@pytest.mark.parametrize(
    ("lineage", "share"), [([0, 1, 2, 3], 1), ([0, 0, 3, 3], 0.5), ([2, 2, 2, 2], 0.25)]
)
def test_diversity_is_the_share_of_founders_left(lineage, share):
    assert diversity(np.array(lineage)) == share
