"""The standard units, against figures worked out another way."""

from statistics import median_low

import numpy as np
import pytest

from densecast.filters import Normal, Point
from densecast.filters.combiners.panels import PanelTable
from densecast.filters.combiners.standard import Roster, bias
from densecast.filters.combiners.standard.units import positive_median


def test_positive_median_is_the_low_median_of_what_is_above_zero():
    rng = np.random.default_rng(0)
    for size in rng.integers(0, 12, 200):
        values = rng.integers(-2, 5, size).astype(float)
        assert positive_median(values) == median_low(values[values > 0].tolist() or [0])


@pytest.mark.parametrize("form", [dict, PanelTable.of])
def test_wild_agent_is_set_aside_and_the_rest_share_their_slots(form):
    panel = form({name: Normal(x, 2) for name, x in zip("abcd", [9, 1e4, 10, 14], strict=True)})
    seen = Roster().admit(panel).see(panel, 2)
    unit = 2 * np.sqrt(1 - 1 / 3)
    assert seen.frame[1:5] == pytest.approx((11, 11, unit, 2))
    assert seen.frame.outcomes == pytest.approx((9 - 12, 14 + 12))
    assert seen.shares == pytest.approx([2 / 3, 1 / 3])
    assert seen.members.tolist() == [[0.5, 0, 0.5, 0], [0, 0, 0, 1]]
    expected = np.array([Normal(9.5, 2).table, Normal(14, 2).table])
    assert seen.draws == pytest.approx((expected - 11) / unit)


def test_one_large_miss_counts_for_little_and_the_second_in_full():
    panel, errors = {"a": Point(0.0)}, []
    roster = Roster().admit(panel)
    for observed in (1.0, 100.0, 100.0):
        roster = roster.remember(roster.see(panel, 1, observed, debiased=False), observed)
        errors.append(roster.record.errors[0] * np.sqrt(2 / np.pi))
    assert errors == pytest.approx([1, (0.95 + 6) / 1.95, (0.9025 + 5.7 + 100) / 2.8525])


@pytest.mark.parametrize(
    ("observed", "usual"), [(5.0, 5 * np.sqrt(np.pi / 2)), (7.0, 1), (1e50, 1)]
)
def test_first_outcome_scales_a_point_unless_a_stated_spread_shows_it_wild(observed, usual):
    panel = {"a": Point(0.0), "b": Normal(0, 1), "c": Normal(0, 1)}
    assert Roster().admit(panel).see(panel, 3, observed).frame.usual == pytest.approx(usual)


def test_bias_is_the_posterior_mean_over_the_four_regressions():
    rng, packed = np.random.default_rng(0), np.zeros(bias.SIZE)
    for consensus in rng.normal(size=30):
        bias.update(packed, consensus, 1.0, 1.4 * consensus + 0.3 + rng.normal(), 1)
    moments, odds, estimates = packed[:9].reshape(3, 3), [], []
    for has in np.array([[0, 0], [1, 0], [0, 1], [1, 1]]):
        precision = moments[:2, :2] * np.outer(has, has) + np.eye(2)
        estimates.append(np.linalg.solve(precision, moments[2, :2] * has))
        squares = moments[2, 2] - estimates[-1] @ moments[2, :2]
        evidence = np.linalg.det(precision) ** -0.5 * squares ** (-moments[0, 0] / 2)
        odds.append(0.25 ** has.sum() * evidence)
    assert packed[-2:] == pytest.approx(np.average(estimates, axis=0, weights=odds))
