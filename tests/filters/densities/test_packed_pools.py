import numpy as np
import pytest

from densecast.config.packing import unpack
from densecast.filters import Mixture, Normal, Quantiles, StudentT
from densecast.filters.densities import Histogram, Point, Samples, from_dict
from densecast.filters.densities.serialisation import pack_pool, unpack_density

USUAL = [
    Normal(0.1, 2),
    StudentT(1, 2, 3),
    Point(4),
    Quantiles([0.1, 0.9], [0, 1]),
    Samples([3, 1, 2]),
]


@pytest.mark.parametrize(
    ("other", "is_binary"),
    [(Normal(9, 1), True), (Samples([1, 2], [1, 3]), False), (Histogram([0, 1], [1]), False)],
)
def test_a_packed_pool_comes_back_whole(other, is_binary):
    pool = Mixture([*USUAL, other], np.arange(1, 7) / 7)
    packed = pack_pool(pool)
    assert bool(packed.numbers) == is_binary
    assert unpack_density(*packed).to_dict() == pool.to_dict()
    assert from_dict(unpack(*packed)).to_dict() == pool.to_dict()
