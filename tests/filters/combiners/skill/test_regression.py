"""`auto`'s regression finds what there is to find, and uses only what was known."""

import numpy as np
import pytest

from densecast.filters import Case, Normal, Point
from densecast.filters.arrays import flatten
from densecast.filters.combiners.leads import HIGH, LOW, MIDDLE
from densecast.filters.combiners.panels import PanelTable, Place
from densecast.filters.combiners.skill import regression, regression_kernels
from densecast.filters.combiners.skill.regression import RegressionState


def cases_of(said, outcomes, origins=None, season=0):
    """`said` is (periods, agents) of points, or a panel for each period."""
    cases = []
    for t, (own, outcome) in enumerate(zip(said, outcomes, strict=True)):
        panel = own if isinstance(own, dict) else {str(j): Point(x) for j, x in enumerate(own)}
        cases.append(Case(PanelTable.of(panel), float(outcome)))
        cases[-1].panel.place = Place(t, t - 1 if origins is None else origins[t], season, True)
    return cases


def play(cases):
    """Each forecast's 5%, 50% and 95% quantiles, the last weights, and the last state."""
    state, learned, bands = RegressionState(), 0, []
    for panel, _ in cases:
        known = max(panel.place.origin + 1, learned)
        state, learned = regression.update(state, cases[learned:known]), known
        [quantiles], weights = regression.predict_many([state], [panel])
        bands.append(quantiles[[LOW, MIDDLE, HIGH]])
    return np.array(bands), weights, state


def coverage(bands, outcomes):
    return np.mean((bands[:, 0] <= outcomes) & (outcomes <= bands[:, 2]))


def test_weights_see_how_errors_offset():
    """The best weights are 2 and -1, which no pool can give."""
    rng = np.random.default_rng(0)
    truth, shared = rng.normal(size=(2, 400))
    said = np.column_stack([truth + shared, truth + 2 * shared])
    bands, weights, _ = play(cases_of(said, outcomes := truth + 0.2 * rng.normal(size=400)))
    assert weights[:, 0] == pytest.approx([2, -1], abs=0.1)
    assert weights[0, 1] < weights[0, 0] < weights[0, 2]
    assert np.std((outcomes - bands[:, 1])[200:]) < 0.25


def test_little_is_lost_where_there_is_nothing_to_learn():
    rng = np.random.default_rng(0)
    said, outcomes = 0.5 * rng.normal(size=(1_500, 6)), rng.normal(size=1_500)
    bands, _, _ = play(cases_of(said, outcomes, season=12))
    assert np.std(outcomes - bands[:, 1]) < 1.02 * np.std(outcomes - said.mean(axis=1))
    assert coverage(bands, outcomes) == pytest.approx(0.9, abs=0.025)  # three standard errors


def test_bias_and_spread_follow_the_hour_when_a_day_is_forecast_at_once():
    rng, hours = np.random.default_rng(0), np.arange(24 * 150) % 24
    is_peak, day = (hours >= 8) & (hours < 20), rng.normal(size=150).repeat(24)
    outcomes = np.where(is_peak, 4, 0) + np.where(is_peak, 3, 1) * (day + rng.normal(size=len(day)))
    origins = np.arange(len(hours)) - hours - 1
    bands, _, _ = play(cases_of(0.1 * rng.normal(size=(len(day), 3)), outcomes, origins, 24))
    late = np.arange(len(day)) >= 24 * 50
    peak, rest = bands[is_peak & late], bands[~is_peak & late]
    assert np.mean(peak[:, 1]) - np.mean(rest[:, 1]) == pytest.approx(4, abs=1.2)
    assert np.ptp(peak, axis=1).mean() > 2 * np.ptp(rest, axis=1).mean()
    for own in (is_peak & late, ~is_peak & late):
        assert coverage(bands[own], outcomes[own]) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("is_told", [True, False])
def test_overlapping_errors_are_not_taken_for_a_bias(is_told):
    """Unless it is told what was known, it counts on the last error, which comes too late."""
    rng = np.random.default_rng(0)
    outcomes = np.convolve(rng.normal(size=2_411), np.ones(12), "valid") / np.sqrt(12)
    cases = cases_of(np.zeros((2_400, 1)), outcomes, np.arange(2_400) - (12 if is_told else 1))
    state, bands = RegressionState(), []
    for t in range(12, 2_400):
        state = regression.update(state, [cases[t - 12]])
        bands.append(regression.predict_many([state], [cases[t].panel])[0][0, [LOW, MIDDLE, HIGH]])
    assert (coverage(np.array(bands), outcomes[12:]) > 0.85) == is_told


def test_a_newcomer_takes_the_slot_of_the_agent_longest_gone_and_starts_afresh():
    rng = np.random.default_rng(0)
    said = [
        {str(j): Normal(rng.normal(), 1) for j in range(t // 5, t // 5 + 4)} for t in range(150)
    ]
    cases = cases_of(said, rng.normal(size=150))
    state = regression.update(RegressionState(), cases)
    assert sorted(map(int, state.agents)) == [*range(17, 33)]
    admitted = regression._admit(state, ["32", "new"])
    slot = admitted.agents.tolist().index("new")
    assert state.agents[slot] == "17"
    assert not admitted.sums[regression_kernels.TERMS + slot].any()
    one_by_one = RegressionState()
    for case in cases:
        one_by_one = regression.update(one_by_one, [case])
    for name, array in flatten(state).items():
        assert np.array_equal(array, flatten(one_by_one)[name]), name


def test_its_state_does_not_grow_with_history():
    cases = cases_of(np.zeros((300, 2)), np.random.default_rng(0).normal(size=300))
    assert len(regression.update(RegressionState(), cases).rows) == 2


def test_the_inverse_is_numpys():
    root = np.random.default_rng(0).normal(size=(9, 9))
    matrix = root @ root.T + np.eye(9)
    expected = np.linalg.inv(matrix)
    regression_kernels._invert(matrix)
    assert matrix == pytest.approx(expected)
