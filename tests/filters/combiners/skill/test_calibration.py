"""How far a fault in the spread is mended."""

import numpy as np
import pytest
from scipy.special import ndtri

from densecast.filters import combine, make_combiner
from densecast.filters.combiners.pools import LEVELS
from densecast.filters.combiners.skill import calibration


@pytest.mark.parametrize(("standard_errors", "mended"), [(0, 0), (2, 0.5), (-2, 0.5), (6, 0.9)])
def test_a_fault_is_mended_by_how_clear_it_is(standard_errors, mended):
    periods = 50
    fault = standard_errors * np.sqrt((np.pi / 2 - 1) / periods)
    ratio = (np.exp(fault) * (periods + 2) - 2) / periods  # two calibrated periods are imagined
    stretch = calibration.stretch(periods * ratio, float(periods))
    assert stretch == pytest.approx(np.exp(mended * fault))


def test_tails_widen_where_the_mean_miss_is_right_but_too_many_fall_outside():
    """One miss in five is large, and the rest are tiny, so the 90% interval starts at 80%."""
    rng = np.random.default_rng(0)
    outcomes = rng.choice([-1, 1], 500) * np.where(
        rng.random(500) < 0.2, rng.uniform(2, 4.5, 500), 0.2
    )
    covered = {}
    for name in ("auto", "trimmed_mean"):
        made = combine(make_combiner(name), np.zeros((500, 2)), 1.0, outcomes)
        low, high = np.array([each.density.quantile([0.05, 0.95]) for each in made]).T
        covered[name] = ((low <= outcomes) & (outcomes <= high))[100:].mean()
    assert covered["trimmed_mean"] < 0.83 < covered["auto"] < 0.93


def test_narrowed_tails_do_not_cross_where_a_forecast_is_flat():
    flat = np.clip(ndtri(LEVELS), -0.5, 0.5)
    narrowed = calibration.stretched(flat, calibration.by_level(np.array([1.0, 0.0, -0.15])))
    assert (np.diff(narrowed) >= 0).all()
    assert narrowed[-1] < flat[-1]
