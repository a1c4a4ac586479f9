import numpy as np
import pytest
from scipy.signal import lfilter

from densecast.filters.convergence import convergence


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.8])
def test_effective_size_is_that_of_an_autoregression(rho):
    noise = np.random.default_rng(0).normal(size=(450, 64, 1))
    ess, rhat = convergence(lfilter([1], [1, -rho], noise, axis=0)[50:])
    assert ess == pytest.approx(400 * 64 * (1 - rho) / (1 + rho), rel=0.15)
    assert rhat < 1.05


def test_chains_that_disagree_in_any_quantity_are_noticed():
    draws = np.random.default_rng(0).normal(size=(40, 8, 3))
    draws[:, :4, 1] += 5
    ess, rhat = convergence(draws)
    assert ess < 30
    assert rhat > 2


def test_constants_and_short_runs_give_no_false_alarm():
    assert convergence(np.ones((10, 4, 2))) == (40, 1)
    assert convergence(np.ones((3, 4, 2))) == (None, None)
