import numpy as np
import pytest

from densecast.filters import JointReading, Reading
from densecast.filters.agents.window import Window, extend, lagged, median, record, units


def window_of(readings, size=10):
    window = Window()
    for reading in readings:
        window = record(window, reading, size)
    return window


def test_late_column_is_filled_back_and_missing_value_is_carried():
    window = window_of([Reading(1.0), Reading(2.0, 1, {"x": 7.0}), Reading(3.0, 1, {"a": 5.0})])
    assert window.names.tolist() == ["", "a", "x"]
    assert window.values.tolist() == [[1, 5, 7], [2, 5, 7], [3, 5, 7]]
    assert window.known.tolist() == [[1, 0, 0], [1, 0, 1], [1, 1, 0]]


def test_silent_predictor_is_dropped_but_silent_variable_is_kept():
    first = JointReading({"z": 1.0, "y": 2.0}, 1, {"a": 3.0})
    readings = [first, *[JointReading({"z": 4.0})] * 3]
    assert window_of(readings, 4).names.tolist() == ["y", "z", "a"]
    window = window_of(readings, 3)
    assert (window.names.tolist(), window.variables) == (["y", "z"], 2)
    assert window.values.tolist() == [[2, 4]] * 3


def test_lags_count_periods_and_never_take_a_later_value():
    window = window_of([Reading(1.0), Reading(2.0), Reading(5.0, gap=3)])
    values, known = lagged(window, np.array([1, 3]))
    assert values[..., 0].tolist() == [[1, 1], [1, 1], [2, 2]]
    assert known[..., 0].tolist() == [[0, 0], [1, 0], [0, 1]]


def test_edge_adds_rows_but_no_columns():
    window = extend(window_of([Reading(1.0, 1, {"x": 2.0})]), [{}, {"x": 3.0, "new": 9.0}])
    assert window.values.tolist() == [[1, 2], [1, 2], [1, 3]]
    assert window.known.tolist() == [[1, 1], [0, 0], [0, 1]]


def test_units_ignore_an_outlier_a_rest_and_the_length_of_a_gap():
    values, gaps = [0, 1, 1, 1, 1, 1, 3, 2, 1e9], [1, 1, 1, 1, 1, 1, 4, 1, 1]
    window = window_of(Reading(y, gap, {"flat": 3.0}) for y, gap in zip(values, gaps, strict=True))
    found = units(window)
    assert found.centre.tolist() == [1, 3]
    assert found.scale == pytest.approx([1.4826, 0])
    assert not found.standardise(window.values)[:, 1].any()


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 50])
def test_median_is_that_of_the_chosen_values_however_many_tie(rows):
    rng = np.random.default_rng(rows)
    values = rng.normal(size=(rows, 40)) * np.geomspace(0.1, 100, 40)
    values, chosen = values.round(), rng.random((rows, 40)) < 0.8
    pairs = zip(values.T, chosen.T, strict=True)
    wanted = [np.median(own[kept]) if kept.any() else 0 for own, kept in pairs]
    assert median(values, chosen).tolist() == wanted
