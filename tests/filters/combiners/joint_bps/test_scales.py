"""The factor by which a variable's noise differs from what the agents imply."""

import numpy as np
import pytest

from densecast.filters.combiners.joint_bps import scales


def test_each_factor_is_found_from_errors_of_its_size():
    true, supplied, rng = np.array([0.5, 1.0, 4.0]), np.full(3, 0.05), np.random.default_rng(0)
    beliefs, found = np.tile(scales.PRIOR, (3, 1)), []
    for noise in rng.standard_t(8, (600, 3)):
        beliefs = scales.update(beliefs, noise * np.sqrt(supplied + 0.9 * true**2), supplied, 0.9)
        found.append(np.log2(scales.factors(beliefs)))
    assert np.mean(found[100:], axis=0) == pytest.approx(np.log2(true), abs=0.25)  # a grid step
