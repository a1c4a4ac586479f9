import numpy as np
import pytest

from densecast.filters import JointSamples


def test_scenario_far_from_the_rows_keeps_a_spread():
    rows = np.random.default_rng(0).normal(size=(1000, 4))
    given = JointSamples("abcd", rows).condition({"a": 3, "b": -3, "c": 3}).marginal("d")
    assert (given.mean, given.sd) == pytest.approx((0, 1), abs=3 / 30**0.5)
